import { yieldToEventLoop } from "../../base/pace.ts";
import type { Example } from "../../data/dataset.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { tf } from "../../gpu/tf.ts";
import { type Split, splitNetwork } from "../../methods/ho_sfl/split.ts";
import type { TextBatch, TextClassifier } from "../../models/heads/classifier.ts";
import { Model, type Output } from "../../models/model.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { Pass, runBlocks } from "../../models/site.ts";

/** Each example's activations where a model is cut. */
export type CutActivations = Map<Example, Float32Array>;

/** Runs the first `cut` blocks of a model on some examples. */
export async function activationsAt(
  model: NetworkModel,
  cut: number,
  examples: readonly Example[],
  signal?: AbortSignal,
): Promise<CutActivations> {
  const { stem, blocks, width } = model.network, activations: CutActivations = new Map(), pass = new Pass();
  for (let start = 0; start < examples.length; start += 32) {
    await yieldToEventLoop();
    signal?.throwIfAborted();
    const some = examples.slice(start, start + 32), { tokens } = model.prepare(some), { rows } = tokens;
    const values = await valuesOf(() =>
      runBlocks(pass, blocks.slice(0, cut), pass.run(stem, tokens, rows), rows)
    );
    some.forEach((example, s) =>
      activations.set(example, values.subarray(rows.offsets[s] * width, rows.offsets[s + 1] * width))
    );
  }
  return activations;
}

/**
 * A classifier from block `cut` on, fed with stored activations. It gives the whole model's losses for a share of
 * the cost, where nothing below the cut is trained. It takes the model over, and frees what lies below.
 */
export class Tail extends Model<TextBatch & { hidden: Float32Array }> {
  constructor(
    readonly whole: TextClassifier,
    readonly cut: number,
    readonly activations: CutActivations,
    name: string = whole.name,
  ) {
    super(name, whole.architecture, whole.roots.slice(1 + cut));
    const kept = new Set(this.parameters);
    for (const parameter of whole.parameters) if (!kept.has(parameter)) parameter.dispose();
  }

  prepare(examples: readonly Example[]): TextBatch & { hidden: Float32Array } {
    const batch = this.whole.prepare(examples),
      { offsets } = batch.tokens.rows,
      { width } = this.whole.network;
    const hidden = new Float32Array(offsets.at(-1)! * width);
    examples.forEach((example, s) => hidden.set(this.activations.get(example)!, offsets[s] * width));
    return { ...batch, hidden };
  }

  /** For the split methods: a client holds the first `blocks` of those that are left. */
  splitAt(blocks: number): Split {
    const { whole, cut } = this, { width } = whole.network;
    return splitNetwork(
      this,
      whole,
      blocks,
      (_, { hidden }: TextBatch & { hidden: Float32Array }) =>
        tf.tensor(hidden, [hidden.length / width, width]),
      cut,
    );
  }

  forward(pass: Pass, batch: TextBatch & { hidden: Float32Array }): Output {
    const { blocks, width } = this.whole.network,
      x = tf.tensor(batch.hidden, [batch.hidden.length / width, width]);
    return this.whole.score(pass, runBlocks(pass, blocks.slice(this.cut), x, batch.tokens.rows), batch);
  }
}
