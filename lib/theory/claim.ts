/** A claim is an experiment that can fail. Its verdict is computed from the checks that the experiment returns. */
import type { Options } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import type { Check, ClaimChart, ClaimResult, ClaimSource } from "./records.ts";

/** Draws are made side by side in groups that double while a group takes less than this. */
const QUICK_MILLISECONDS = 100, MOST_TOGETHER = 64;

/** What an experiment is given: its randomness, and its way to be stopped. */
export class Lab {
  readonly #seeds: Random;

  constructor(readonly seed: number, readonly signal?: AbortSignal) {
    this.#seeds = new Random(seed, "draws");
  }

  random(...purpose: (string | number)[]): Random {
    return new Random(this.seed, ...purpose);
  }

  /** Lets Stop through. Call it in every long loop. */
  async pause(): Promise<void> {
    await yieldToEventLoop();
    this.signal?.throwIfAborted();
  }

  /** Yields `count` fresh seeds, pausing between them. */
  async *draws(count: number): AsyncGenerator<number> {
    for (let draw = 0; draw < count; draw++) {
      await this.pause();
      yield this.#seeds.seed();
    }
  }

  /**
   * The same seeds, with what `measure` makes of each. Many are measured side by side, so that a GPU is read once for
   * all of them. So `measure` must change nothing that another draw reads.
   */
  async *measured<T>(count: number, measure: (seed: number) => Promise<T>): AsyncGenerator<T> {
    for (let done = 0, together = 1; done < count;) {
      await this.pause();
      const seeds = Array.from({ length: Math.min(together, count - done) }, () => this.#seeds.seed());
      const started = performance.now();
      // Every draw ends before an error is raised, or it would go on with a model that has been freed.
      const results = await Promise.allSettled(seeds.map(measure));
      // Slow draws, as on a real model, stay single: they hold much memory, and Stop would have to wait.
      if (performance.now() - started < QUICK_MILLISECONDS) together = Math.min(2 * together, MOST_TOGETHER);
      done += seeds.length;
      for (const result of results) {
        if (result.status === "rejected") throw result.reason;
        yield result.value;
      }
    }
  }
}

/** What an experiment measured. */
export interface Finding {
  /** What it ran on, in words. */
  instance: string;
  checks: Check[];
  charts: ClaimChart[];
}

type Described =
  | "id"
  | "paper"
  | "label"
  | "countedWith"
  | "statement"
  | "assumptions"
  | "kind"
  | "control"
  | "qualification"
  | "repair"
  | "expected";

/** A statement of a paper with its experiment. An `untestable` one has a `qualification` and no `run`. */
// deno-lint-ignore no-explicit-any
export interface Claim<Values = any> extends Pick<ClaimResult, Described> {
  source: ClaimSource;
  /** What the user can change of the instance. */
  options: Options<Values>;
  /** Other defaults for the instance that the user chose, such as fewer draws on a real model. */
  defaultsFor?(given: Partial<Values>): Partial<Values> | undefined;
  run?(values: Values, lab: Lab): Promise<Finding> | Finding;
}

/** Defines a claim, inferring the type of its values from its options. */
export function claim<Values>(definition: Claim<Values>): Claim<Values> {
  return definition;
}
