/** The made-up layers of AGZO's claims, and what one real estimate on them gives. */
import { dot, multiply } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { LazyProduct } from "../../methods/core/lazy_tensor.ts";
import type { Estimator } from "../../methods/core/parts.ts";
import { Linear } from "../../models/layers.ts";
import type { Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Pass } from "../../models/site.ts";
import type { Lab } from "../claim.ts";
import { Chain } from "../shared/chain.ts";
import { Problem } from "../shared/problem.ts";
import type { LayerInstance } from "../shared/real_layer.ts";

/** The options that size {@link decayingLayer}. */
export const LAYER: Options<{ outputs: number; inputs: number; batch: number }> = {
  outputs: whole(16, "The made-up layer's outputs m", { min: 1, max: 1024 }),
  inputs: whole(32, "Its inputs n", { min: 2, max: 1024 }),
  batch: whole(24, "The examples in the batch", { min: 1, max: 1024 }),
};

/** One tanh layer whose inputs have leading directions, as real activations do. */
export function decayingLayer(outputs: number, inputs: number, count: number, lab: Lab): LayerInstance {
  const model = Chain.random([inputs, outputs], lab.seed);
  return {
    model,
    layer: model.layers[0],
    examples: model.examples(count, lab.random("examples"), { decay: 0.7 }),
    description: `a ${outputs}×${inputs} tanh layer with ${count} inputs whose features shrink by 0.7 each`,
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

/** The problem of training an instance's layer alone. */
export function problemOf({ model, examples, layer }: LayerInstance): Problem {
  return new Problem(model, examples, [layer.weight]);
}

/** A layer of one output y and zero weights. An example's loss is q·y + ½·max(0, y)², so its upstream gradient is q. */
class Hinge extends Chain {
  override forward(pass: Pass, { inputs, targets, rows }: ReturnType<Chain["prepare"]>): Output {
    const [layer] = this.layers, x: Tensor = tf.tensor(inputs, [targets.length, layer.inputs]);
    const y = tf.reshape(pass.run(layer, x, rows), [-1]);
    return { losses: tf.add(tf.mul(y, tf.tensor(targets)), tf.mul(tf.square(tf.relu(y)), 0.5)) };
  }
}

/** A {@link Hinge} whose inputs H are the diagonal matrix of `strengths`, with the gradients Q of `upstream`. */
export function diagonalLayer(strengths: number[], upstream: number[]): LayerInstance {
  const layer = new Linear("layer", new Parameter("weight", tf.zeros([1, strengths.length]), "backbone"));
  const model = new Hinge([layer]);
  const examples = strengths.map((strength, i) => ({
    values: strengths.map((_, j) => i === j ? strength : 0),
    targets: [upstream[i]],
  }));
  return {
    model,
    layer,
    examples: examples as Example[],
    description: `one output with H = diag(${strengths.join(", ")}) and Q = (${upstream.join(", ")})`,
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

/** One parameter's estimate c·R·Aᵀ, with R and A unless the noise was dense. */
export interface Draw {
  estimate: Float32Array;
  left?: Float32Array;
  basis?: Float32Array;
}

/** Runs an estimator once. */
export async function drawOnce(problem: Problem, estimator: Estimator, seed: number): Promise<Draw[]> {
  const read = await problem.inspect(
    estimator,
    seed,
    (
      lazy,
    ) => [lazy.dense(), ...lazy instanceof LazyProduct ? [lazy.left.clone(), lazy.right.clone()] : []],
  );
  return read.map(([estimate, left, basis]) => ({ estimate, left, basis }));
}

/** The dimension D of a parameter's noise, and the squared length ‖GA‖² of the gradient that it can see. */
export function reach(
  { shape, size }: Parameter,
  gradient: Float32Array,
  basis?: Float32Array,
): { dimension: number; energy: number } {
  if (!basis) return { dimension: size, energy: dot(gradient, gradient) };
  const seen = multiply(gradient, basis, shape[1]);
  // An orthonormal basis has ‖A‖² columns, and fewer than asked when the inputs have a lower rank.
  return { dimension: shape[0] * Math.round(dot(basis, basis)), energy: dot(seen, seen) };
}
