/** Entries of a tensor at flat int32 indices, and the linear layer whose weight is low-rank plus sparse. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";
import { Linear, LinearInputGradient, LinearWeightGradient } from "./linear.ts";

/** Refuses indices of another type, since float32 cannot tell those above 2²⁴ apart, or of another number. */
export function checkSupport(indices: Tensor, values: Tensor = indices): void {
  if (indices.dtype === "int32" && indices.rank === 1 && indices.size === values.size) return;
  throw new RangeError(
    `Cannot place ${values.size} values at [${indices.shape}] indices of ${indices.dtype}: give one int32 for each`,
  );
}

/** `base` with values[t] added at indices[t], which are distinct and inside it. It may take the buffer of `base`. */
export const AddAt: Kernel<{ base: Tensor; indices: Tensor; values: Tensor }, object> = defineKernel(
  "AddAt",
  ({ base, indices, values }) => {
    checkSupport(indices, values);
    return tf.add(
      base,
      tf.reshape(tf.scatterND(tf.reshape(indices, [-1, 1]), values, [base.size]), base.shape),
    );
  },
);

/** The entries of `x` at `indices`, which are inside it. */
export const TakeAt: Kernel<{ x: Tensor; indices: Tensor }, object> = defineKernel(
  "TakeAt",
  ({ x, indices }) => {
    checkSupport(indices);
    return tf.gather(tf.reshape(x, [-1]), indices);
  },
);

/** W = scale · BA ⊕ V, of [out, in]. Either the factors or the values may be absent. */
export interface SparseLowRank {
  shape: [outputs: number, inputs: number];
  scale: number;
  /** [r, in] */
  a?: Tensor;
  /** [out, r] */
  b?: Tensor;
  indices?: Tensor;
  values?: Tensor;
}

/** W in full. */
export function denseWeight({ shape, scale, a, b, indices, values }: SparseLowRank): Tensor {
  return tf.tidy(() => {
    const base = a && b ? LinearInputGradient({ dy: tf.mul(b, scale), weight: a }, {}) : tf.fill(shape, 0);
    return indices && values ? AddAt({ base, indices, values }, {}) : base;
  });
}

/** x·Wᵀ + bias. W and its gradient exist one at a time, inside a pass: the tape keeps only x and the parts of W. */
export function sparseLowRankLinear(x: Tensor, parts: SparseLowRank, bias?: Tensor): Tensor {
  const { shape, scale, a, b, indices, values } = parts;
  if (x.rank !== 2 || x.shape[1] !== shape[1]) {
    throw new RangeError(`Cannot apply a weight of [${shape}] to [${x.shape}]`);
  }
  const forward = (): Tensor => tf.tidy(() => Linear({ x, weight: denseWeight(parts), bias }, {}));
  return withGradient({ x, a, b, values, bias }, forward, (wanted) => {
    const trained = wanted.a || wanted.b || wanted.values;
    return {
      save: { x: trained && x, a, b, indices, values },
      backward: (dy, saved) => ({
        x: wanted.x &&
          tf.tidy(() => LinearInputGradient({ dy, weight: denseWeight({ shape, scale, ...saved }) }, {})),
        bias: wanted.bias && tf.sum(dy, 0),
        ...trained && tf.tidy(() => {
          // The values need dyᵀ·x in any case, and from it the factors' gradients cost nothing per token.
          const dense = LinearWeightGradient({ dy, x: saved.x }, { shape });
          return {
            a: wanted.a && tf.mul(tf.matMul(saved.b, dense, true, false), scale),
            b: wanted.b && tf.mul(tf.matMul(dense, saved.a, false, true), scale),
            values: wanted.values && TakeAt({ x: dense, indices: saved.indices }, {}),
          };
        }),
      }),
    };
  });
}
