/** A run's records as one row. */
import { sum } from "../base/statistics.ts";
import { bytesOf } from "../gpu/memory.ts";
import { countValues } from "../models/parameter.ts";
import { baselineOf } from "./judging.ts";
import type { Cost, EvaluationRecord, Progress, RunSummary, Scores } from "./records.ts";
import type { Session } from "./session.ts";
import type { RunConfig } from "./settings.ts";
import { bestOf, outOfPatience } from "./stopping.ts";
import { warningsOn } from "./warnings.ts";

/** The evaluation of the weights that a run keeps. One that was stopped between two evaluations has none. */
export function keptEvaluation(
  { history, evaluations }: Pick<Progress, "history" | "evaluations">,
): EvaluationRecord | undefined {
  return bestOf(evaluations) ?? evaluations.findLast(({ step }) => step === history.length);
}

/** Scores that were not measured. */
export function unmeasured(like: Scores): Scores {
  return Object.fromEntries(Object.keys(like).map((metric) => [metric, NaN])) as Scores;
}

/** `config.data.train` holds the rows that are trained on, without the `validation` rows. */
export function summarize(
  config: RunConfig,
  { model, stepper, state }: Session,
  progress: Progress,
  { peakBytes, validation }: { peakBytes: number; validation: number },
): Omit<RunSummary, keyof Cost | "backend" | "precision"> {
  const { history, evaluations } = progress, { data } = config;
  const weights = sum(model.parameters, ({ tensor }) => bytesOf(tensor));
  const kept = keptEvaluation(progress), before = evaluations[0]?.scores ?? { loss: NaN };
  const baseline = Object.keys(before).length > 1 ? baselineOf(data) : undefined;
  const summary = {
    method: config.label,
    model: config.modelName ?? model.name,
    data: data.name,
    seed: config.seed,
    steps: history.length,
    plannedSteps: config.steps,
    options: config.options,
    trainable: stepper.trainedValues?.() ?? countValues(stepper.trainable),
    examples: { train: data.train.length, test: data.test.length, ...validation > 0 && { validation } },
    labels: data.labels,
    before,
    after: kept?.scores ?? unmeasured(before),
    evaluatedStep: (kept ?? evaluations.at(-1))?.step ?? 0,
    ...kept?.validation && { bestStep: kept.step },
    ...history.length < config.steps && outOfPatience(evaluations, config) && { stoppedEarly: true },
    ...baseline && { baseline },
    ...kept?.interval && { interval: kept.interval },
    peakBytes,
    memory: { weights, state: state.bytes, transient: peakBytes - weights - state.bytes },
  };
  return {
    ...summary,
    warnings: warningsOn(summary, history, evaluations, kept, data.classWeights !== undefined),
  };
}
