import type { Combination, Entry } from "../entry.ts";
import { guidedSubzero, guidedZo } from "../guided_zo.ts";
import { conservativeMezo, subzero } from "../mezo.ts";
import { momentum, replayAdam, replayMomentum, signSgd } from "../momentum.ts";

const MEZO = "Fine-Tuning Language Models with Just Forward Passes";
const GUIDED = "Prior-Driven Zeroth-Order Optimization for Scalable and Memory-Efficient LLM Fine-Tuning";

const mezoRate = ({ adapter }: Combination): { learningRate: number } => ({
  learningRate: adapter ? 1e-3 : 3e-5,
});

/** A guided step costs three of MeZO's and gains about two, so a run takes fewer and longer ones. */
const guidedDefaults = ({ adapter }: Combination): Record<string, number> => ({
  learningRate: adapter ? 2e-3 : 7e-5,
  steps: 120,
});

/** A step of momentum is 1/(1 − β) times as long as the plain one. */
const momentumRate = ({ forwardOnly, adapter }: Combination): { learningRate: number } => ({
  learningRate: forwardOnly ? (adapter ? 1e-4 : 3e-6) : adapter ? 3e-3 : 3e-4,
});

function needsSeeds({ gradient }: Combination): string | undefined {
  if (["mezo", "guided-zo"].includes(gradient)) return undefined;
  return `only the gradients of mezo and guided-zo can be drawn again from seeds; use "momentum" or "adamw"`;
}

/** MeZO's relatives and the update rules it is compared with. */
export const MEZO_FAMILY: Record<string, Entry> = {
  "guided-zo": {
    about: "Scores several seeded directions, and probes along the good ones minus the bad ones",
    paper: GUIDED,
    gradient: guidedZo,
    forwardOnly: true,
    defaults: guidedDefaults,
  },
  subzero: {
    about: "MeZO with each matrix perturbed inside a random low-rank subspace",
    gradient: subzero,
    forwardOnly: true,
    defaults: mezoRate,
  },
  "guided-subzero": {
    about: "Guided ZO on SubZero's directions",
    paper: GUIDED,
    gradient: guidedSubzero,
    forwardOnly: true,
    defaults: guidedDefaults,
  },
  "mezo-conservative": {
    about: "MeZO that takes its step, the opposite one or none, whichever is best on the batch",
    gradient: conservativeMezo,
    forwardOnly: true,
    defaults: mezoRate,
    refuses: ({ step }) =>
      step === "sgd" ? undefined : `mezo-conservative tries out a plain step, which ${step} would not take`,
  },
  sign: {
    about: "Steps against the sign of each value's gradient",
    step: signSgd,
    defaults: ({ adapter }) => ({ learningRate: adapter ? 5e-4 : 5e-5 }),
  },
  momentum: { about: "Steps against a decaying sum of gradients", step: momentum, defaults: momentumRate },
  "replay-momentum": {
    about: "Momentum rebuilt from past seeds and slopes: no tensor of state, but more noise to draw",
    paper: MEZO,
    step: replayMomentum,
    prefers: { gradient: "mezo" },
    defaults: momentumRate,
    refuses: needsSeeds,
  },
  "replay-adam": {
    about: "AdamW rebuilt from past seeds and slopes: no tensor of state, but more noise to draw",
    paper: MEZO,
    step: replayAdam,
    prefers: { gradient: "mezo" },
    defaults: ({ adapter }) => ({ learningRate: adapter ? 5e-4 : 2e-5 }),
    refuses: needsSeeds,
  },
};
