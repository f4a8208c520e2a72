/** Held-out metrics, and their use in place of the loss by a method that needs no gradient. */
import { TunebookError } from "../base/errors.ts";
import { mean, sum } from "../base/statistics.ts";
import type { Example } from "../data/dataset.ts";
import { type Measure, type ObjectiveName, OBJECTIVES, type Scored } from "../methods/core/objective.ts";
import type { Scores } from "./records.ts";
import {
  argMax,
  classesAbove,
  entityTally,
  marksEntities,
  meanF1,
  multilabelScores,
  pooledF1,
  regressionScores,
  tagsOf,
  type Tally,
} from "./task_scores.ts";

export { argMax };

type Classes = readonly number[];

/** For each class that occurs: how often it is true, is predicted, and is both. */
function tally(
  truth: Classes,
  predicted: Classes,
): Map<number, Tally> {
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

function tagScores(
  logits: number[][],
  examples: readonly Example[],
  labels: readonly string[],
): Record<string, number> {
  const predicted = examples.map(({ tags }, i) => tagsOf(logits[i], tags!.length, labels.length));
  const words = [examples.flatMap(({ tags }) => tags!), predicted.flat()] as const;
  if (!marksEntities(labels)) {
    return { accuracy: accuracy(...words), macroF1: meanF1(tally(...words).values()) };
  }
  const each = examples.map(({ tags }, i) => entityTally(tags!, predicted[i], labels));
  const [actual, said, right] = (["actual", "said", "right"] as const).map((key) =>
    sum(each, (one) => one[key])
  );
  return {
    accuracy: accuracy(...words),
    entityF1: pooledF1(each),
    precision: right / (said || 1),
    recall: right / (actual || 1),
  };
}

function taskScores(
  logits: number[][],
  examples: readonly Example[],
  labels: readonly string[],
): Record<string, number> {
  const [{ tags, labels: several, choices, label }] = examples;
  if (tags) return tagScores(logits, examples, labels);
  if (several) return multilabelScores(examples, logits.map(classesAbove));
  if (label === undefined) return {};
  const truth = examples.map(({ label }) => label!), predicted = logits.map(argMax);
  // A choice's number means nothing across examples.
  if (choices) return { accuracy: accuracy(truth, predicted) };
  if (logits[0].length < 2) return regressionScores(truth, logits.flat());
  return {
    accuracy: accuracy(truth, predicted),
    f1: f1(truth, predicted, logits[0].length),
    matthews: matthews(truth, predicted),
    macroF1: meanF1(tally(truth, predicted).values()),
  };
}

/** The mean loss, and every metric that the task has. Tags need their `labels`. */
export function scoresOf(
  scored: readonly Scored[],
  examples: readonly Example[],
  labels: readonly string[] = [],
): Scores {
  const losses = scored.map(({ loss }) => loss), loss = mean(losses), { logits, tokens } = scored[0] ?? {};
  if (tokens !== undefined) {
    return {
      loss,
      perplexity: perplexity(losses, scored.map(({ tokens }) => tokens!)),
    };
  }
  if (!logits) return { loss };
  const scores = taskScores(scored.map(({ logits }) => logits!), examples, labels);
  // Outputs that are no numbers would count as the first class.
  if (Number.isNaN(loss)) { for (const metric of Object.keys(scores)) scores[metric] = NaN; }
  return { loss, ...scores };
}

/** What a forward-only method minimises for this objective: perplexity, or 1 minus any other metric. */
export function measureOf(name: ObjectiveName = "loss", labels?: readonly string[]): Measure | undefined {
  if (name === "loss") return undefined;
  return (scored, examples) => {
    const scores = scoresOf(scored, examples, labels);
    const value = name === "f1"
      ? scores.f1 ?? scores.entityF1 ?? scores.microF1 ?? scores.macroF1
      : scores[name];
    if (value === undefined) {
      throw new TunebookError(
        `Cannot use the objective "${name}", which this task lacks: choose from ${
          OBJECTIVES.filter((one) => one in scores).join(", ")
        }`,
      );
    }
    if (name === "accuracy" && examples[0].label !== undefined) {
      return scored.map(({ logits }, i) => +(argMax(logits!) !== examples[i].label));
    }
    return scored.map(() => name === "perplexity" ? value : 1 - value);
  };
}
