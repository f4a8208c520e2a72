/** A claim is an experiment that can fail. Its verdict is computed from the checks that the experiment returns. */
import type { Options } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import type { Check, ClaimChart, ClaimResult, ClaimSource } from "./records.ts";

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
