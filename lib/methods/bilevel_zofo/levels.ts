import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";

/** One task's training examples, divided between the levels. */
export interface Levels {
  /** Absent where the data is a single task. */
  task?: string;
  /** D_f */
  upper: Example[];
  /** D_p */
  lower: Example[];
}

/** Divides each task's examples at random. The tasks come in the order of their names. */
export function divideLevels(examples: readonly Example[], upperShare: number, seed: number): Levels[] {
  const tasks = Map.groupBy(examples, ({ taskName }) => taskName);
  return [...tasks.keys()].sort().map((task, i) => {
    const own = new Random(seed, "levels", i).shuffled(tasks.get(task)!);
    if (own.length < 2) {
      throw new TunebookError(
        `Cannot use bilevel-zofo on one training example${
          task === undefined ? "" : ` of the task "${task}"`
        }: ` +
          "each level needs its own, so add more",
      );
    }
    const count = Math.min(own.length - 1, Math.max(1, Math.round(upperShare * own.length)));
    return { task, upper: own.slice(0, count), lower: own.slice(count) };
  });
}
