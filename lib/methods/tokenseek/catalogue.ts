import type { Combination, Entry } from "../core/entry.ts";
import { TOKENSEEK_COSTS } from "./costs.ts";
import { tokenseek, tokentune } from "./estimator.ts";

function refuses({ trains, plugIn, gradient }: Combination): string | undefined {
  if (trains === "prompt" || trains === "subspace-prompt") {
    return `a virtual token learns only while it is chosen, and ${gradient} would ditch most of them; use prefix`;
  }
  const map = [trains, plugIn].find((name) => name === "lmam" || name?.startsWith("lorada"));
  return map &&
    `the attention map of "${map}" needs the queries of a sequence side by side, and ${gradient} ` +
      "parts them into two streams; use one alone";
}

/** TokenSeek and its random baseline. */
export const TOKENSEEK_ROWS: Record<string, Entry> = {
  tokenseek: {
    about:
      "Scores each example's tokens once, and then saves and backpropagates through the best of them only",
    paper: "TokenSeek: Memory Efficient Fine Tuning via Instance-Aware Token Ditching",
    gradient: tokenseek,
    costs: TOKENSEEK_COSTS,
    refuses,
  },
  tokentune: {
    about: "Saves and backpropagates through a random share of the tokens in each step",
    paper: "Memory-Efficient Fine-Tuning of Transformers via Token Selection",
    gradient: tokentune,
    costs: TOKENSEEK_COSTS,
    refuses,
  },
};
