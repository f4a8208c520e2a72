import { yieldToEventLoop } from "../base/pace.ts";
import type { Dataset, Example } from "../data/dataset.ts";
import { scoreBatch, type Scored } from "../methods/core/objective.ts";
import type { Stepper } from "../methods/core/parts.ts";
import type { Model } from "../models/model.ts";
import { intervalOf, soleAnswer } from "./judging.ts";
import { scoresOf } from "./metrics.ts";
import type { EvaluationRecord, Scores } from "./records.ts";

export type { Scored } from "../methods/core/objective.ts";
export { argMax } from "./metrics.ts";

/** Runs the model on every example. It throws the signal's reason if that aborts first. */
export async function scoreExamples(
  model: Model,
  examples: readonly Example[],
  batchSize: number,
  signal?: AbortSignal,
): Promise<Scored[]> {
  const batches: Scored[][] = [];
  for (let start = 0; start < examples.length; start += batchSize) {
    await yieldToEventLoop();
    signal?.throwIfAborted();
    batches.push(await scoreBatch(model, model.prepare(examples.slice(start, start + batchSize))));
  }
  return batches.flat();
}

/** The mean loss, and the metrics of the task. */
export async function evaluate(
  model: Model,
  examples: readonly Example[],
  batchSize: number,
  signal?: AbortSignal,
): Promise<Scores> {
  return scoresOf(await scoreExamples(model, examples, batchSize, signal), examples);
}

/** The same for a method in training, which may keep weights of its own for each task, with what the scores are worth. */
export async function evaluateTasks(
  { model, stepper }: { model: Model; stepper: Stepper },
  { test, labels }: Pick<Dataset, "test" | "labels">,
  batchSize: number,
  signal?: AbortSignal,
): Promise<Pick<EvaluationRecord, "scores" | "interval" | "soleAnswer">> {
  const tasks = Map.groupBy(test, ({ taskName }) => stepper.useTask && taskName), parts: Scored[][] = [];
  for (const [taskName, own] of tasks) {
    using _ = taskName === undefined ? undefined : stepper.useTask!(taskName);
    parts.push(await scoreExamples(model, own, batchSize, signal));
  }
  const scored = parts.flat(),
    examples = [...tasks.values()].flat(),
    scores = scoresOf(scored, examples, labels);
  const interval = await intervalOf(scores, scored, examples, labels),
    sole = soleAnswer(scored, examples, labels);
  return { scores, ...interval && { interval }, ...sole !== undefined && { soleAnswer: sole } };
}
