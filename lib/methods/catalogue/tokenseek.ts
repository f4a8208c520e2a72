import type { Combination, Entry } from "../entry.ts";
import { qlora, QLORA_COSTS } from "../qlora.ts";
import { TOKENSEEK_COSTS } from "../tokenseek/costs.ts";
import { tokenseek, tokentune } from "../tokenseek/estimator.ts";

function refuses({ trains, plugIn, gradient }: Combination): string | undefined {
  if (trains === "prompt" || trains === "subspace-prompt") {
    return `a virtual token learns only while it is chosen, and ${gradient} would ditch most of them; use prefix`;
  }
  const map = [trains, plugIn].find((name) => name === "lmam" || name?.startsWith("lorada"));
  return map &&
    `the attention map of "${map}" needs the queries of a sequence side by side, and ${gradient} ` +
      "parts them into two streams; use one alone";
}

/** TokenSeek, its random baseline, and the 4-bit LoRA that it is combined with. */
export const TOKENSEEK: Record<string, Entry> = {
  tokenseek: {
    about:
      "Scores each example's tokens once, and then saves and backpropagates through the best of them only",
    paper: "TokenSeek: Memory Efficient Fine Tuning via Instance-Aware Token Ditching",
    gradient: tokenseek,
    plan: TOKENSEEK_COSTS,
    refuses,
  },
  tokentune: {
    about: "Saves and backpropagates through a random share of the tokens in each step",
    paper: "Memory-Efficient Fine-Tuning of Transformers via Token Selection",
    gradient: tokentune,
    plan: TOKENSEEK_COSTS,
    refuses,
  },
  qlora: {
    about: "LoRA on a model whose blocks' matrices are held in four bits",
    paper: "QLoRA: Efficient Finetuning of Quantized LLMs",
    trains: qlora,
    plan: QLORA_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
};
