import type { Combination, Entry } from "../core/entry.ts";
import { BACKRAZOR_COSTS, PREBACKRAZOR_COSTS } from "./costs.ts";
import { backrazor, prebackrazor } from "./method.ts";

/** The update rules that treat each value by itself, and so can step on some columns. */
const COLUMN_STEPS = ["adamw", "sgd", "momentum", "sign", "lion"];

/** They train no weight that a plain linear layer multiplies by its input, so nothing would be pruned. */
const NO_DENSE_LAYERS = [
  ...["head", "bitfit", "prefix", "prompt", "subspace-prompt", "lmam"],
  ...["bora", "melora", "neat", "quanta", "sltrain", "sltrain-pretrain"],
];

function needsDenseLayers({ trains, gradient }: Combination): string | undefined {
  if (!NO_DENSE_LAYERS.includes(trains)) return;
  return `${gradient} prunes the inputs of trained dense layers, and "${trains}" trains none; use full or lora`;
}

/** PreBackRazor, and the method that it builds on. */
export const PREBACKRAZOR_ROWS: Record<string, Entry> = {
  prebackrazor: {
    about: "Saves and trains only the input columns that a bandit draws before the forward pass",
    paper: "Sheared Backpropagation for Fine-tuning Foundation Models",
    gradient: prebackrazor,
    costs: PREBACKRAZOR_COSTS,
    refuses(combination) {
      const { step, schedule } = combination;
      if (schedule !== "descent") {
        return `${schedule} steps on whole weights, and prebackrazor on some columns; keep one`;
      }
      if (COLUMN_STEPS.includes(step)) return needsDenseLayers(combination);
      return `${step} cannot step on some columns alone; use one of ${COLUMN_STEPS.join(", ")}`;
    },
  },
  backrazor: {
    about: "Saves only the largest entries of each linear layer's input, with a bitmap",
    paper: "Back Razor: Memory-Efficient Transfer Learning by Self-Sparsified Backpropagation",
    gradient: backrazor,
    costs: BACKRAZOR_COSTS,
    refuses: needsDenseLayers,
  },
};
