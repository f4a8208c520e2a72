/** The plain rows that training returns. Charts, tables and `--json` are functions of these. */
import type { DataReport } from "../data/dataset.ts";

/** Held-out scores. `accuracy` is there when the task has classes; a task may add other metrics. */
export interface Scores {
  loss: number;
  accuracy?: number;
  [metric: string]: number | undefined;
}

/** What training has cost so far. Held-out evaluation is not counted. */
export interface Cost {
  /** Passes of one batch through the network. */
  forwardPasses: number;
  /** Backward passes through the network. One confined to a single module is not counted. */
  backwardPasses: number;
  seconds: number;
}

/** One training step, numbered from 1, with the loss on its batch. */
export interface StepRecord extends Cost {
  step: number;
  loss: number;
}

/** One held-out evaluation, after `step` steps. */
export interface EvaluationRecord extends Cost {
  step: number;
  scores: Scores;
}

/** A run so far: what a training curve needs. */
export interface Progress {
  method: string;
  seed: number;
  plannedSteps: number;
  history: readonly StepRecord[];
  evaluations: readonly EvaluationRecord[];
}

/** The parts of `peakBytes`. */
export interface MemoryBreakdown {
  weights: number;
  /** What the method keeps between steps, such as Adam's moments. */
  state: number;
  /** The rest: activations, gradients and probes. */
  transient: number;
}

/** What was inferred about the data, and what became of its rows. */
export interface RunReport extends DataReport {
  /** The examples, training and held-out, that were cut to fit the model. */
  truncated: number;
}

/** A finished or stopped run: one row of `tune --json`. */
export interface RunSummary extends Cost {
  method: string;
  model: string;
  data: string;
  backend: string;
  seed: number;
  /** Steps completed; fewer than `plannedSteps` when the run was stopped. */
  steps: number;
  plannedSteps: number;
  /** Every option of the method, defaults included. */
  options: Record<string, unknown>;
  /** The number of trained values. */
  trainable: number;
  examples: { train: number; test: number };
  labels: string[];
  before: Scores;
  after: Scores;
  /** The step at which `after` was measured, where a stopped run has gone past its last evaluation. */
  evaluatedStep?: number;
  /** The most bytes held by live tensors at one time, weights included. */
  peakBytes: number;
  memory: MemoryBreakdown;
  report?: RunReport;
}
