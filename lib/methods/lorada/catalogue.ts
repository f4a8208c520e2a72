import type { Combination, Entry } from "../core/entry.ts";
import {
  attentionMaps,
  MAP_AND_PARALLEL_COSTS,
  MAP_COSTS,
  mapsAndAdapters,
  PARALLEL_COSTS,
  parallelAdapters,
} from "./method.ts";

const paper = "LoRaDA: Low-Rank Direct Attention Adaptation for Efficient LLM Fine-tuning";

/** Refuses the companions that a plug-in has in it already. */
function including(...parts: string[]): (combination: Combination) => string | undefined {
  return ({ trains, plugIn }) =>
    parts.includes(trains) ? `"${plugIn}" includes "${trains}"; keep one` : undefined;
}

/** LoRaDA's variants, and each of their modules alone. */
export const LORADA_ROWS: Record<string, Entry> = {
  lorada: {
    about:
      "Adds a low-rank map to the attention probabilities, beside a feed-forward adapter (LoRaDA-A) or " +
      "beside any other, as in lorada+lora",
    paper,
    plugIn: attentionMaps,
    costs: MAP_COSTS,
    prefers: { trains: "ffn-adapter" },
    refuses: including("lmam"),
  },
  "lorada-la": {
    about: "The map and a feed-forward adapter, beside LoRA on the output and down layers (LoRaDA-LA)",
    paper,
    plugIn: mapsAndAdapters,
    costs: MAP_AND_PARALLEL_COSTS,
    prefers: { trains: "lora" },
    refuses: including("lmam", "ffn-adapter"),
    defaults: ({ trains }) => ({
      adapterScale: 4,
      ...trains === "lora" && { rank: 2, alpha: 2, targets: ["output", "down"] },
    }),
  },
  "lorada-q": {
    about: "The map beside QuanTA (LoRaDA-Q)",
    paper,
    plugIn: attentionMaps,
    costs: MAP_COSTS,
    prefers: { trains: "quanta" },
    refuses: including("lmam"),
    defaults: () => ({ mapRank: 1 }),
  },
  lmam: {
    about: "LoRaDA's attention map alone",
    paper,
    trains: attentionMaps,
    costs: MAP_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
  },
  "ffn-adapter": {
    about: "Adds a bottleneck network beside each feed-forward network",
    paper: "Towards a Unified View of Parameter-Efficient Transfer Learning",
    trains: parallelAdapters,
    costs: PARALLEL_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
};
