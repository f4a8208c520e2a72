import { assertRejects, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { ModelSource } from "../../lib/models/model.ts";
import type { Run } from "../../lib/train/run.ts";

/** A folder that is removed at the end of the block. */
export function scratch() {
  const root = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "tunebook-" }));
  return {
    root,
    at: (...parts: string[]) => join(root, ...parts),
    [Symbol.dispose]: () => Deno.removeSync(root, { recursive: true }),
  };
}

/** Points whose class is the sign of the sum of their first two values. */
export function points(width = 4, seed = 0): Dataset {
  const random = new Random(seed, "points");
  const examples = Array.from({ length: 64 }, () => {
    const values = Array.from({ length: width }, () => Math.fround(random.normal()));
    return { values, label: +(values[0] + values[1] > 0) };
  });
  return {
    name: "points",
    task: "classification",
    labels: ["below", "above"],
    shape: [width],
    train: examples.slice(0, 48),
    test: examples.slice(48),
    report: { rows: 64, dropped: {}, notes: [] },
  };
}

export function mlp(seed = 0): ModelSource {
  return { name: "mlp", load: () => new Mlp([4, 8, 2], seed) };
}

/** Three dozen short reviews. */
export const REVIEWS = ["film", "meal", "phone"].flatMap((thing) =>
  Object.entries({
    good: ["great", "lovely", "superb", "fine", "wonderful", "excellent"],
    bad: ["awful", "dreadful", "boring", "poor", "terrible", "broken"],
  }).flatMap(([label, words]) => words.map((word) => ({ text: `The ${thing} was ${word}`, label })))
);

/** All of a run that must not depend on where it was interrupted. */
export function outcome(run: Run) {
  return {
    snapshot: run.snapshot,
    losses: run.history.map(({ loss }) => loss),
    scores: run.evaluations.map(({ step, scores }) => ({ step, scores })),
    passes: [run.forwardPasses, run.backwardPasses],
  };
}

/** Asserts a one-line error for the user that says each of `parts`. */
export async function assertRefused(action: () => unknown, ...parts: string[]) {
  const error = await assertRejects(async () => await action(), TunebookError);
  for (const part of parts) assertStringIncludes(error.message, part);
  if (error.message.includes("\n")) throw new Error(`Not one line: ${error.message}`);
  return error;
}

export function namesIn(folder: string) {
  return [...Deno.readDirSync(folder)].map(({ name }) => name).sort();
}
