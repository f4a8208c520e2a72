/** The instance of TokenSeek's claims, a small decoder on one random text, and what they measure on it. */
import type { Values } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import { owned } from "../../gpu/memory.ts";
import { Tape, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { backpropagate } from "../../methods/core/backprop.ts";
import type { Estimator } from "../../methods/core/parts.ts";
import { recordingPass } from "../../methods/core/recording.ts";
import { ditching } from "../../methods/tokenseek/ditching.ts";
import { backpropagateThrough } from "../../methods/tokenseek/estimator.ts";
import type { DitchOptions } from "../../methods/tokenseek/options.ts";
import { Split } from "../../methods/tokenseek/split.ts";
import type { AnswerBatch, LanguageModel } from "../../models/heads/language.ts";
import { loadModel } from "../../models/load.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { range } from "../../models/rows.ts";
import type { PassOptions, Site } from "../../models/site.ts";
import type { Lab } from "../claim.ts";
import { Problem } from "../shared/problem.ts";

/** The relative error allowed between two float32 passes that sum in different orders: about 2,000 roundoffs. */
export const ROUNDING = 1e-4;

/** The positions S of each sequence. */
export type Positions = readonly (readonly number[])[];

/** The sizes of the decoder and its text. */
export interface Sizes {
  tokens: number;
  blocks: number;
}

/** Their options. */
export const SIZES: Options<Sizes> = {
  tokens: whole(8, "The tokens n", { min: 6, max: 256 }),
  blocks: whole(3, "The blocks L", { min: 2, max: 32 }),
};

/** The widths H and H_kv. There are two query heads, which share their keys and values. */
export const WIDTH = 8, KEY_WIDTH = 4;

/** A pre-norm decoder that predicts each next letter: a Llama, or for LayerNorm a GPT-2. All weights are trained. */
export class Instance extends Problem implements Disposable {
  private constructor(readonly model: LanguageModel, text: string) {
    super(model, [{ text }], model.parameters);
  }

  static async create(
    { tokens, blocks }: Sizes,
    lab: Lab,
    type: "llama" | "gpt2" = "llama",
  ): Promise<Instance> {
    const sizes = type === "gpt2" ? { n_embd: WIDTH, n_head: 2, n_layer: blocks } : {
      hidden_size: WIDTH,
      intermediate_size: 2 * WIDTH,
      num_attention_heads: 2,
      num_key_value_heads: 1,
      num_hidden_layers: blocks,
    };
    // At the usual 0.02 the blocks would hardly mix tokens, and no control could differ.
    const config = { model_type: type, initializer_range: WIDTH ** -0.5, ...sizes };
    const model = await loadModel("random", undefined, { config, maxTokens: tokens + 1, seed: lab.seed });
    const random = lab.random("text");
    return new Instance(
      model as LanguageModel,
      String.fromCharCode(...range(0, tokens).map(() => 97 + random.below(26))),
    );
  }

  get batch(): AnswerBatch {
    return this.objective.batch as AnswerBatch;
  }

  /** The entries of `gradients`, which are in `trainable`'s order, for the weights of these sites. */
  select(gradients: readonly Values[], sites: readonly Site[]): Float64Array {
    const own = sites.flatMap((site) => site.ownParameters);
    return joined(gradients.filter((_, i) => own.includes(this.trainable[i])));
  }

  override toString(): string {
    const { architecture, network } = this.model;
    return `A random ${architecture} of ${network.blocks.length} blocks and width ${WIDTH}, on ${this.batch.tokens.ids.length} tokens`;
  }

  [Symbol.dispose](): void {
    this.model[Symbol.dispose]();
  }
}

/** Several arrays end to end. */
export function joined(parts: readonly Values[]): Float64Array {
  return Float64Array.from(parts.flatMap((part) => [...part]));
}

/** `count` positions spread evenly, of which the last is the text's. */
export function spread(count: number, tokens: number): number[] {
  return range(1, count + 1).map((i) => Math.floor(i * tokens / count) - 1);
}

/** As the paper has it: U's keys and values are saved, and the loss is divided by the count of all words. */
export const AS_PRINTED: DitchOptions = { tokenLoss: "all", ditchedKeys: "saved" };

/** The estimator that trains, on positions that are given and not sought. */
export function through(positions: Positions, options: DitchOptions = AS_PRINTED): Estimator {
  return (step) => backpropagateThrough(step, positions, { ...options, clip: 0 });
}

/** The reference: a dense pass in which U's rows of every site's output, or of the loss alone, are constants. */
export function masked(positions: Positions, where: "everywhere" | "loss" = "everywhere"): Estimator {
  return (step) => {
    const { tokens, predicting } = step.objective.batch as TokenBatch & Partial<AnswerBatch>;
    const { offsets } = tokens.rows, kept = new Float32Array(tokens.ids.length);
    positions.forEach((some, s) => some.forEach((at) => kept[offsets[s] + at] = 1));
    const hook: PassOptions["hook"] = (site, input, rows, pass): Tensor => {
      const y = site.forward(pass, input, rows);
      const mask = rows === predicting?.rows
        ? Float32Array.from(predicting.indices, (row) => kept[row])
        : rows === tokens.rows && where === "everywhere" && kept;
      if (!mask) return y;
      return withGradient({ y }, () => y.clone(), () => ({
        backward: (dy) => ({ y: tf.mul(dy, tf.tensor(mask, [mask.length, 1])) }),
      }));
    };
    return backpropagate(step, 0, { hook });
  };
}

/** The bytes of all tensors, on the tape or elsewhere, that a forward pass leaves alive for the backward one. */
export function savedBytes(
  { objective, trainable }: Problem,
  positions: Positions,
  options: DitchOptions = AS_PRINTED,
): number {
  const batch = objective.batch as TokenBatch, split = Split.at(batch.tokens.rows, positions);
  using tape = new Tape();
  const pass = recordingPass(tape, new Set(trainable), () => {}, ditching(batch, split, options));
  using _ = owned(tape.record(() => objective.forward(pass)));
  return tape.savedBytes();
}
