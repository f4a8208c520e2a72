/** What the loss takes from the training targets: the weights of classes, and the scale of a regression. */
import { unknownName } from "../base/errors.ts";
import { mean, sum } from "../base/statistics.ts";
import type { Dataset, Example } from "./dataset.ts";
import { labelKey } from "./labels.ts";
import { type DataOptions, refuseOptions } from "./options.ts";

/** How often each class occurs: in examples or, in token classification, in words. */
export function classCounts(examples: readonly Example[], labels: readonly string[]): number[] {
  const counts = labels.map(() => 0);
  for (const example of labels.length > 0 ? examples : []) {
    for (const label of example.tags ?? example.labels ?? [example.label!]) counts[label]++;
  }
  return counts;
}

function weightsOf(
  { task, train, labels }: Dataset,
  given: NonNullable<DataOptions["classWeights"]>,
): number[] {
  const counts = classCounts(train, labels);
  if (given === "balanced") {
    // With several labels, each class is a question of its own, whose yes and no are balanced.
    const share = (count: number): number =>
      task === "multilabel"
        ? (train.length - count) / count
        : sum(counts) / (counts.filter(Boolean).length * count);
    return counts.map((count) => count > 0 && share(count) || 1);
  }
  const weights = labels.map(() => 1);
  for (const [label, weight] of Object.entries(given)) {
    const index = labels.map(labelKey).indexOf(labelKey(label));
    if (index < 0) throw unknownName("class in the weights,", label, labels);
    weights[index] = weight;
  }
  return weights;
}

/** The class weights that `options` ask for, or a regression's scale. */
export function weighting(data: Dataset, options: DataOptions): Pick<Dataset, "classWeights" | "scale"> {
  if (data.labels.length === 0) refuseOptions(options, ["classWeights"], `to the task "${data.task}"`);
  if (options.classWeights) return { classWeights: weightsOf(data, options.classWeights) };
  if (data.task !== "regression" || data.scale || options.edition === 1) return {};
  const targets = data.train.map(({ label }) => label!), centre = mean(targets);
  const spread = Math.sqrt(mean(targets.map((target) => (target - centre) ** 2)));
  return { scale: { mean: centre, spread: spread || Math.abs(centre) || 1 } };
}
