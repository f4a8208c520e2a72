import { backpropagate } from "../core/backprop.ts";
import type { Combination, Entry } from "../core/entry.ts";
import { type Estimator, type Part, part } from "../core/parts.ts";
import { sfl, zoSfl } from "./baselines.ts";
import { averagingCosts, HO_SFL_COSTS } from "./costs.ts";
import { hoSfl } from "./local.ts";

const PAPER =
  "HO-SFL: Hybrid-Order Split Federated Learning with Backprop-Free Clients and Dimension-Free Aggregation";

/** These schedules obtain their gradients themselves. They fill the slot so that no other estimator is named. */
const OWN_GRADIENT: Part<Estimator> = part({}, () => (step) => backpropagate(step));

function refuses({ schedule, step }: Combination): string | undefined {
  if (step === "adamw" || step === "sgd") return undefined;
  return `${schedule} runs a copy of the optimiser on each client, and only adamw and sgd allow that; use one of them`;
}

/** Embedding tables may be tied to the head, across the cut. */
const SHARED = { embeddings: false, batchSize: 8 };

const SFL: Entry = {
  about:
    "Split federated learning: both sides backpropagate, and the clients' copies are averaged now and then",
  gradient: OWN_GRADIENT,
  schedule: sfl,
  refuses,
  defaults: () => ({ ...SHARED, steps: 96 }),
  costs: averagingCosts(true),
};

/** HO-SFL, and the split methods that it is compared with. */
export const HO_SFL_ROWS: Record<string, Entry> = {
  "ho-sfl": {
    about:
      "Split federated learning in which clients only probe and send scalars, and the server backpropagates",
    paper: PAPER,
    gradient: OWN_GRADIENT,
    schedule: hoSfl,
    probes: true,
    prefers: { trains: "lora" },
    refuses,
    defaults: () => ({ ...SHARED, steps: 100 }),
    costs: HO_SFL_COSTS,
  },
  "sfl": SFL,
  "splitlora": { ...SFL, about: "Split federated learning of LoRA adapters", prefers: { trains: "lora" } },
  "zo-sfl": {
    about: "Split federated learning by central differences over both sides",
    paper: PAPER,
    gradient: OWN_GRADIENT,
    schedule: zoSfl,
    forwardOnly: true,
    prefers: { trains: "lora", step: "adamw" },
    refuses,
    defaults: () => ({ ...SHARED, steps: 192 }),
    costs: averagingCosts(false),
  },
};
