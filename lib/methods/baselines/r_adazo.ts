/**
 * R-AdaZO, from "Refining Adaptive Zeroth-Order Optimization at Ease": Adam without bias correction, whose second
 * moment follows the square of the averaged gradient instead of that of the much noisier estimate.
 */
import { real } from "../../base/options.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { tf } from "../../gpu/tf.ts";
import type { Entry } from "../core/entry.ts";
import { type Optimizer, type Part, part } from "../core/parts.ts";

/** p ← β₁p + (1 − β₁)ĝ, v ← β₂v + (1 − β₂)p², θ ← θ − η·p/(√v + ε). */
export const rAdazo: Part<Optimizer, { beta1: number; beta2: number; adamEpsilon: number }> = part({
  beta1: real(0.9, "The decay of the mean gradient", { min: 0, below: 1 }),
  beta2: real(0.99, "The decay of its mean square", { min: 0, below: 1 }),
  adamEpsilon: real(1e-8, "Added to the denominator", { above: 0 }),
}, ({ beta1, beta2, adamEpsilon }) => ({
  statePerValue: 2,
  update(parameter, gradient, { rate, state }): void {
    const follow = (suffix: string, x: tf.Tensor, keep: number): tf.Tensor => {
      const name = `${parameter.name}.${suffix}`,
        base = state.tensor(name, () => tf.fill(parameter.shape, 0));
      state.set(name, AddScaled({ base, x }, { keep, scale: 1 - keep, overwrite: true }));
      return state.tensors.get(name)!;
    };
    const first = follow("exp_avg", gradient.dense(), beta1);
    const second = follow("exp_avg_sq", tf.square(first), beta2);
    if (rate === 0) return;
    const x = tf.div(first, tf.add(tf.sqrt(second), adamEpsilon));
    parameter.assign(AddScaled({ base: parameter.tensor, x }, { keep: 1, scale: -rate, overwrite: true }));
  },
}));

/** Its row in the catalogue. */
export const R_ADAZO_ROWS: Record<string, Entry> = {
  "r-adazo": {
    about: "Steps like Adam, but divides by the size of the averaged gradient",
    paper: "Refining Adaptive Zeroth-Order Optimization at Ease",
    step: rAdazo,
    prefers: { gradient: "mezo" },
    defaults: ({ trains, adapter }) => ({
      learningRate: trains === "subspace-prompt" ? 0.1 : adapter ? 1e-4 : 3e-6,
    }),
  },
};
