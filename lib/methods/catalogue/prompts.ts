import type { Entry } from "../entry.ts";
import { prefix } from "../prefix.ts";
import { prompt } from "../prompt.ts";

/** Methods that train virtual tokens. */
export const PROMPTS: Record<string, Entry> = {
  prefix: {
    about: "Trains keys and values that every attention layer sees before the text's",
    paper: "Prefix-Tuning: Optimizing Continuous Prompts for Generation",
    trains: prefix,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
  },
  prompt: {
    about: "Trains word vectors that come before the text",
    paper: "The Power of Scale for Parameter-Efficient Prompt Tuning",
    trains: prompt,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
  },
};
