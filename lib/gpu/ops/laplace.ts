/** A Laplace prior on δ = weight − anchor, whose scale λ is itself Gamma-distributed, one for each entry. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { AddScaled } from "./update.ts";

/** λ is the stored value, or with `log` its exponential, and at least `floor`. */
export interface ScaleForm {
  log: boolean;
  floor: number;
}

/** The Gamma's shape α and rate β. Each derivative of the log prior is clipped to ±`limit`, then times `gain`. */
export interface LaplaceAttrs extends ScaleForm {
  alpha: number;
  beta: number;
  limit: number;
  gain: number;
}

const scaleOf = (stored: Tensor, { log, floor }: ScaleForm): Tensor =>
  tf.maximum(log ? tf.exp(stored) : stored, floor);

/**
 * The gradients of the negative log prior: the weight's, added to `gradient`, whose buffer it may take, and the
 * stored scale's. With `log` the second includes the Jacobian of the change of variable.
 */
export const LaplaceGradients: Kernel<
  { weight: Tensor; anchor: Tensor; scale: Tensor; gradient: Tensor },
  LaplaceAttrs,
  Tensor[]
> = defineKernel("LaplaceGradients", ({ weight, anchor, scale, gradient }, attrs) => {
  const { alpha, beta, limit, gain, log } = attrs;
  const shift = tf.sub(weight, anchor), lambda = scaleOf(scale, attrs);
  const slope = tf.sub(tf.add(tf.div(tf.abs(shift), lambda), alpha - 2), tf.mul(lambda, beta)); // λ·∂J/∂λ
  const pull = tf.clipByValue(tf.div(tf.sign(shift), lambda), -limit, limit);
  return [
    AddScaled({ base: gradient, x: pull }, { keep: 1, scale: gain }),
    tf.mul(tf.clipByValue(log ? tf.add(slope, 1) : tf.div(slope, lambda), -limit, limit), -gain),
  ];
});

/** (1 − share)·mean + share·λ. It may take the buffer of `mean`. */
export const AverageScale: Kernel<{ mean: Tensor; scale: Tensor }, ScaleForm & { share: number }> =
  defineKernel(
    "AverageScale",
    ({ mean, scale }, attrs) =>
      AddScaled({ base: mean, x: scaleOf(scale, attrs) }, { keep: 1 - attrs.share, scale: attrs.share }),
  );

/** A function of a > 0: values[i] at ln a = start + i·step, linear in ln a between, and constant beyond. */
export interface LogTable {
  start: number;
  step: number;
  values: Float32Array;
}

/** (1 − share)·mean + share·table(|δ|). It may take the buffer of `mean`. */
export const AverageOfShift: Kernel<
  { mean: Tensor; weight: Tensor; anchor: Tensor },
  { table: LogTable; share: number }
> = defineKernel("AverageOfShift", ({ mean, weight, anchor }, { table: { start, step, values }, share }) => {
  const size = tf.maximum(tf.abs(tf.reshape(tf.sub(weight, anchor), [-1])), Math.exp(start));
  const place = tf.clipByValue(tf.div(tf.sub(tf.log(size), start), step), 0, values.length - 1);
  const below = tf.minimum(tf.floor(place), values.length - 2), index = tf.cast(below, "int32");
  const [low, high] = [0, 1].map((from) => tf.gather(tf.tensor1d(values.slice(from)), index));
  const x = tf.reshape(tf.add(low, tf.mul(tf.sub(high, low), tf.sub(place, below))), mean.shape);
  return AddScaled({ base: mean, x }, { keep: 1 - share, scale: share });
});
