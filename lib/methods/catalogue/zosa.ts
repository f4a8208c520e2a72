import { cmaEs } from "../cma_es.ts";
import type { Entry } from "../entry.ts";
import { rAdazo } from "../r_adazo.ts";
import { subspacePrompt } from "../subspace_prompt.ts";
import { fzoo, zosa } from "../zosa/estimator.ts";

/** ZOSA, its setting of black-box prompt tuning, and the methods that it is compared with. */
export const ZOSA_METHODS: Record<string, Entry> = {
  zosa: {
    about:
      "Probes with sign vectors, climbs, probes again, and divides both moves by the spread of the losses",
    paper: "Zero-Order Sharpness-Aware Minimization",
    gradient: zosa,
    forwardOnly: true,
    defaults: () => ({ learningRate: 1e-6 }),
  },
  fzoo: {
    about: "Probes with sign vectors, and divides the step by the spread of the losses",
    paper: "FZOO: Fast Zeroth-Order Optimizer for Fine-Tuning Large Language Models towards Adam-Scale Speed",
    gradient: fzoo,
    forwardOnly: true,
    defaults: () => ({ learningRate: 1e-6 }),
  },
  "r-adazo": {
    about: "Steps like Adam, but divides by the size of the averaged gradient",
    paper: "Refining Adaptive Zeroth-Order Optimization at Ease",
    step: rAdazo,
    prefers: { gradient: "mezo" },
    defaults: ({ adapter }) => ({ learningRate: adapter ? 1e-4 : 5e-6 }),
  },
  "subspace-prompt": {
    about: "Trains a few numbers that a fixed random matrix turns into a prompt",
    paper: "Black-Box Tuning for Language-Model-as-a-Service",
    trains: subspacePrompt,
    adapter: true,
    prefers: { gradient: "zosa" },
    defaults: () => ({ learningRate: 1e-1 }),
  },
  "cma-es": {
    about: "Ranks samples of a Gaussian, whose covariance it learns; the rate is its starting deviation",
    paper: "The CMA Evolution Strategy: A Tutorial",
    gradient: cmaEs,
    forwardOnly: true,
    prefers: { trains: "subspace-prompt" },
    defaults: () => ({ learningRate: 1 }),
    refuses: ({ step }) => step === "sgd" ? undefined : `cma-es chooses its own step, so leave "${step}" out`,
  },
};
