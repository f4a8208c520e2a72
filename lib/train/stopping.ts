/** Keeping the best step, and stopping early. Both judge by validation rows, which are taken from the training side. */
import { TunebookError } from "../base/errors.ts";
import { BOOLEAN, checked, real, whole } from "../base/options.ts";
import type { Dataset, Example } from "../data/dataset.ts";
import { inputKey, splitExamples } from "../data/split.ts";
import type { CommonOptions } from "../methods/resolve.ts";
import { examplesPerStep } from "./batches.ts";
import type { EvaluationRecord } from "./records.ts";

/** How a run's last weights are chosen. */
export interface Stopping {
  /** Keep the weights of the evaluation with the lowest validation loss, and not the last. */
  keepBest?: boolean;
  /** Stop after this many evaluations in a row without a lower validation loss. It implies `keepBest`. */
  earlyStopping?: number;
}

/** The checked settings, with nothing for those that are off. */
export function readStopping({ keepBest, earlyStopping }: Stopping): Stopping {
  if (earlyStopping === undefined) {
    return checked("keepBest", BOOLEAN, keepBest ?? false) ? { keepBest: true } : {};
  }
  if (keepBest === false) throw new TunebookError('Early stopping keeps the best step: leave "keepBest" out');
  return { keepBest: true, earlyStopping: checked("earlyStopping", whole(1, "", { min: 1 }), earlyStopping) };
}

/** The steps between evaluations: those given, or `usual`, or often enough to choose among them. */
export function evaluationPace(
  given: number | undefined,
  usual: number,
  steps: number,
  { keepBest }: Stopping,
): number {
  if (!keepBest) return given ?? usual;
  if (given !== 0) return given ?? Math.max(1, Math.ceil(steps / 20));
  throw new TunebookError(
    'Cannot choose the best step with no evaluations on the way: leave "evaluateEvery" out',
  );
}

/** The rows to train on and, with `keepBest`, those to validate on: a tenth, from 20 to 1,000, but at most a fifth. */
export function setAsideValidation(
  data: Dataset,
  { keepBest }: Stopping,
): { train: Example[]; validation: Example[] } {
  if (!keepBest || data.train.length === 0) return { train: data.train, validation: [] };
  const inputs = new Set(data.train.map(inputKey)).size;
  if (inputs < 2) {
    throw new TunebookError("Cannot keep the best step with one training example: add rows to validate on");
  }
  const holdout = Math.ceil(Math.min(1000, inputs / 5, Math.max(20, inputs / 10)));
  const stratify = data.task === "classification" && inputs > 2 * data.labels.length;
  const { test } = splitExamples(data.train, { holdout, seed: 1, stratify }, {
    rows: 0,
    dropped: {},
    notes: [],
  });
  const held = new Set(test.map(inputKey));
  return { train: data.train.filter((example) => !held.has(inputKey(example))), validation: test };
}

/** The steps of so many passes over the training rows, each in whole batches. */
export function stepsInEpochs(epochs: unknown, data: Dataset, options: object, stopping: Stopping): number {
  const { length } = setAsideValidation(data, stopping).train;
  const perEpoch = Math.max(1, Math.floor(length / examplesPerStep(options as CommonOptions)));
  return Math.ceil(checked("epochs", real(1, "", { above: 0, max: 1e6 }), epochs) * perEpoch - 1e-9);
}

/** Refuses a length that is given both ways. */
export function checkOneLength({ steps, epochs }: { steps?: unknown; epochs?: unknown }): void {
  if (steps === undefined || epochs === undefined) return;
  throw new TunebookError('Cannot use both "steps" and "epochs": keep one');
}

/** The first evaluation with the lowest validation loss, if the run validates. */
export function bestOf(evaluations: readonly EvaluationRecord[]): EvaluationRecord | undefined {
  if (!evaluations[0]?.validation) return undefined;
  return evaluations.reduce((best, next) => next.validation!.loss < best.validation!.loss ? next : best);
}

/** Whether early stopping has ended the run. */
export function outOfPatience(
  evaluations: readonly EvaluationRecord[],
  { earlyStopping = Infinity }: Stopping,
): boolean {
  const best = bestOf(evaluations);
  return best !== undefined && evaluations.length - 1 - evaluations.indexOf(best) >= earlyStopping;
}
