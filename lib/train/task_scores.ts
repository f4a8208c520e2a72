/** The scores of regression, of several labels and of tags. */
import { mean, sum } from "../base/statistics.ts";
import type { Example } from "../data/dataset.ts";
import { entitiesOf } from "../data/tags.ts";

/** How often a class is true, is predicted, and is both. */
export interface Tally {
  actual: number;
  said: number;
  right: number;
}

/** The index of the largest value. */
export function argMax(values: readonly number[]): number {
  return values.reduce((best, value, index) => value > values[best] ? index : best, 0);
}

/** The mean F1 of some classes. */
export function meanF1(tallies: Iterable<Tally>): number {
  return mean([...tallies].map(({ actual, said, right }) => 2 * right / (actual + said)));
}

/** The F1 of all answers together. */
export function pooledF1(tallies: readonly Tally[]): number {
  return 2 * sum(tallies, ({ right }) => right) / (sum(tallies, ({ actual, said }) => actual + said) || 1);
}

/** How two sets agree. */
export function overlap<T>(truth: readonly T[], predicted: readonly T[]): Tally {
  const right = predicted.filter((item) => truth.includes(item)).length;
  return { actual: truth.length, said: predicted.length, right };
}

/** The classes whose probability is above a half. */
export function classesAbove(logits: readonly number[]): number[] {
  return [...logits.keys()].filter((label) => logits[label] > 0);
}

/** The likeliest tag of each of `count` words, from their logits end to end. */
export function tagsOf(logits: readonly number[], count: number, classes: number): number[] {
  return Array.from(
    { length: count },
    (_, word) => argMax(logits.slice(word * classes, (word + 1) * classes)),
  );
}

/** Whether tags mark entities, and are not such as parts of speech. */
export function marksEntities(labels: readonly string[]): boolean {
  return labels.includes("O") || labels.every((label) => /^[BIESLU]-/.test(label));
}

/** How the entities of a sentence agree. One is right if its type and both its ends are. */
export function entityTally(
  truth: readonly number[],
  predicted: readonly number[],
  labels: readonly string[],
): Tally {
  const [actual, said] = [truth, predicted].map((tags) =>
    entitiesOf(tags.map((tag) => labels[tag])).map(({ type, start, end }) => `${start} ${end} ${type}`)
  );
  return overlap(actual, said);
}

/** Mean absolute error, root mean squared error, and Pearson's correlation, which is 0 if either side is constant. */
export function regressionScores(truth: number[], predicted: number[]): Record<string, number> {
  const errors = truth.map((target, i) => predicted[i] - target);
  const [x, y] = [truth, predicted].map((values) => {
    const centre = mean(values), varies = values.some((value) => value !== values[0]);
    return values.map((value) => varies ? value - centre : 0);
  });
  const spread = Math.sqrt(sum(x, (value) => value ** 2) * sum(y, (value) => value ** 2));
  return {
    mae: mean(errors.map(Math.abs)),
    rmse: Math.sqrt(mean(errors.map((error) => error ** 2))),
    correlation: spread > 0 ? sum(x, (value, i) => value * y[i]) / spread : 0,
  };
}

/** The share of examples with exactly the right classes, and F1 over all answers and over the classes that occur. */
export function multilabelScores(
  examples: readonly Example[],
  predicted: number[][],
): Record<string, number> {
  const each = examples.map(({ labels }, i) => overlap(labels!, predicted[i])),
    classes = new Map<number, Tally>();
  examples.forEach(({ labels }, i) => {
    for (const label of new Set([...labels!, ...predicted[i]])) {
      const { actual = 0, said = 0, right = 0 } = classes.get(label) ?? {};
      const [isTrue, isSaid] = [+labels!.includes(label), +predicted[i].includes(label)];
      classes.set(label, { actual: actual + isTrue, said: said + isSaid, right: right + isTrue * isSaid });
    }
  });
  return {
    accuracy: mean(each.map(({ actual, said, right }) => +(right === actual && right === said))),
    microF1: pooledF1(each),
    macroF1: classes.size > 0 ? meanF1(classes.values()) : 0,
  };
}
