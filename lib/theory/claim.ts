/** A claim is an experiment that can fail. Its verdict is computed from the checks that the experiment returns. */
import type { Options } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import type { Check, CheckRole, ClaimChart, ClaimResult, Verdict } from "./records.ts";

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
  | "statement"
  | "assumptions"
  | "kind"
  | "control"
  | "qualification"
  | "expected";

/** A statement of a paper with its experiment. An `untestable` one has a `qualification` and no `run`. */
// deno-lint-ignore no-explicit-any
export interface Claim<Values = any> extends Pick<ClaimResult, Described> {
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

/** Whether there is a control, and every one was measured and missed. */
export function controlRejected(checks: readonly Check[]): boolean {
  const controls = checks.filter(({ role }) => role === "control");
  return controls.length > 0 && controls.every(({ met, measured }) => !met && !Number.isNaN(measured));
}

/** The verdict that these checks support. */
export function verdictOf(checks: readonly Check[]): Verdict {
  const missed = (role: CheckRole): boolean => checks.some((check) => check.role === role && !check.met);
  const broken = checks.some(({ measured, predicted, tolerance }) =>
    [measured, predicted, tolerance].some(Number.isNaN)
  );
  if (broken || !controlRejected(checks) || missed("claim")) return "inconclusive";
  if (missed("counterexample")) return "refuted";
  if (!checks.some(({ role }) => role === "claim")) return "inconclusive";
  return missed("printed") ? "misprint" : missed("unassumed") ? "conditional" : "holds";
}
