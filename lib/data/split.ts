import { createHash } from "node:crypto";
import { TunebookError } from "../base/errors.ts";
import { Random } from "../base/random.ts";
import { sum } from "../base/statistics.ts";
import type { DataReport, Example } from "./dataset.ts";

/** Training and held-out examples. */
export interface Split {
  train: Example[];
  test: Example[];
}

const DEFAULT_SHARE = 0.2;
/** Held-out examples are scored many times in a run, and this many give a standard error near one point. */
const DEFAULT_MOST = 2000;

/** Counts rows that were left out. */
export function drop(report: DataReport, reason: string, count = 1): void {
  if (count > 0) report.dropped[reason] = (report.dropped[reason] ?? 0) + count;
}

/** What the model is shown, ignoring case and spacing. Examples that share it never straddle a split. */
export function inputKey(example: Example): string {
  const { text = "", pair = "", choices = [], values, system, messages = [], words: tokens = [] } = example;
  // A picture's values would make a key of megabytes.
  if (example.image) return createHash("sha256").update(Float32Array.from(values!)).digest("hex");
  const asked = messages.filter(({ role }) => role !== "assistant").map(({ content }) => content);
  const words = [text, pair, ...choices, ...system ? [system] : [], ...asked, ...tokens].map((part) =>
    part.trim().replace(/\s+/g, " ")
  );
  return words.join("\0").normalize("NFC").toLowerCase() + (values ? Array.prototype.join.call(values) : "");
}

/** Distinct examples, grouped by input, in an order that does not depend on the order of the rows. */
function groupByInput(examples: Example[], report: DataReport): Map<string, Example[]> {
  const target = ({ label, completion, labels, tags, messages }: Example): string =>
    `${label}\0${completion}${JSON.stringify(labels ?? tags ?? messages) ?? ""}`;
  const spelling = (example: Example): string =>
    `${example.text}\0${example.pair}\0${example.choices}${example.words ?? ""}`;
  const groups = Map.groupBy(examples, inputKey);
  const distinct = new Map<string, Example[]>();
  for (const key of [...groups.keys()].sort()) {
    const group = groups.get(key)!;
    const kept = group.length === 1 ? group : [...Map.groupBy(group, target)]
      .sort(([a], [b]) => a < b ? -1 : 1)
      .map(([, same]) => same.reduce((a, b) => spelling(b) < spelling(a) ? b : a));
    drop(report, "duplicate", group.length - kept.length);
    distinct.set(key, kept);
  }
  const disputed = [...distinct.values()].filter((group) => group[0].label !== group.at(-1)!.label).length;
  if (disputed) {
    report.notes.push(`Inputs with conflicting labels, kept on one side of the split: ${disputed}`);
  }
  return distinct;
}

/** Divides `total` among strata in proportion to `sizes`; each keeps one to train on, and gives one if it can. */
function apportion(total: number, sizes: number[]): number[] {
  const all = sum(sizes);
  const least = total >= sizes.length ? 1 : 0;
  const counts = sizes.map((size) => Math.min(size - 1, Math.max(least, Math.floor(total * size / all))));
  let excess = sum(counts) - total;
  while (excess !== 0) {
    const step = -Math.sign(excess);
    const owed = (i: number): number => step * (total * sizes[i] / all - counts[i]);
    const movable = [...sizes.keys()].filter((i) => step > 0 ? counts[i] < sizes[i] - 1 : counts[i] > least);
    if (!movable.length) break;
    counts[movable.reduce((a, b) => owed(b) > owed(a) ? b : a)] += step;
    excess += step;
  }
  return counts;
}

/**
 * Removes duplicates and holds out a seeded sample.
 *
 * @param holdout A share below 1, or a number of distinct inputs.
 */
export function splitExamples(
  examples: Example[],
  { holdout, seed, stratify }: { holdout?: number; seed: number; stratify: boolean },
  report: DataReport,
): Split {
  const random = new Random(seed, "split");
  const groups = random.shuffled(groupByInput(examples, report).values());
  const share = (part: number): number => Math.max(1, Math.round(part * groups.length));
  const wanted = holdout === undefined
    ? Math.min(share(DEFAULT_SHARE), DEFAULT_MOST)
    : holdout < 1
    ? share(holdout)
    : holdout;
  const strata = [...Map.groupBy(groups, ([first]) => stratify ? first.label : 0).values()];
  if (wanted >= groups.length || strata.length === groups.length) {
    throw new TunebookError(
      `Cannot hold out ${wanted} of ${groups.length} distinct examples and train on ${
        stratify ? "every class" : "the rest"
      }: add rows, lower "holdout", or give held-out rows as "test"`,
    );
  }
  const counts = apportion(wanted, strata.map((stratum) => stratum.length));
  const held = new Set(strata.flatMap((stratum, i) => stratum.slice(0, counts[i])));
  const test = random.shuffled([...held].flat());
  report.notes.push(
    `Held out ${test.length} examples${stratify ? ", by class," : ""} with split seed ${seed}`,
  );
  return { train: random.shuffled(groups.filter((group) => !held.has(group)).flat()), test };
}

/** Keeps given held-out examples whole, and takes their inputs and all duplicates out of the training side. */
export function separate({ train, test }: Split, seed: number, report: DataReport): Split {
  const groups = groupByInput(train, report);
  for (const key of test.map(inputKey)) {
    drop(report, "also held out", groups.get(key)?.length ?? 0);
    groups.delete(key);
  }
  if (!groups.size) {
    throw new TunebookError(
      'Every training row is also held out: give other rows as "test", or leave it out',
    );
  }
  const random = new Random(seed, "split");
  return { train: random.shuffled([...groups.values()].flat()), test: random.shuffled(test) };
}

/** Draws `shots` examples of each class, or in all when there are no `labels`. Smaller draws nest in larger. */
export function fewShot(train: Example[], labels: string[], shots: number, seed: number): Example[] {
  const taken = Array<number>(labels.length || 1).fill(0);
  const sample = new Random(seed, "shots").shuffled(train)
    .filter(({ label }) => taken[labels.length ? label! : 0]++ < shots);
  const fewest = Math.min(...taken.filter((count) => count > 0));
  if (fewest < shots) {
    const owner = labels.length ? `class ${JSON.stringify(labels[taken.indexOf(fewest)])}` : "the set";
    throw new TunebookError(
      `Cannot draw ${shots} shots: ${owner} has ${fewest} to train on, so lower "shots"`,
    );
  }
  return sample;
}
