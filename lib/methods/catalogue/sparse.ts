import { bayestune, BAYESTUNE_COSTS } from "../bayestune/method.ts";
import { modules, MODULES_COSTS } from "../bayestune/modules.ts";
import { bitfit, BITFIT_COSTS } from "../bitfit.ts";
import type { Combination, Entry } from "../entry.ts";
import { nanoadam, NANOADAM_COSTS } from "../nanoadam/method.ts";
import { fixedSupport, l1sp } from "../support/baselines.ts";
import { stageCosts } from "../support/stages.ts";

function refusal(name: string, { forwardOnly, step, trains }: Combination): string | undefined {
  if (forwardOnly) {
    return `${name} takes a few entries of an exact gradient, and a probe of all weights says little of them; ` +
      "use it without a forward-only method";
  }
  if (step !== "adamw" && step !== "sgd") {
    return `${name} manages the state of adamw or sgd only; use one of those`;
  }
  if (trains.startsWith("sltrain")) {
    return `${trains} has a sparse support and a "density" of its own; use one alone`;
  }
}

/** A rate for AdamW. Plain steps keep their own. */
const rate = ({ step }: Combination, learningRate: number): Record<string, unknown> =>
  step === "adamw" ? { learningRate } : {};

/** An adapter has few values, so a large share of them is selected, as in BayesTune's experiments on images. */
const oneStage = (combination: Combination): Record<string, unknown> => ({
  ...rate(combination, 1e-3),
  ...combination.adapter && { density: 0.5, searchRate: 1e-3 },
});

const twoStages = (combination: Combination): Record<string, unknown> => ({
  ...oneStage(combination),
  steps: 400,
});

/** The methods that train some entries of each tensor, and their baselines. */
export const SPARSE: Record<string, Entry> = {
  "nanoadam": {
    about: "Trains the smallest entries of each tensor, and keeps moments for those alone",
    paper: "Pay Attention to Small Weights",
    schedule: nanoadam,
    defaults: (combination) => rate(combination, combination.adapter ? 3e-3 : 3e-4),
    refuses: (combination) => refusal("nanoadam", combination),
    plan: NANOADAM_COSTS,
  },
  "bayestune": {
    about: "Samples a prior scale for every weight in half of the steps, then trains those with the largest",
    paper: "BayesTune: Bayesian Sparse Deep Model Fine-tuning",
    schedule: bayestune,
    defaults: twoStages,
    refuses: (combination) => refusal("bayestune", combination),
    plan: BAYESTUNE_COSTS,
  },
  "l1-sp": {
    about:
      "Trains with an L1 pull to the pretrained weights in half of the steps, then those that changed most",
    schedule: l1sp,
    defaults: twoStages,
    refuses: (combination) => refusal("l1-sp", combination),
    plan: { schedule: (options, trained, workload) => stageCosts(options, trained, workload, 0) },
  },
  "fixed-support": {
    about: "Trains a share of the weights that is chosen once: at random, by magnitude or by gradient",
    schedule: fixedSupport,
    defaults: oneStage,
    refuses: (combination) => refusal("fixed-support", combination),
    plan: { schedule: stageCosts },
  },
  "bitfit": {
    about: "Trains only the biases, and adds some to a model that has none",
    paper: "BitFit: Simple Parameter-efficient Fine-tuning for Transformer-based Masked Language-models",
    trains: bitfit,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
    plan: BITFIT_COSTS,
  },
  "modules": {
    about: "Adds prompts, a bottleneck adapter and LoRA to every block, for bayestune to select among",
    trains: modules,
    adapter: true,
    // Only BayesTune starts them at zero: a baseline with no noise would never move the factors.
    defaults: ({ schedule }) => ({
      learningRate: 1e-3,
      ...schedule === "bayestune" && { adapterStart: "zeros" },
    }),
    plan: MODULES_COSTS,
  },
};
