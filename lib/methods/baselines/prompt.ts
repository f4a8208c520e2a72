/**
 * "The Power of Scale for Parameter-Efficient Prompt Tuning": trained vectors that every sequence starts with, as if
 * they were words. They start as the embeddings of sampled words, and come after the opening marker if there is one.
 */
import { TunebookError } from "../../base/errors.ts";
import { whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Embedding } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { NetworkModel } from "../../models/network_model.ts";
import { Parameter } from "../../models/parameter.ts";
import { packRows, range, type Rows, rowSequences, sequenceOwners } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { TextStem } from "../../models/stems.ts";
import type { Entry } from "../core/entry.ts";
import type { Costs, Footprint } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { headParameters } from "../core/targets.ts";
import { wordsOf } from "../zo_pog/local.ts";

/** The model, if it is a text network with room for `length` more tokens. */
export function textModel(model: Model, method: string, length: number): NetworkModel {
  if (!(model instanceof NetworkModel && model.network.stem instanceof TextStem)) {
    throw new TunebookError(
      `Cannot use ${method} on "${model.name}": it needs a transformer that reads text; try lora`,
    );
  }
  if (length < model.capacity) return model;
  throw new TunebookError(
    `Cannot set "virtualTokens" to ${length}: "${model.name}" takes ${model.capacity} tokens in all`,
  );
}

const wordTable = ({ network }: NetworkModel): Embedding => (network.stem as TextStem).layers.words;

/** The ids of random words, from among the first 5,000 of the vocabulary, which are mostly common ones. */
export function randomWords(model: NetworkModel, count: number, seed: number): number[] {
  const all = range(0, Math.min(5000, wordTable(model).weight.shape[0])), { tokenizer } = model.network;
  const words = all.filter((id) => /^ ?[a-z]{2,}$/.test(tokenizer.decode([id])));
  const shuffled = new Random(seed, "virtual tokens").shuffled(words.length >= count ? words : all);
  return range(0, count).map((i) => shuffled[i % shuffled.length]);
}

/** All of a table once for each sequence, so that a method can perturb each example's copy apart. */
export function forEachSequence(pass: Pass, table: Embedding, rows: Rows): Tensor {
  const owners = sequenceOwners(rows), copies = packRows(owners.map(() => table.weight.shape[0]), owners);
  return pass.run(table, copies.positions, copies);
}

/** Embeds the virtual tokens, whose ids are −1, −2, …, from a table of its own. */
export class PromptAdapter implements Adapter<Int32Array> {
  readonly children: [table: Embedding];

  /** Takes `vectors`, [length, width], over. */
  constructor(vectors: Tensor) {
    this.children = [
      new Embedding("prompt_embeddings", new Parameter("prompt_embeddings.weight", vectors, "adapter")),
    ];
  }

  apply(pass: Pass, ids: Int32Array, rows: Rows, base: (ids: Int32Array) => Tensor): Tensor {
    const [table] = this.children, length = table.weight.shape[0], sequences = rowSequences(rows);
    const vectors = tf.concat([base(ids.map((id) => Math.max(id, 0))), forEachSequence(pass, table, rows)]);
    return takeRows(
      vectors,
      ids.map((id, row) => id >= 0 ? row : ids.length + sequences[row] * length - 1 - id),
    );
  }
}

/** Starts every sequence with trained vectors, at first the embeddings of these tokens. */
export function attachPrompt(model: NetworkModel, ids: number[]): Parameter[] {
  model.addVirtualTokens(ids.length);
  const words = wordTable(model),
    adapter = new PromptAdapter(takeRows(words.weight.tensor, Int32Array.from(ids)));
  words.adapters.push(adapter);
  return [adapter.children[0].weight];
}

/** Prompt tuning. */
export const prompt: Part<Adaptation, { virtualTokens: number }> = part(
  { virtualTokens: whole(8, "The number of trained vectors before the text", { min: 1, max: 4096 }) },
  ({ virtualTokens }) => (model, seed) => {
    const text = textModel(model, "prompt", virtualTokens);
    return [...attachPrompt(text, randomWords(text, virtualTokens, seed)), ...headParameters(model)];
  },
);

/** The vectors, and the rows that they add to every sequence. */
const PROMPT_COSTS: Costs<{ virtualTokens: number }> = {
  trains({ virtualTokens }, { model }): Footprint {
    const site = wordsOf(textModel(model, "prompt", virtualTokens));
    return { additions: [{ site, trains: [[virtualTokens, site.weight.shape[1]]] }], virtualTokens };
  },
};

/** Rates and probe sizes for plain steps, by estimator. An estimator's own suit weights, and would hardly move these. */
const PROBED: Record<string, Record<string, number>> = {
  mezo: { learningRate: 3e-3, epsilon: 1e-2 },
  zoop: { learningRate: 0.1 },
};

/** Its row in the catalogue. */
export const PROMPT_ROWS: Record<string, Entry> = {
  prompt: {
    about: "Trains word vectors that come before the text",
    paper: "The Power of Scale for Parameter-Efficient Prompt Tuning",
    trains: prompt,
    costs: PROMPT_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
    overrides: ({ gradient, step }) => step === "sgd" ? PROBED[gradient] : undefined,
  },
};
