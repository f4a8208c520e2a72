import type { Entry } from "../entry.ts";
import { exampleSlopes } from "../helene/estimator.ts";
import { lion } from "../helene/lion.ts";
import { helene, heleneFactored } from "../helene/optimizer.ts";

const SHARED = {
  paper: "HELENE: Hessian Layer-wise Clipping and Gradient Annealing for Accelerating Fine-tuning LLM with " +
    "Zeroth-order Optimization",
  gradient: exampleSlopes,
  forwardOnly: true,
};

/** HELENE's two forms, and the baseline that only its paper uses. */
export const HELENE: Record<string, Entry> = {
  helene: {
    ...SHARED,
    about: "MeZO's probe with annealed momentum, divided by a floored mean of squared estimates",
    step: helene,
    defaults: ({ adapter }) => ({ learningRate: adapter ? 1e-4 : 1e-5 }),
  },
  "helene-f": {
    ...SHARED,
    about: "HELENE with its state kept as row sums, column sums and sign bits",
    step: heleneFactored,
    defaults: ({ adapter }) => ({ learningRate: adapter ? 1e-4 : 1e-5 }),
  },
  lion: {
    about: "Steps by the sign of a mix of momentum and gradient",
    paper: "Symbolic Discovery of Optimization Algorithms",
    step: lion,
    defaults: ({ forwardOnly, adapter }) => ({
      learningRate: (adapter ? 2e-4 : 1e-5) / (forwardOnly ? 2 : 1),
    }),
  },
};
