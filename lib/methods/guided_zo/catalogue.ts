import type { Combination, Entry } from "../core/entry.ts";
import { guidedSubzero, guidedZo } from "./estimator.ts";

const PAPER = "Prior-Driven Zeroth-Order Optimization for Scalable and Memory-Efficient LLM Fine-Tuning";

/** A guided step costs three of MeZO's and gains about two, so a run takes fewer and longer ones. */
const guidedDefaults = ({ adapter }: Combination): Record<string, number> => ({
  learningRate: adapter ? 2e-3 : 7e-5,
  steps: 120,
});

/** Guided ZO, on dense directions and on SubZero's. */
export const GUIDED_ZO_ROWS: Record<string, Entry> = {
  "guided-zo": {
    about: "Scores several seeded directions, and probes along the good ones minus the bad ones",
    paper: PAPER,
    gradient: guidedZo,
    forwardOnly: true,
    defaults: guidedDefaults,
  },
  "guided-subzero": {
    about: "Guided ZO on SubZero's directions",
    paper: PAPER,
    gradient: guidedSubzero,
    forwardOnly: true,
    defaults: guidedDefaults,
  },
};
