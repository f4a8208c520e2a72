/** A momentum step divided by a running mean of squares that has a floor. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { AddScaled } from "./update.ts";

/**
 * The settings of {@link FlooredStep}, for a direction z:
 * m ← beta1 · m + gain1 · z, h ← beta2 · h + gain2 · z², and
 * weight ← keep · weight − rate · clip(m / (gamma · max(h, floor) + epsilon), ±limit).
 */
export interface FlooredAttrs {
  beta1: number;
  gain1: number;
  beta2: number;
  gain2: number;
  floor: number;
  gamma: number;
  epsilon: number;
  limit: number;
  keep: number;
  rate: number;
}

/** A `limit` that clips nothing. Shaders need not support infinity. */
export const NO_LIMIT = 3e38;

/** One step. It returns the new weight, m and h, which may take the buffers of the old ones. */
export const FlooredStep: Kernel<
  { weight: Tensor; first: Tensor; second: Tensor; direction: Tensor },
  FlooredAttrs,
  Tensor[]
> = defineKernel("FlooredStep", ({ weight, first, second, direction }, attrs) => {
  const { beta1, gain1, beta2, gain2, floor, gamma, epsilon, limit, keep, rate } = attrs;
  const m = AddScaled({ base: first, x: direction }, { keep: beta1, scale: gain1 });
  const h = tf.tidy(() =>
    AddScaled({ base: second, x: tf.square(direction) }, { keep: beta2, scale: gain2 })
  );
  const step = tf.tidy(() =>
    tf.clipByValue(tf.div(m, tf.add(tf.mul(tf.maximum(h, floor), gamma), epsilon)), -limit, limit)
  );
  return [AddScaled({ base: weight, x: step }, { keep, scale: -rate }), m, h];
});
