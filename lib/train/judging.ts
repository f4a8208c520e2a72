/** What a held-out score is worth: the score of a constant answer, an interval, and whether the answers vary. */
import { mean, Sample } from "../base/statistics.ts";
import type { Dataset, Example } from "../data/dataset.ts";
import { classCounts } from "../data/weighting.ts";
import type { Scored } from "../methods/core/objective.ts";
import { scoresOf } from "./metrics.ts";
import type { Baseline, Interval, Scores } from "./records.ts";
import { argMax, classesAbove, entityTally, overlap, tagsOf, type Tally } from "./task_scores.ts";

const HEADLINES = ["entityF1", "microF1", "accuracy", "mae", "perplexity"];

/** The metric that a task is judged by. */
export function headline(scores: object): string {
  return HEADLINES.find((metric) => metric in scores) ?? "loss";
}

/** Whether a metric is better when lower. */
export function isError(metric: string): boolean {
  return ["loss", "mae", "rmse", "perplexity"].includes(metric);
}

/**
 * The scores of ignoring the input. For classes it is the best constant answer on the held-out rows, since that of a
 * balanced training set could be any. For amounts it is the training mean.
 */
export function baselineOf({ task, train, test, labels }: Dataset): Baseline | undefined {
  if (task === "language" || test.length === 0 || (task === "classification" && labels.length < 2)) {
    return undefined;
  }
  const options = task === "choice"
    ? test.reduce((most, { choices }) => Math.max(most, choices!.length), 0)
    : 0;
  const counts = classCounts(test, options ? new Array(options).fill("") : labels), top = argMax(counts);
  const one = task === "regression"
    ? [mean(train.map(({ label }) => label!))]
    : counts.map((count, label) => task === "multilabel" ? count - test.length / 2 : +(label === top));
  const scored = test.map(({ words }) => ({ loss: 0, logits: words?.flatMap(() => one) ?? one }));
  const { loss: _, ...scores } = scoresOf(scored, test, labels);
  const answer = task === "regression"
    ? one[0]
    : task === "choice"
    ? `choice ${top + 1}`
    : task === "multilabel"
    ? classesAbove(one).map((label) => labels[label]).join(", ")
    : labels[top];
  const uneven = labels.length > 0 && counts[top] > 1.5 * Math.min(...counts.filter(Boolean));
  return { answer, scores: scores as Record<string, number>, uneven };
}

const Z = 1.959964;

function wilson(share: number, count: number): number[] {
  const spare = Z ** 2 / count, half = Z * Math.sqrt(share * (1 - share) / count + spare / (4 * count));
  return [-half, half].map((side) => (share + spare / 2 + side) / (1 + spare));
}

/** Each example's part of the metric, which is the sum of the first terms over that of the second. */
function termsOf(
  metric: string,
  { loss, logits, tokens }: Scored,
  example: Example,
  labels: string[],
): number[] {
  const asF1 = ({ actual, said, right }: Tally): number[] => [2 * right, actual + said];
  if (metric === "loss" || metric === "perplexity") return [loss * (tokens ?? 1), tokens ?? 1];
  if (metric === "mae") return [Math.abs(logits![0] - example.label!), 1];
  if (metric === "microF1") return asF1(overlap(example.labels!, classesAbove(logits!)));
  const { tags } = example, predicted = tagsOf(logits!, tags!.length, labels.length);
  if (metric === "entityF1") return asF1(entityTally(tags!, predicted, labels));
  return [predicted.filter((tag, i) => tag === tags![i]).length, tags!.length];
}

/** The 95% interval of the headline metric: Wilson's for accuracy, and the delta method's for the other ratios. */
export async function intervalOf(
  scores: Scores,
  scored: readonly Scored[],
  examples: readonly Example[],
  labels: string[],
): Promise<Interval | undefined> {
  const metric = headline(scores), count = examples.length;
  if (count < 2 || !Number.isFinite(scores[metric])) return undefined;
  let ends = wilson(scores[metric]!, count);
  if (metric !== "accuracy" || examples[0].tags) {
    const { marginOf } = await import("../base/intervals.ts");
    const terms = scored.map((one, i) => termsOf(metric, one, examples[i], labels));
    const size = mean(terms.map(([, b]) => b)) || 1, ratio = mean(terms.map(([a]) => a)) / size;
    const margin = marginOf(new Sample(terms.map(([a, b]) => (a - ratio * b) / size)));
    // A share with no spread, such as 0, is still uncertain.
    if (isError(metric) || margin > 1e-12) ends = [ratio - margin, ratio + margin];
    if (metric !== "loss") ends[0] = Math.max(0, ends[0]);
    if (metric === "perplexity") ends = ends.map(Math.exp);
  }
  const [low, high] = isError(metric) ? ends : ends.map((end) => Math.min(1, Math.max(0, end)));
  return { metric, low, high };
}

/** The answer that a classifier gives to every example, if it has only one while they have several. */
export function soleAnswer(
  scored: readonly Scored[],
  examples: readonly Example[],
  labels: string[],
): string | undefined {
  if (labels.length === 0 || !scored[0]?.logits) return undefined;
  const answers = new Set(scored.flatMap(({ logits }, i) => {
    const { tags, labels: several } = examples[i];
    if (several) return classesAbove(logits!).map((label) => labels[label]).join(", ");
    return (tags ? tagsOf(logits!, tags.length, labels.length) : [argMax(logits!)]).map((label) =>
      labels[label]
    );
  }));
  const truths = new Set(
    examples.flatMap(({ tags, labels, label }) => tags?.map(String) ?? String(labels ?? label)),
  );
  return answers.size === 1 && truths.size > 1 ? [...answers][0] : undefined;
}
