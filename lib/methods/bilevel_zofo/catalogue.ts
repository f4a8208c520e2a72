import type { Entry } from "../core/entry.ts";
import { BILEVEL_COSTS } from "./costs.ts";
import { bilevelZofo } from "./schedule.ts";

/** The rates of p and s under Adam, by adapter. s takes ten steps to each of p's. */
const RATES: Record<string, { learningRate: number; innerRate: number }> = {
  lora: { learningRate: 3e-3, innerRate: 1e-3 },
  prefix: { learningRate: 3e-2, innerRate: 1e-2 },
  prompt: { learningRate: 1e-2, innerRate: 3e-3 },
};

/** Plain steps are not scaled, and the gradient of p is 1 + λ times that of s. */
const PLAIN_RATES = { learningRate: 3e-3, innerRate: 1e-2 };

/** Bilevel ZOFO, on LoRA unless another adapter is named. */
export const BILEVEL_ZOFO_ROWS: Record<string, Entry> = {
  "bilevel-zofo": {
    about: "Tunes the backbone by forward passes to suit the best adapter, which it tunes by backpropagation",
    paper: "Bilevel ZOFO: Bridging Parameter-Efficient and Zeroth-Order Techniques for Efficient LLM " +
      "Fine-Tuning and Meta-Training",
    schedule: bilevelZofo,
    perTask: true,
    probes: true,
    costs: BILEVEL_COSTS,
    prefers: { trains: "lora" },
    defaults: ({ trains, step }) => ({
      steps: 40,
      batchSize: 8,
      ...trains === "prompt" && { virtualTokens: 10 },
      ...step === "sgd" ? PLAIN_RATES : RATES[trains],
    }),
    refuses({ trains, gradient, step, adapter }) {
      if (!adapter) {
        return `its lower level is an adapter, and "${trains}" trains the backbone; use lora, prefix or prompt`;
      }
      if (gradient !== "backprop") {
        return `it backpropagates through its adapters and probes the backbone itself; leave "${gradient}" out`;
      }
      return step === "adamw" || step === "sgd"
        ? undefined
        : `its adapters are stepped by adamw or sgd; leave "${step}" out`;
    },
  },
};
