/** Held-out metrics, and their use in place of the loss by a method that needs no gradient. */
import { TunebookError } from "../base/errors.ts";
import { mean } from "../base/statistics.ts";
import type { Example } from "../data/dataset.ts";
import type { Measure, ObjectiveName, Scored } from "../methods/core/objective.ts";
import type { Scores } from "./records.ts";

type Classes = readonly number[];

/** The index of the largest value. */
export function argMax(values: readonly number[]): number {
  return values.reduce((best, value, index) => value > values[best] ? index : best, 0);
}

/** For each class that occurs: how often it is true, is predicted, and is both. */
function tally(
  truth: Classes,
  predicted: Classes,
): Map<number, { actual: number; said: number; right: number }> {
  const counts = new Map([...truth, ...predicted].map((label) => [label, { actual: 0, said: 0, right: 0 }]));
  truth.forEach((label, i) => {
    counts.get(label)!.actual++;
    counts.get(predicted[i])!.said++;
    if (predicted[i] === label) counts.get(label)!.right++;
  });
  return counts;
}

/** The share of right answers. */
export function accuracy(truth: Classes, predicted: Classes): number {
  return mean(truth.map((label, i) => +(label === predicted[i])));
}

/** With two classes, the F1 of the second; with more, the mean F1 of the classes that are true or predicted. */
export function f1(truth: Classes, predicted: Classes, classes: number): number {
  const scores = new Map(
    [...tally(truth, predicted)].map((
      [label, { actual, said, right }],
    ) => [label, 2 * right / (actual + said)]),
  );
  return classes === 2 ? scores.get(1) ?? 0 : mean([...scores.values()]);
}

/** Matthews correlation, for any number of classes. It is 0 if either side has only one. */
export function matthews(truth: Classes, predicted: Classes): number {
  const n = truth.length;
  let covariance = 0, truthSpread = n * n, predictedSpread = n * n;
  for (const { actual, said, right } of tally(truth, predicted).values()) {
    covariance += n * right - actual * said;
    truthSpread -= actual ** 2;
    predictedSpread -= said ** 2;
  }
  return covariance === 0 ? 0 : covariance / Math.sqrt(truthSpread * predictedSpread);
}

/** e to the mean loss of all tokens, given each example's mean loss and its number of tokens. */
export function perplexity(losses: readonly number[], tokens: readonly number[]): number {
  return Math.exp(mean(losses.map((loss, i) => loss * tokens[i])) / mean(tokens));
}

/** The mean loss, and every metric that the task has. */
export function scoresOf(scored: readonly Scored[], examples: readonly Example[]): Scores {
  const losses = scored.map(({ loss }) => loss), loss = mean(losses), { logits, tokens } = scored[0] ?? {};
  if (tokens !== undefined) {
    return {
      loss,
      perplexity: perplexity(losses, scored.map(({ tokens }) => tokens!)),
    };
  }
  if (!logits || logits.length < 2 && !examples[0].choices) return { loss };
  const truth = examples.map(({ label }) => label!), predicted = scored.map(({ logits }) => argMax(logits!));
  const scores = { loss, accuracy: accuracy(truth, predicted) };
  // A choice's number means nothing across examples.
  if (examples[0].choices) return scores;
  return { ...scores, f1: f1(truth, predicted, logits.length), matthews: matthews(truth, predicted) };
}

/** What a forward-only method minimises for this objective: perplexity, or 1 minus any other metric. */
export function measureOf(name: ObjectiveName = "loss"): Measure | undefined {
  if (name === "loss") return undefined;
  return (scored, examples) => {
    const scores = scoresOf(scored, examples), value = scores[name];
    if (value === undefined) {
      throw new TunebookError(
        `Cannot use the objective "${name}", which this task lacks: choose from ${
          Object.keys(scores).join(", ")
        }`,
      );
    }
    if (name === "accuracy") return scored.map(({ logits }, i) => +(argMax(logits!) !== examples[i].label));
    return scored.map(() => name === "perplexity" ? value : 1 - value);
  };
}
