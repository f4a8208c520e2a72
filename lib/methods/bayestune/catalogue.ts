import type { Entry } from "../core/entry.ts";
import { sparseRefusal, twoStages } from "../core/sparse/company.ts";
import { bayestune, BAYESTUNE_COSTS } from "./method.ts";
import { modules, MODULES_COSTS } from "./modules.ts";

/** BayesTune, and the adapters that it selects among. */
export const BAYESTUNE_ROWS: Record<string, Entry> = {
  bayestune: {
    about: "Samples a prior scale for every weight in half of the steps, then trains those with the largest",
    paper: "BayesTune: Bayesian Sparse Deep Model Fine-tuning",
    schedule: bayestune,
    defaults: twoStages,
    refuses: sparseRefusal,
    costs: BAYESTUNE_COSTS,
  },
  modules: {
    about: "Adds prompts, a bottleneck adapter and LoRA to every block, for bayestune to select among",
    trains: modules,
    adapter: true,
    // Only BayesTune starts them at zero: a baseline with no noise would never move the factors.
    defaults: ({ schedule }) => ({
      learningRate: 1e-3,
      ...schedule === "bayestune" && { adapterStart: "zeros" },
    }),
    costs: MODULES_COSTS,
  },
};
