import { CMA_COSTS, cmaEs } from "../cma_es.ts";
import type { Combination, Entry } from "../entry.ts";
import { rAdazo } from "../r_adazo.ts";
import { SUBSPACE_COSTS, subspacePrompt } from "../subspace_prompt.ts";
import { fzoo, zosa, ZOSA_COSTS } from "../zosa/estimator.ts";

/** A step goes η/ε down the gradient, so η is a distance, and follows the scale of what is trained. */
function distances({ trains, adapter }: Combination): { learningRate: number; rho: number } {
  if (trains === "subspace-prompt") return { learningRate: 1e-3, rho: 1e-4 };
  return adapter ? { learningRate: 1e-5, rho: 1e-6 } : { learningRate: 7e-7, rho: 1e-7 };
}

/** ZOSA, its setting of black-box prompt tuning, and the methods that it is compared with. */
export const ZOSA_METHODS: Record<string, Entry> = {
  zosa: {
    about:
      "Probes with sign vectors, climbs, probes again, and divides both moves by the spread of the losses",
    paper: "Zero-Order Sharpness-Aware Minimization",
    gradient: zosa,
    plan: ZOSA_COSTS,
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
  "r-adazo": {
    about: "Steps like Adam, but divides by the size of the averaged gradient",
    paper: "Refining Adaptive Zeroth-Order Optimization at Ease",
    step: rAdazo,
    prefers: { gradient: "mezo" },
    defaults: ({ trains, adapter }) => ({
      learningRate: trains === "subspace-prompt" ? 0.1 : adapter ? 1e-4 : 3e-6,
    }),
  },
  "subspace-prompt": {
    about: "Trains a few numbers that a fixed random matrix turns into a prompt",
    paper: "Black-Box Tuning for Language-Model-as-a-Service",
    trains: subspacePrompt,
    plan: SUBSPACE_COSTS,
    adapter: true,
    prefers: { gradient: "zosa" },
    defaults: () => ({ learningRate: 1e-1 }),
    // MeZO's rate for adapters would hardly move these few numbers.
    overrides: ({ gradient, step }) =>
      gradient === "mezo" && step === "sgd" ? { learningRate: 2.5 } : undefined,
  },
  "cma-es": {
    about: "Ranks samples of a Gaussian, whose covariance it learns; the rate is its starting deviation",
    paper: "The CMA Evolution Strategy: A Tutorial",
    gradient: cmaEs,
    plan: CMA_COSTS,
    forwardOnly: true,
    prefers: { trains: "subspace-prompt" },
    defaults: () => ({ learningRate: 1 }),
    refuses: ({ step }) => step === "sgd" ? undefined : `cma-es chooses its own step, so leave "${step}" out`,
  },
};
