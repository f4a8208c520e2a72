import { backprop } from "../backprop.ts";
import { descent } from "../descent.ts";
import { selectionCosts } from "../costs.ts";
import type { Entry } from "../entry.ts";
import { full, headOnly } from "../full.ts";
import { adamw, sgd } from "../optimizers.ts";

/** The plain choices, which fill any slot that a method leaves open. */
export const BASELINES: Record<string, Entry> = {
  full: {
    about: "Trains every weight",
    trains: full,
    plan: selectionCosts(full),
    // Most of a small model's values are embeddings that a batch never reads, so probing them only adds noise.
    defaults: ({ forwardOnly }) => ({ learningRate: 5e-5, embeddings: !forwardOnly }),
  },
  head: {
    about: "Trains only the head",
    trains: headOnly,
    plan: selectionCosts(headOnly),
    adapter: true,
    defaults: () => ({ learningRate: 5e-3 }),
  },
  backprop: { about: "The exact gradient, by backpropagation", gradient: backprop },
  adamw: {
    about: "Steps by AdamW",
    paper: "Decoupled Weight Decay Regularization",
    step: adamw,
    defaults: ({ forwardOnly, adapter, gradient }) =>
      forwardOnly ? { learningRate: adapter ? 5e-4 : gradient === "zoop" ? 1e-4 : 2e-5 } : {},
  },
  sgd: {
    about: "Steps against the gradient",
    step: sgd,
    defaults: ({ forwardOnly, adapter }) => forwardOnly ? {} : { learningRate: adapter ? 3e-2 : 3e-3 },
  },
  descent: { about: "Takes one step on each batch", schedule: descent },
};
