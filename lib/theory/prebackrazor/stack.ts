/** The instance of the claims about gradients: some sites in a row, on an input whose own gradient can be read. */
import type { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { FeedForward } from "../../models/blocks.ts";
import { Embedding } from "../../models/layers.ts";
import { randomLinear } from "../../models/mlp.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import { rowPerExample } from "../../models/rows.ts";
import type { Pass, Site } from "../../models/site.ts";
import { normals } from "../shared/draws.ts";
import { Problem } from "../shared/problem.ts";

/** Float32 rounding, over sums of up to a few hundred terms. */
export const FLOAT32_TOLERANCE = 1e-5;

/** Standard normal values. */
export function gaussian(size: number, random: Random): Float32Array {
  return Float32Array.from(normals(size, random));
}

/** Two square Gaussian layers with GELU between them. */
export function geluNetwork(width: number, seed: number): FeedForward {
  const [up, down] = ["up", "down"].map((name) => randomLinear(name, width, width, seed));
  return new FeedForward("network", { up, down }, "gelu");
}

/** The loss is ½‖output‖², over all rows of the input X. X is the first parameter. */
export class Stack extends Model {
  /** `x` is [rows, width]. */
  constructor(readonly x: Float32Array, readonly width: number, readonly layers: readonly Site<Tensor>[]) {
    const input = new Parameter("input", tf.tensor(x, [x.length / width, width]), "embedding");
    super("stack", "mlp", [new Embedding("input", input), ...layers]);
  }

  /** Its one batch, with these parameters trained. */
  problem(trainable: readonly Parameter[] = this.parameters): Problem {
    return new Problem(this, [{}], trainable);
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(pass: Pass): Output {
    const count = this.x.length / this.width, rows = rowPerExample(count);
    const x = pass.run(this.roots[0], Int32Array.from({ length: count }, (_, row) => row), rows);
    const output = this.layers.reduce((hidden, layer) => pass.run(layer, hidden, rows), x);
    return { losses: tf.reshape(tf.mul(tf.sum(tf.square(output)), 0.5), [1]) };
  }
}
