/** The plain rows that training returns. Charts, tables and `--json` are functions of these. */
import type { DataReport } from "../data/dataset.ts";

/** Held-out scores. `accuracy` is there when the task has classes; a task may add other metrics. */
export interface Scores {
  /** The mean over the examples. */
  loss: number;
  /** The share of right answers, from 0 to 1. */
  accuracy?: number;
  /** Such as a language model's perplexity. */
  [metric: string]: number | undefined;
}

/** The 95% interval of a held-out score, for the luck of which examples were held out. */
export interface Interval {
  /** The name of the score. */
  metric: string;
  /** Its lower end. */
  low: number;
  /** Its upper end. */
  high: number;
}

/** What giving every held-out example the same answer scores. */
export interface Baseline {
  /** The commonest held-out class, or the mean of the training targets. */
  answer: string | number;
  /** The task's metrics, without a loss. */
  scores: Record<string, number>;
  /** Whether the commonest class is more than 1.5 times as common as the rarest. */
  uneven: boolean;
}

/** What training has cost so far. Held-out evaluation is not counted. */
export interface Cost {
  /** Passes of one batch through the network. */
  forwardPasses: number;
  /** Backward passes through the network. One confined to a single module is not counted. */
  backwardPasses: number;
  /** Wall-clock time. */
  seconds: number;
}

/** One training step, numbered from 1, with the loss on its batch. */
export interface StepRecord extends Cost {
  /** Steps completed. */
  step: number;
  /** The mean over the examples. */
  loss: number;
}

/** One held-out evaluation, after `step` steps. */
export interface EvaluationRecord extends Cost {
  /** Steps completed. */
  step: number;
  /** On the held-out examples. */
  scores: Scores;
  /** On the validation examples, if the run keeps its best step. */
  validation?: Scores;
  /** That of the task's main score. */
  interval?: Interval;
  /** Present if a classifier gave this answer to every held-out example. */
  soleAnswer?: string;
}

/** A run so far: what a training curve needs. */
export interface Progress {
  /** The method's name, or its label. */
  method: string;
  /** The seed that it ran with. */
  seed: number;
  /** The steps that were asked for. */
  plannedSteps: number;
  /** One record for each step. */
  history: readonly StepRecord[];
  /** The held-out evaluations, from the one before training on. */
  evaluations: readonly EvaluationRecord[];
}

/** The parts of `peakBytes`. */
export interface MemoryBreakdown {
  /** The model's and the adapters'. */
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
  /** The method's name, or its label. */
  method: string;
  /** The model's name. */
  model: string;
  /** The data's name. */
  data: string;
  /** The backend that it ran on. */
  backend: string;
  /** The precision of the products in its steps. */
  precision?: "float32" | "bfloat16";
  /** The seed that it ran with. */
  seed: number;
  /** Steps completed; fewer than `plannedSteps` when the run was stopped. */
  steps: number;
  /** The steps that were asked for. */
  plannedSteps: number;
  /** Every option of the method, defaults included. */
  options: Record<string, unknown>;
  /** The number of trained values. */
  trainable: number;
  /** The sizes of the splits. */
  examples: { train: number; test: number; validation?: number };
  /** The classes in order; none if the task has no classes. */
  labels: string[];
  /** Held-out scores before training. */
  before: Scores;
  /** Held-out scores of the weights that were kept. They are NaN if the run was stopped between evaluations. */
  after: Scores;
  /** The step at which `after` was measured or, if it was not, that of the last evaluation. */
  evaluatedStep?: number;
  /** With `keepBest`, the step whose weights were kept. */
  bestStep?: number;
  /** Whether `earlyStopping` ended the run. */
  stoppedEarly?: boolean;
  /** What ignoring the input scores. */
  baseline?: Baseline;
  /** That of the main score in `after`. */
  interval?: Interval;
  /** Signs that the run went wrong, each with what to try. */
  warnings?: string[];
  /** The most bytes held by live tensors at one time, weights included. */
  peakBytes: number;
  /** What the peak is made of. */
  memory: MemoryBreakdown;
  /** What was inferred about the data, dropped or cut. */
  report?: RunReport;
}
