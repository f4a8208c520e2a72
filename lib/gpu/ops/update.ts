/** The arithmetic of optimisers. None of it is differentiated. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";

/** keep · base + scale · x. With `overwrite` it may take the buffer of `base`, if no other tensor shares it. */
export const AddScaled: Kernel<
  { base: Tensor; x: Tensor },
  { keep: number; scale: number; overwrite?: boolean }
> = defineKernel(
  "AddScaled",
  ({ base, x }, { keep, scale }) => tf.add(keep === 1 ? base : tf.mul(base, keep), tf.mul(x, scale)),
);

/** Σ a ⊙ b, as a scalar, for tensors of one size. */
export const Dot: Kernel<{ a: Tensor; b: Tensor }, object> = defineKernel(
  "Dot",
  ({ a, b }) => tf.sum(tf.mul(a, tf.reshape(b, a.shape))),
);

/** The settings of {@link Adam}: weight ← keep · weight − rate · m / (correction · √v + epsilon). */
export interface AdamAttrs {
  beta1: number;
  beta2: number;
  keep: number;
  rate: number;
  correction: number;
  epsilon: number;
}

/** One Adam step. It returns the new weight, m and v, which may take the buffers of the old ones. */
export const Adam: Kernel<
  { weight: Tensor; first: Tensor; second: Tensor; gradient: Tensor },
  AdamAttrs,
  Tensor[]
> = defineKernel(
  "Adam",
  ({ weight, first, second, gradient }, { beta1, beta2, keep, rate, correction, epsilon }) => {
    const m = AddScaled({ base: first, x: gradient }, { keep: beta1, scale: 1 - beta1 });
    const v = tf.tidy(() =>
      AddScaled({ base: second, x: tf.square(gradient) }, { keep: beta2, scale: 1 - beta2 })
    );
    const step = tf.tidy(() => tf.div(m, tf.add(tf.mul(tf.sqrt(v), correction), epsilon)));
    return [AddScaled({ base: weight, x: step }, { keep, scale: -rate }), m, v];
  },
);
