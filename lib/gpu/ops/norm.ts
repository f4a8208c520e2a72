import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** Layer normalisation when `centred`, RMS normalisation otherwise. */
export interface NormAttrs {
  centred: boolean;
  epsilon: number;
}

function standardize(x: Tensor, { centred, epsilon }: NormAttrs): { unit: Tensor; inverse: Tensor } {
  const shifted = centred ? tf.sub(x, tf.mean(x, -1, true)) : x;
  const inverse = tf.rsqrt(tf.add(tf.mean(tf.square(shifted), -1, true), epsilon));
  return { unit: tf.mul(shifted, inverse), inverse };
}

/** Normalises the last axis, then scales and shifts it. */
export const Normalize: Kernel<{ x: Tensor; weight?: Tensor; bias?: Tensor }, NormAttrs> = defineKernel(
  "Normalize",
  ({ x, weight, bias }, attrs) => {
    const { unit } = standardize(x, attrs), scaled = weight ? tf.mul(unit, weight) : unit;
    return bias ? tf.add(scaled, bias) : scaled;
  },
);

/** The gradient of {@link Normalize} for `x`. */
export const NormalizeGradient: Kernel<{ x: Tensor; weight?: Tensor; dy: Tensor }, NormAttrs> = defineKernel(
  "NormalizeGradient",
  ({ x, weight, dy }, attrs) => {
    const { unit, inverse } = standardize(x, attrs), g = weight ? tf.mul(dy, weight) : dy;
    const across = tf.sub(g, tf.mul(unit, tf.mean(tf.mul(g, unit), -1, true)));
    return tf.mul(attrs.centred ? tf.sub(across, tf.mean(g, -1, true)) : across, inverse);
  },
);

/** Normalises the last axis of `x`; `weight` and `bias` have that axis's length. */
export function normalize(x: Tensor, attrs: NormAttrs, weight?: Tensor, bias?: Tensor): Tensor {
  const width = x.shape.at(-1)!;
  if ([weight, bias].some((vector) => vector && vector.size !== width)) {
    throw new RangeError(
      `Cannot normalise [${x.shape}] with a weight or bias of [${(weight ?? bias)!.shape}]`,
    );
  }
  const sumRows = (rows: Tensor): Tensor => tf.sum(tf.reshape(rows, [-1, width]), 0);
  return withGradient({ x, weight, bias }, () => Normalize({ x, weight, bias }, attrs), (wanted) => ({
    save: { x: (wanted.x || wanted.weight) && x, weight: wanted.x && weight },
    backward: (dy, saved) => ({
      x: wanted.x && NormalizeGradient({ x: saved.x, weight: saved.weight, dy }, attrs),
      weight: wanted.weight && tf.tidy(() => sumRows(tf.mul(dy, Normalize({ x: saved.x }, attrs)))),
      bias: wanted.bias && sumRows(dy),
    }),
  }));
}

/** Scales each row to length 1. */
export function unitRows(x: Tensor): Tensor {
  return tf.tidy(() => tf.mul(normalize(x, { centred: false, epsilon: 1e-24 }), x.shape.at(-1)! ** -0.5));
}

/**
 * Makes the rows of each [rank, width] matrix in a stack orthonormal, by Gram-Schmidt done twice. A row that
 * depends on those before it, to rounding, becomes zero.
 */
export const Orthonormalize: Kernel<{ x: Tensor }, object> = defineKernel("Orthonormalize", ({ x }) => {
  const length = (row: Tensor): Tensor => tf.sqrt(tf.sum(tf.square(row), -1, true));
  const done: Tensor[] = [];
  for (const original of tf.split(x, x.shape[1]!, 1)) { // [stack, 1, width]
    let row = original;
    for (let pass = 0; pass < 2 && done.length > 0; pass++) {
      const basis = tf.concat(done, 1);
      row = tf.sub(row, tf.matMul(tf.matMul(row, basis, false, true), basis));
    }
    const left = length(row), independent = tf.greater(left, tf.mul(length(original), DEPENDENT_SHARE));
    done.push(tf.mul(row, tf.div(tf.cast(independent, "float32"), tf.maximum(left, 1e-30))));
  }
  return tf.concat(done, 1);
});

/** What is left of a row after {@link Orthonormalize} projects it, as a share, below which it is rounding error. */
export const DEPENDENT_SHARE = 1e-6;
