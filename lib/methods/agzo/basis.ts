/** AGZO's bases: the input directions along which a linear layer is probed. Each is [in, r], or [groups, in, r]. */
import { yieldToEventLoop } from "../../base/pace.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { splitGroups } from "../../gpu/ops/linear.ts";
import { Orthonormalize } from "../../gpu/ops/norm.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";

/** How much of a basis to find, and how hard to look. */
export interface BasisOptions {
  basisRank: number;
  powerIterations: number;
}

/** A direction in which the inputs are weaker than this share of the strongest holds only float32's rounding. */
const NOISE_FLOOR = 1e-5;

/** The same for an iterated basis, whose random start magnifies the rounding. */
const SKETCH_FLOOR = 2e-4;

/** [groups, r, width] → the shape of a basis for `layer`. */
function asColumns(rows: Tensor, { weight }: Linear): Tensor {
  const [, rank, width] = rows.shape as number[];
  return tf.reshape(tf.transpose(rows, [0, 2, 1]), [...weight.shape.slice(0, -2), width, rank]);
}

/** Zeroes the directions beyond the numerical rank of h. No gradient lies along them, so they would add only noise. */
function withinRank(basis: Tensor, h: Tensor): Tensor {
  const energy = tf.sum(tf.square(tf.matMul(basis, h, false, true)), 2, true); // [groups, r, 1]
  const floor = tf.mul(tf.sum(energy, 1, true), SKETCH_FLOOR ** 2);
  return tf.mul(basis, tf.cast(tf.greater(energy, floor), "float32"));
}

/** The leading directions of a layer's inputs x, by power iteration. No [in, in] matrix is formed. */
export function activationBasis(x: Tensor, layer: Linear, options: BasisOptions, seed: number): Tensor {
  return tf.tidy(() => {
    const h = splitGroups(x, layer.groups), [groups, tokens, width] = h.shape as number[];
    const rank = Math.min(options.basisRank, tokens, width);
    const span = (mixes: Tensor): Tensor => Orthonormalize({ x: tf.matMul(mixes, h) }, {}); // [groups, r, width]
    let basis = span(noise(stream(seed, `sketch ${layer.name}`), [groups, rank, tokens]));
    for (let k = 0; k < options.powerIterations; k++) basis = span(tf.matMul(basis, h, false, true));
    return asColumns(rank > 1 ? withinRank(basis, h) : basis, layer);
  });
}

/** Orthonormal directions that ignore the inputs: the ablation that keeps the low rank and drops the guidance. */
export function randomBasis(layer: Linear, basisRank: number, seed: number): Tensor {
  const { groups, inputs, name } = layer, width = inputs / groups;
  const shape = [groups, Math.min(basisRank, width), width];
  return tf.tidy(() =>
    asColumns(Orthonormalize({ x: noise(stream(seed, `sketch ${name}`), shape) }, {}), layer)
  );
}

/** The leading right singular vectors of a layer's inputs x, in float64 on the host. */
export async function singularBasis(x: Tensor, layer: Linear, basisRank: number): Promise<Tensor> {
  const { Matrix, SingularValueDecomposition } = await import("ml-matrix");
  const { groups, inputs } = layer, width = inputs / groups, tokens = x.shape[0];
  const rank = Math.min(basisRank, tokens, width), values = await x.data();
  const columns = new Float32Array(groups * width * rank), wide = tokens < width;
  for (let group = 0; group < groups; group++) {
    await yieldToEventLoop();
    const h = new Matrix(tokens, width);
    h.apply((t, j) => h.set(t, j, values[t * inputs + group * width + j]));
    // The decomposition wants a tall matrix.
    const svd = new SingularValueDecomposition(wide ? h.transpose() : h, {
      computeLeftSingularVectors: wide,
      computeRightSingularVectors: !wide,
    });
    const vectors = wide ? svd.leftSingularVectors : svd.rightSingularVectors, strengths = svd.diagonal;
    for (let i = 0; i < rank && strengths[i] > NOISE_FLOOR * strengths[0]; i++) {
      for (let j = 0; j < width; j++) columns[(group * width + j) * rank + i] = vectors.get(j, i);
    }
  }
  return tf.tensor(columns, [...layer.weight.shape.slice(0, -2), width, rank]);
}
