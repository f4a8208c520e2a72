import { agzo } from "../agzo.ts";
import { AGZO_COSTS, ZOOP_COSTS } from "../costs.ts";
import type { Entry } from "../entry.ts";
import { mezo } from "../mezo.ts";
import { zoop } from "../zoop.ts";

/** Methods that need only forward passes. */
export const ZEROTH_ORDER: Record<string, Entry> = {
  mezo: {
    about: "Estimates the gradient along one seeded direction in weight space",
    paper: "Fine-Tuning Language Models with Just Forward Passes",
    gradient: mezo,
    forwardOnly: true,
    defaults: ({ adapter }) => ({ learningRate: adapter ? 1e-3 : 3e-5 }),
  },
  agzo: {
    about: "Probes each linear layer only along the leading directions of its inputs",
    paper: "AGZO: Activation-Guided Zeroth-Order Optimization for LLM Fine-Tuning",
    gradient: agzo,
    plan: AGZO_COSTS,
    forwardOnly: true,
    defaults: ({ adapter, trains }) => ({
      learningRate: { lora: 6e-3, bora: 1e-3 }[trains] ?? (adapter ? 3e-3 : 2e-4),
      epsilon: adapter ? 1e-3 : 1e-4,
    }),
  },
  zoop: {
    about: "Puts noise on each layer's output, which gives one derivative for every example",
    paper: "Zoop it! Efficient Zero-Order Optimization with Output Perturbation",
    gradient: zoop,
    plan: ZOOP_COSTS,
    perExample: true,
    forwardOnly: true,
    defaults: ({ trains }) => ({ learningRate: trains === "lora" ? 4e-2 : 2e-2 }),
  },
};
