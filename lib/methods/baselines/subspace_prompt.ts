/**
 * The prompt of "Black-Box Tuning for Language-Model-as-a-Service": p = p₀ + A·v, where the words p₀ and the random
 * matrix A are fixed, and only the few numbers of v are trained. Both come from the seed, so only v is saved.
 */
import { whole } from "../../base/options.ts";
import { checkRoom } from "../../gpu/backend.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Embedding } from "../../models/layers.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import type { TextStem } from "../../models/stems.ts";
import type { Entry } from "../core/entry.ts";
import type { Costs, Footprint } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { headParameters } from "../core/targets.ts";
import { attachPrompt, forEachSequence, randomWords, textModel } from "./prompt.ts";

/** Adds A·v to a prompt's table, which is always read whole, once for each sequence. */
class SubspaceAdapter implements Adapter<Int32Array> {
  readonly parameters: [projection: Parameter];
  readonly children: [coordinates: Embedding];

  /** Takes `projection`, [length · width, dimensions], over. */
  constructor(projection: Tensor) {
    const start = new Parameter("prompt_coordinates.weight", tf.zeros([1, projection.shape[1]!]), "adapter");
    this.parameters = [new Parameter("prompt_projection.weight", projection, "adapter")];
    this.children = [new Embedding("prompt_coordinates", start)];
  }

  apply(pass: Pass, ids: Int32Array, rows: Rows, base: (ids: Int32Array) => Tensor): Tensor {
    const words = base(ids); // [sequences · length, width]
    const offsets = linear(forEachSequence(pass, this.children[0], rows), pass.read(this.parameters[0]));
    return tf.add(words, tf.reshape(offsets, words.shape));
  }
}

const wordsOf = ({ network }: NetworkModel): Embedding => (network.stem as TextStem).layers.words;

/** The standard deviation of some rows of a table. */
async function deviationOf(table: Parameter, ids: number[]): Promise<number> {
  const [variance] = await valuesOf(() => tf.moments(takeRows(table.tensor, Int32Array.from(ids))).variance);
  return Math.sqrt(variance);
}

/** The subspace prompt's settings. */
export interface SubspaceOptions {
  virtualTokens: number;
  dimensions: number;
}

/** A has entries of deviation σ_e/√d, so a v of standard normal entries moves the prompt by about one word. */
export const subspacePrompt: Part<Adaptation, SubspaceOptions> = part({
  virtualTokens: whole(8, "The number of vectors before the text", { min: 1, max: 4096 }),
  dimensions: whole(200, "The trained numbers d, which a fixed random matrix turns into those vectors", {
    min: 1,
  }),
}, ({ virtualTokens, dimensions }) => async (model, seed) => {
  const text = textModel(model, "subspace-prompt", virtualTokens);
  const words = wordsOf(text).weight, size = virtualTokens * words.shape[1];
  checkRoom("the projection of subspace-prompt", 4 * size * dimensions);
  const deviation = await deviationOf(words, randomWords(text, 256, seed));
  const [start] = attachPrompt(text, randomWords(text, virtualTokens, seed));
  const adapter = new SubspaceAdapter(
    noise(stream(seed, "prompt projection"), [size, dimensions], deviation / Math.sqrt(dimensions)),
  );
  model.sites.find((site) => site instanceof Embedding && site.weight === start)!.adapters.push(adapter);
  return [adapter.children[0].weight, ...headParameters(model)];
});

/** v is trained; A and p₀ are stored. */
export const SUBSPACE_COSTS: Costs<SubspaceOptions> = {
  trains({ virtualTokens, dimensions }, { model }): Footprint {
    const site = wordsOf(textModel(model, "subspace-prompt", virtualTokens));
    const storedBytes = 4 * virtualTokens * site.weight.shape[1] * (dimensions + 1);
    return {
      virtualTokens,
      additions: [{ site, trains: [[1, dimensions]], storedBytes, savesInput: false }],
    };
  },
};

/** Its row in the catalogue. */
export const SUBSPACE_PROMPT_ROWS: Record<string, Entry> = {
  "subspace-prompt": {
    about: "Trains a few numbers that a fixed random matrix turns into a prompt",
    paper: "Black-Box Tuning for Language-Model-as-a-Service",
    trains: subspacePrompt,
    costs: SUBSPACE_COSTS,
    adapter: true,
    prefers: { gradient: "zosa" },
    defaults: () => ({ learningRate: 1e-1 }),
    // MeZO's rate for adapters would hardly move these few numbers.
    overrides: ({ gradient, step }) =>
      gradient === "mezo" && step === "sgd" ? { learningRate: 2.5 } : undefined,
  },
};
