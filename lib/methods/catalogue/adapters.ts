import { bora } from "../bora.ts";
import type { Entry } from "../entry.ts";
import { lora, LORA_COSTS } from "../lora.ts";

/** Methods that train added weights. */
export const ADAPTERS: Record<string, Entry> = {
  lora: {
    about: "Adds a low-rank update to linear layers",
    paper: "LoRA: Low-Rank Adaptation of Large Language Models",
    trains: lora,
    plan: LORA_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
  bora: {
    about: "LoRA in blocks with learned diagonals between them, for a higher rank",
    paper: "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity",
    trains: bora,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
};
