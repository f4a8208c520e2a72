/** The standard update rules. Weights and moments are updated in place where the backend can. */
import { type Option, real } from "../../base/options.ts";
import { Adam, type AdamAttrs, AddScaled } from "../../gpu/ops/update.ts";
import { tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Entry } from "../core/entry.ts";
import { type Optimizer, type Part, part, type Step } from "../core/parts.ts";

/** The option for decoupled weight decay. */
export const WEIGHT_DECAY: Option<number> = real(0, "Decoupled weight decay; biases and norms are exempt", {
  min: 0,
});

/** What a step multiplies a parameter by. */
export function decayFactor({ shape }: Parameter, rate: number, weightDecay: number): number {
  return shape.length > 1 ? 1 - rate * weightDecay : 1;
}

/** θ ← θ − η·g, where g is never formed if it is noise or a thin product. */
export const sgd: Part<Optimizer, { weightDecay: number }> = part(
  { weightDecay: WEIGHT_DECAY },
  ({ weightDecay }) => ({
    statePerValue: 0,
    update(parameter, gradient, { rate }): void {
      if (rate === 0) return;
      const keep = decayFactor(parameter, rate, weightDecay), base = parameter.tensor;
      if (keep !== 1) parameter.assign(AddScaled({ base, x: base }, { keep, scale: 0, overwrite: true }));
      parameter.assign(gradient.addTo(parameter.tensor, -rate, true));
    },
  }),
);

/** AdamW's settings. */
export interface AdamOptions {
  beta1: number;
  beta2: number;
  adamEpsilon: number;
  weightDecay: number;
}

/** The constants of one step on one parameter, with both corrections of bias folded in. */
export function adamConstants(
  { beta1, beta2, adamEpsilon, weightDecay }: AdamOptions,
  parameter: Parameter,
  { rate, index }: Step,
): AdamAttrs {
  return {
    beta1,
    beta2,
    keep: decayFactor(parameter, rate, weightDecay),
    rate: rate / (1 - beta1 ** (index + 1)),
    correction: (1 - beta2 ** (index + 1)) ** -0.5,
    epsilon: adamEpsilon,
  };
}

/** AdamW, as `torch.optim.AdamW` computes it. */
export const adamw: Part<Optimizer, AdamOptions> = part({
  beta1: real(0.9, "The decay of the mean gradient", { min: 0, below: 1 }),
  beta2: real(0.999, "The decay of the mean squared gradient", { min: 0, below: 1 }),
  adamEpsilon: real(1e-8, "Added to the denominator", { above: 0 }),
  weightDecay: WEIGHT_DECAY,
}, (options) => ({
  statePerValue: 2,
  update(parameter, gradient, step): void {
    const { state } = step, names = [`${parameter.name}.exp_avg`, `${parameter.name}.exp_avg_sq`];
    const [first, second] = names.map((name) => state.tensor(name, () => tf.fill(parameter.shape, 0)));
    const [weight, ...moments] = Adam(
      { weight: parameter.tensor, first, second, gradient: gradient.dense() },
      adamConstants(options, parameter, step),
    );
    parameter.assign(weight);
    names.forEach((name, i) => state.set(name, moments[i]));
  },
}));

/** Their rows in the catalogue. */
export const OPTIMIZER_ROWS: Record<string, Entry> = {
  adamw: {
    about: "Steps by AdamW",
    paper: "Decoupled Weight Decay Regularization",
    step: adamw,
    defaults: ({ forwardOnly, adapter, gradient }) =>
      forwardOnly ? { learningRate: adapter ? 5e-4 : gradient === "zoop" ? 1e-4 : 2e-5 } : {},
  },
  sgd: {
    about: "Steps against the gradient",
    step: sgd,
    defaults: ({ forwardOnly, adapter }) => forwardOnly ? {} : { learningRate: adapter ? 3e-2 : 3e-3 },
  },
};
