/** The synthetic instance of the claims about layers: tanh layers in a row, fitted by least squares. */
import type { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import { sumRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Adaptation } from "../../methods/core/parts.ts";
import type { Linear } from "../../models/layers.ts";
import { randomLinear } from "../../models/mlp.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { countValues } from "../../models/parameter.ts";
import { packRows, type Rows } from "../../models/rows.ts";
import type { Pass } from "../../models/site.ts";

interface ChainExample extends Example {
  /** [tokens, inputs] */
  values: number[];
  /** [tokens, outputs] */
  targets: number[];
}

interface ChainBatch extends Batch {
  inputs: Float32Array;
  targets: Float32Array;
  rows: Rows;
}

/** An example's loss is ½‖tanh(W_L … tanh(W_1 x)) − y‖², summed over its tokens. */
export class Chain extends Model<ChainBatch> {
  constructor(readonly layers: readonly Linear[]) {
    super("chain", "mlp", layers);
  }

  /** Gaussian layers whose `widths` run from the inputs to the outputs. */
  static random(widths: readonly number[], seed: number): Chain {
    return new Chain(widths.slice(1).map((width, i) => randomLinear(`layers.${i}`, widths[i], width, seed)));
  }

  /** Gaussian examples. Input feature j has scale `decay`ʲ, so a decay below 1 gives leading directions. */
  examples(count: number, random: Random, { tokens = 1, decay = 1 } = {}): Example[] {
    const { inputs } = this.layers[0], { outputs } = this.layers.at(-1)!;
    return Array.from({ length: count }, (): ChainExample => ({
      values: Array.from({ length: tokens * inputs }, (_, j) => random.normal() * decay ** (j % inputs)),
      targets: Array.from({ length: tokens * outputs }, () => 0.3 * random.normal()),
    }));
  }

  prepare(examples: readonly Example[]): ChainBatch {
    const given = examples as readonly ChainExample[];
    return {
      examples,
      inputs: Float32Array.from(given.flatMap(({ values }) => values)),
      targets: Float32Array.from(given.flatMap(({ targets }) => targets)),
      rows: packRows(given.map(({ values }) => values.length / this.layers[0].inputs)),
    };
  }

  forward(pass: Pass, { examples, inputs, targets, rows }: ChainBatch): Output {
    const x: Tensor = tf.tensor(inputs, [rows.owners.length, this.layers[0].inputs]);
    const output = this.layers.reduce((hidden, layer) => tf.tanh(pass.run(layer, hidden, rows)), x);
    const squares = tf.square(tf.sub(output, tf.tensor(targets, output.shape)));
    return { losses: tf.mul(tf.sum(sumRows(squares, rows.owners, examples.length), 1), 0.5) };
  }
}

/** How many values an adapter trains on one layer. */
export async function trainedValues(adapt: Adaptation, inputs: number, outputs: number): Promise<number> {
  using model = Chain.random([inputs, outputs], 0);
  return countValues(await adapt(model, 0));
}
