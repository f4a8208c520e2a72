import { momentumRate, replayAdam, replayMomentum } from "../baselines/momentum.ts";
import { zerothOrderRate } from "../core/directions.ts";
import type { Combination, Entry } from "../core/entry.ts";
import { conservativeMezo, mezo, subzero } from "./estimator.ts";

const PAPER = "Fine-Tuning Language Models with Just Forward Passes";

function needsSeeds({ gradient }: Combination): string | undefined {
  if (["mezo", "guided-zo"].includes(gradient)) return undefined;
  return `only the gradients of mezo and guided-zo can be drawn again from seeds; use "momentum" or "adamw"`;
}

/** MeZO, its variants, and the update rules that replay its seeds. */
export const MEZO_ROWS: Record<string, Entry> = {
  mezo: {
    about: "Estimates the gradient along one seeded direction in weight space",
    paper: PAPER,
    gradient: mezo,
    costs: { gradient: () => ({ probesAlongNoise: true }) },
    forwardOnly: true,
    defaults: zerothOrderRate,
  },
  subzero: {
    about: "MeZO with each matrix perturbed inside a random low-rank subspace",
    gradient: subzero,
    forwardOnly: true,
    defaults: zerothOrderRate,
  },
  "mezo-conservative": {
    about: "MeZO that takes its step, the opposite one or none, whichever is best on the batch",
    gradient: conservativeMezo,
    forwardOnly: true,
    defaults: zerothOrderRate,
    refuses: ({ step }) =>
      step === "sgd" ? undefined : `mezo-conservative tries out a plain step, which ${step} would not take`,
  },
  "replay-momentum": {
    about: "Momentum rebuilt from past seeds and slopes: no tensor of state, but more noise to draw",
    paper: PAPER,
    step: replayMomentum,
    prefers: { gradient: "mezo" },
    defaults: momentumRate,
    refuses: needsSeeds,
  },
  "replay-adam": {
    about: "AdamW rebuilt from past seeds and slopes: no tensor of state, but more noise to draw",
    paper: PAPER,
    step: replayAdam,
    prefers: { gradient: "mezo" },
    defaults: ({ adapter }) => ({ learningRate: adapter ? 5e-4 : 2e-5 }),
    refuses: needsSeeds,
  },
};
