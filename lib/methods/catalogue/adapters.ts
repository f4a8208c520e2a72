import { bora, BORA_COSTS } from "../bora.ts";
import { dora, DORA_COSTS } from "../dora.ts";
import type { Entry } from "../entry.ts";
import { HYDRA_COSTS, hydralora } from "../hydralora.ts";
import { lora, LORA_COSTS } from "../lora.ts";
import { MATCHED_COSTS, matchedLora, scaledLora } from "../lora_controls.ts";
import { melora, MELORA_COSTS } from "../melora.ts";

const SHARED = { adapter: true, defaults: () => ({ learningRate: 1e-3 }) };

/** LoRA, BoRA, and the adapters that BoRA is compared with. */
export const ADAPTERS: Record<string, Entry> = {
  lora: {
    ...SHARED,
    about: "Adds a low-rank update to linear layers",
    paper: "LoRA: Low-Rank Adaptation of Large Language Models",
    trains: lora,
    plan: LORA_COSTS,
  },
  bora: {
    ...SHARED,
    about: "LoRA in blocks with learned diagonals between them, for a higher rank",
    paper: "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity",
    trains: bora,
    plan: BORA_COSTS,
  },
  "lora-matched": {
    ...SHARED,
    about: "LoRA with its rank raised until it has as many values as BoRA with the same options",
    trains: matchedLora,
    plan: MATCHED_COSTS,
  },
  "lora-scaled": {
    ...SHARED,
    about: "LoRA with its update multiplied by 2.61, the size of BoRA's diagonals at the start",
    trains: scaledLora,
    plan: LORA_COSTS,
  },
  melora: {
    ...SHARED,
    about: "Several small LoRAs along the diagonal, for a higher rank from as many values",
    paper: "MELoRA: Mini-Ensemble Low-Rank Adapters for Parameter-Efficient Fine-Tuning",
    trains: melora,
    plan: MELORA_COSTS,
  },
  dora: {
    ...SHARED,
    about: "LoRA for the direction of each row of a weight, and a trained length",
    paper: "DoRA: Weight-Decomposed Low-Rank Adaptation",
    trains: dora,
    plan: DORA_COSTS,
  },
  hydralora: {
    ...SHARED,
    about: "LoRA with several B matrices, mixed for each token by a router; it cannot be merged",
    paper: "HydraLoRA: An Asymmetric LoRA Architecture for Efficient Fine-Tuning",
    trains: hydralora,
    plan: HYDRA_COSTS,
    defaults: () => ({ learningRate: 1e-3, rank: 4, alpha: 8 }),
  },
};
