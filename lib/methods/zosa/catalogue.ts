import type { Combination, Entry } from "../core/entry.ts";
import { fzoo, zosa, ZOSA_COSTS } from "./estimator.ts";

/** A step goes η/ε down the gradient, so η is a distance, and follows the scale of what is trained. */
function distances({ trains, adapter }: Combination): { learningRate: number; rho: number } {
  if (trains === "subspace-prompt") return { learningRate: 1e-3, rho: 1e-4 };
  return adapter ? { learningRate: 1e-5, rho: 1e-6 } : { learningRate: 7e-7, rho: 1e-7 };
}

/** ZOSA, and FZOO, on which it builds. */
export const ZOSA_ROWS: Record<string, Entry> = {
  zosa: {
    about:
      "Probes with sign vectors, climbs, probes again, and divides both moves by the spread of the losses",
    paper: "Zero-Order Sharpness-Aware Minimization",
    gradient: zosa,
    costs: ZOSA_COSTS,
    forwardOnly: true,
    defaults: (combination) => ({ ...distances(combination), steps: 120 }),
  },
  fzoo: {
    about: "Probes with sign vectors, and divides the step by the spread of the losses",
    paper: "FZOO: Fast Zeroth-Order Optimizer for Fine-Tuning Large Language Models towards Adam-Scale Speed",
    gradient: fzoo,
    forwardOnly: true,
    // Without the unperturbed loss, the σ of four probes is now and then close to zero.
    defaults: (combination) => ({
      learningRate: 2 * distances(combination).learningRate,
      directions: 8,
      steps: 70,
    }),
  },
};
