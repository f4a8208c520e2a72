import { yieldToEventLoop } from "../base/pace.ts";
import type { Example } from "../data/dataset.ts";
import { scoreBatch, type Scored } from "../methods/core/objective.ts";
import type { Stepper } from "../methods/core/parts.ts";
import type { Model } from "../models/model.ts";
import { scoresOf } from "./metrics.ts";
import type { Scores } from "./records.ts";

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

/** The same for a method in training, which may keep weights of its own for each task. */
export async function evaluateTasks(
  { model, stepper }: { model: Model; stepper: Stepper },
  examples: readonly Example[],
  batchSize: number,
  signal?: AbortSignal,
): Promise<Scores> {
  if (!stepper.useTask) return await evaluate(model, examples, batchSize, signal);
  const tasks = Map.groupBy(examples, ({ taskName }) => taskName), scored: Scored[][] = [];
  for (const [taskName, own] of tasks) {
    using _ = taskName === undefined ? undefined : stepper.useTask(taskName);
    scored.push(await scoreExamples(model, own, batchSize, signal));
  }
  return scoresOf(scored.flat(), [...tasks.values()].flat());
}
