/** Lion, from "Symbolic Discovery of Optimization Algorithms": a baseline of HELENE's Figure 3. */
import { real } from "../../base/options.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { tf } from "../../gpu/tf.ts";
import type { Entry } from "../core/entry.ts";
import { type Optimizer, type Part, part } from "../core/parts.ts";
import { decayFactor, WEIGHT_DECAY } from "./optimizers.ts";

/** θ ← θ − η·sign(β1·m + (1 − β1)·g), and then m ← β2·m + (1 − β2)·g. */
export const lion: Part<Optimizer, { beta1: number; beta2: number; weightDecay: number }> = part({
  beta1: real(0.9, "The share of the momentum in the mix whose sign is the step", { min: 0, below: 1 }),
  beta2: real(0.99, "The decay of the momentum", { min: 0, below: 1 }),
  weightDecay: WEIGHT_DECAY,
}, ({ beta1, beta2, weightDecay }) => ({
  statePerValue: 1,
  update(parameter, gradient, { rate, state }): void {
    const name = `${parameter.name}.exp_avg`, g = gradient.dense();
    const m = state.tensor(name, () => tf.fill(parameter.shape, 0));
    if (rate !== 0) {
      const x = tf.sign(AddScaled({ base: m, x: g }, { keep: beta1, scale: 1 - beta1 }));
      const keep = decayFactor(parameter, rate, weightDecay);
      parameter.assign(AddScaled({ base: parameter.tensor, x }, { keep, scale: -rate, overwrite: true }));
    }
    state.set(name, AddScaled({ base: m, x: g }, { keep: beta2, scale: 1 - beta2, overwrite: true }));
  },
}));

/** Its row in the catalogue. */
export const LION_ROWS: Record<string, Entry> = {
  lion: {
    about: "Steps by the sign of a mix of momentum and gradient",
    paper: "Symbolic Discovery of Optimization Algorithms",
    step: lion,
    defaults: ({ forwardOnly, adapter }) => ({
      learningRate: (adapter ? 2e-4 : 1e-5) / (forwardOnly ? 2 : 1),
    }),
  },
};
