import { LORA_COSTS } from "../baselines/lora.ts";
import type { Entry } from "../core/entry.ts";
import { bora, BORA_COSTS } from "./adapter.ts";
import { MATCHED_COSTS, matchedLora, scaledLora } from "./controls.ts";

/** BoRA, and two LoRAs that show where its gain comes from. */
export const BORA_ROWS: Record<string, Entry> = {
  bora: {
    about: "LoRA in blocks with learned diagonals between them, for a higher rank",
    paper: "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity",
    trains: bora,
    costs: BORA_COSTS,
    adapter: true,
  },
  "lora-matched": {
    about: "LoRA with its rank raised until it has as many values as BoRA with the same options",
    trains: matchedLora,
    costs: MATCHED_COSTS,
    adapter: true,
  },
  "lora-scaled": {
    about: "LoRA with its update multiplied by 2.61, the size of BoRA's diagonals at the start",
    trains: scaledLora,
    costs: LORA_COSTS,
    adapter: true,
  },
};
