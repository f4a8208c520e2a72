import { sum } from "../../base/statistics.ts";
import type { Combination, Entry } from "../core/entry.ts";
import { valuesIn } from "../core/footprint.ts";
import { exampleSlopes } from "./estimator.ts";
import { factoredBytes } from "./moments.ts";
import { helene, heleneFactored } from "./optimizer.ts";
import type { HeleneOptions } from "./options.ts";

const SHARED = {
  paper: "HELENE: Hessian Layer-wise Clipping and Gradient Annealing for Accelerating Fine-tuning LLM with " +
    "Zeroth-order Optimization",
  gradient: exampleSlopes,
  forwardOnly: true,
};

/**
 * While h is under its floor, a step is ten times MeZO's at the same rate; an adapter's h stays there. A whole
 * model's soon passes it and grows in proportion to the step's number, which a rising rate offsets.
 */
function defaults({ trains, adapter }: Combination, factored: boolean): Record<string, number> {
  if (trains === "prefix") return { learningRate: factored ? 1.6e-2 : 1e-2, epsilon: 0.1 };
  if (trains === "prompt") return { learningRate: factored ? 5e-4 : 3e-4, epsilon: 1e-2 };
  if (adapter) return { learningRate: factored ? 5e-4 : 3e-4 };
  return factored
    ? { learningRate: 1.1e-4, warmupSteps: 300, steps: 600 }
    : { learningRate: 4.5e-5, warmupSteps: 200, steps: 400 };
}

const largestBytes = (shapes: readonly (readonly number[])[]): number =>
  4 * Math.max(0, ...shapes.map((shape) => valuesIn([shape])));

/** HELENE's two forms. */
export const HELENE_ROWS: Record<string, Entry> = {
  helene: {
    ...SHARED,
    about: "MeZO's probe with annealed momentum, divided by a floored mean of squared estimates",
    step: helene,
    defaults: (combination) => defaults(combination, false),
  },
  "helene-f": {
    ...SHARED,
    about: "HELENE with its state kept as row sums, column sums and sign bits",
    step: heleneFactored,
    // Compression shortens the momentum's memory, and so the steps: its rates are higher.
    defaults: (combination) => defaults(combination, true),
    costs: {
      step: (options: HeleneOptions, trained) => ({
        stateBytes: sum(trained, (shape) => factoredBytes(shape, options)),
        stepBytes: 3 * largestBytes(trained), // one tensor's z, m and h
      }),
    },
  },
};
