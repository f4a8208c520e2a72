import { breathe } from "../base/pace.ts";
import type { Example } from "../data/dataset.ts";
import { owned } from "../gpu/memory.ts";
import { tf } from "../gpu/tf.ts";
import { mean } from "../methods/objective.ts";
import type { Model } from "../models/model.ts";
import { Pass } from "../models/site.ts";
import type { Scores } from "./records.ts";

/** What a model makes of one example. */
export interface Scored {
  loss: number;
  logits?: number[];
}

/** The index of the largest value. */
export function argMax(values: readonly number[]): number {
  return values.reduce((best, value, index) => value > values[best] ? index : best, 0);
}

/** Runs the model on every example. It throws the signal's reason if that aborts first. */
export async function scoreExamples(
  model: Model,
  examples: readonly Example[],
  batchSize: number,
  signal?: AbortSignal,
): Promise<Scored[]> {
  const scored: Scored[] = [];
  for (let start = 0; start < examples.length; start += batchSize) {
    await breathe();
    signal?.throwIfAborted();
    const batch = model.prepare(examples.slice(start, start + batchSize));
    const output = tf.tidy(() => model.forward(new Pass(), batch));
    using _ = owned(output);
    const losses = await output.losses.data(),
      logits = await output.logits?.array() as number[][] | undefined;
    losses.forEach((loss, i) => scored.push({ loss, logits: logits?.[i] }));
  }
  return scored;
}

/** The mean loss and, where there are classes, the accuracy. */
export async function evaluate(
  model: Model,
  examples: readonly Example[],
  batchSize: number,
  signal?: AbortSignal,
): Promise<Scores> {
  const scored = await scoreExamples(model, examples, batchSize, signal),
    loss = mean(scored.map(({ loss }) => loss));
  if (!scored[0]?.logits) return { loss };
  return { loss, accuracy: mean(scored.map(({ logits }, i) => +(argMax(logits!) === examples[i].label))) };
}
