import { PREFIX_COSTS, PROMPT_COSTS } from "../costs.ts";
import type { Combination, Entry } from "../entry.ts";
import { prefix } from "../prefix.ts";
import { prompt } from "../prompt.ts";

/** Rates and probe sizes for plain steps, by what is trained and then by how its gradient is obtained. */
const PROBED: Record<string, Record<string, Record<string, number>>> = {
  prefix: {
    mezo: { learningRate: 0.1, epsilon: 0.1 },
    agzo: { learningRate: 0.1 },
    zoop: { learningRate: 0.5 },
  },
  prompt: { mezo: { learningRate: 3e-3, epsilon: 1e-2 }, zoop: { learningRate: 0.1 } },
};

/** Defaults that win over an estimator's own: those suit weights, and would hardly move an activation. */
function virtualTokenDefaults({ trains, gradient, step }: Combination): Record<string, number> {
  return step === "sgd" && PROBED[trains]?.[gradient] || {};
}

/** Methods that train virtual tokens. */
export const PROMPTS: Record<string, Entry> = {
  prefix: {
    about: "Trains keys and values that every attention layer sees before the text's",
    paper: "Prefix-Tuning: Optimizing Continuous Prompts for Generation",
    trains: prefix,
    plan: PREFIX_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
    overrides: virtualTokenDefaults,
  },
  prompt: {
    about: "Trains word vectors that come before the text",
    paper: "The Power of Scale for Parameter-Efficient Prompt Tuning",
    trains: prompt,
    plan: PROMPT_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
    overrides: virtualTokenDefaults,
  },
};
