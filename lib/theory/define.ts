/** Claims that users write. Each becomes a `Claim` like the built-in ones, and is run and judged by the same code. */
import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { choice, rule } from "../base/options.ts";
import { type OptionValues, type PlainOptions, plainOptions } from "../base/plain_options.ts";
import { RECORD, WORDS } from "../base/schemas.ts";
import type { Claim } from "./claim.ts";
import { claimNamed, enrol } from "./claims.ts";
import { checkFields, type Experiment, findingOf, type Shown, SOME_TEXT } from "./experiment.ts";
import type { ClaimSource, Repair, Verdict } from "./records.ts";
import { runClaim } from "./run.ts";
import { numberedResult, SOURCES, VERDICTS } from "./tally.ts";
import { whyNotReproduced } from "./verdict.ts";

/** A statement and the experiment that tests it. */
export interface ClaimDefinition<Declared extends PlainOptions = PlainOptions> {
  /** Such as "mine/sign-unbiased". `verifyAll` selects claims by the start of their ids. */
  id: string;
  /** What is claimed. */
  statement: string;
  /** What the control breaks. */
  control: string;
  /** What the statement takes for granted. */
  assumptions?: string;
  /** The title of the paper that states it, or its title and the version that was read. */
  paper?: string | { title: string; version?: string };
  /** Where it stands in the paper, such as "Theorem 2". */
  label?: string;
  /**
   * "result" (a numbered one), "proof-step", "remark" or "derivation". By default it is a result if the label starts
   * like "Theorem 2", a remark if there is only a paper, and otherwise a derivation of your own.
   */
  source?: ClaimSource;
  /** "method" if the experiment runs code that trains models. By default "mathematics". */
  kind?: "method" | "mathematics";
  /** What a reader should know beside the verdict. */
  qualification?: string;
  /** What `check` changes of the printed statement: it `reads` it otherwise, `assumes` more, or `corrects` it. */
  repair?: Repair;
  /** The verdict that a run should reproduce. By default "holds". */
  expected?: Exclude<Verdict, "untestable" | "inconclusive">;
  /** What `verify` can change of the instance, by its defaults, such as `{ draws: 400 }`. */
  options?: Declared;
  /** Measures, and calls `check` and `control`. It may return a `chart`, and the `instance` in words. */
  run(experiment: Experiment<OptionValues<Declared>>): Shown | void | Promise<Shown | void>;
}

/** A claim of your own. Pass it to `verify`, or to `Deno.test`. */
export interface DefinedClaim {
  /** The id that it was given. */
  readonly id: string;
  /** The name of its test. */
  readonly name: string;
  /** Its test: runs it on seed 0, and throws unless the expected verdict is reproduced. */
  readonly fn: () => Promise<void>;
}

const IN_PAPER = v.optional(WORDS);
const FIELDS = {
  id: rule(
    'a name without spaces, such as "mine/sign-unbiased"',
    v.pipe(v.string(), v.regex(/^[^\s/]+(\/[^\s/]+)*$/)),
  ),
  statement: SOME_TEXT,
  control: rule("text that says what the control breaks", WORDS),
  assumptions: SOME_TEXT,
  paper: rule(
    "a title, or { title, version }",
    v.union([WORDS, v.strictObject({ title: WORDS, version: v.optional(v.string()) })]),
  ),
  label: SOME_TEXT,
  source: choice(SOURCES, ""),
  kind: choice(["method", "mathematics"], ""),
  qualification: SOME_TEXT,
  repair: rule(
    "{ reads }, { assumes, inPaper? } or { corrects, inPaper? }, each with text",
    v.union([
      v.strictObject({ reads: WORDS }),
      v.strictObject({ assumes: WORDS, inPaper: IN_PAPER }),
      v.strictObject({ corrects: WORDS, inPaper: IN_PAPER }),
    ]),
  ),
  expected: choice(VERDICTS.filter((verdict) => verdict !== "untestable" && verdict !== "inconclusive"), ""),
  options: rule("an object of defaults, such as { draws: 400 }", RECORD),
  run: rule("a function", v.function()),
};

const behind = new WeakMap<object, Claim>();

/** The claim that an id names, or that `defineClaim` made. */
export function claimOf(given: string | DefinedClaim): Claim {
  if (typeof given !== "object" || given === null) return claimNamed(given);
  const claim = behind.get(given);
  if (!claim) {
    throw new TunebookError("Cannot verify that object: give a claim's id, or what defineClaim returned");
  }
  return claim;
}

/**
 * Defines a claim of your own, which `verify` and `verifyAll` then treat like a built-in one. Defining its id again
 * replaces it.
 *
 * @example
 * ```ts
 * import { defineClaim, verify } from "../../mod.ts";
 *
 * const claim = defineClaim({
 *   id: "mine/second-moment",
 *   statement: "A standard normal z has E z² = 1.",
 *   control: "Uniform noise.",
 *   options: { draws: 400 },
 *   run({ options, random, check, control }) {
 *     const squares = (draw: () => number) => Array.from({ length: options.draws }, () => draw() ** 2);
 *     check("Mean of z²", squares(random.normal), "=", 1);
 *     control("The same for uniform noise", squares(random.uniform), "=", 1);
 *   },
 * });
 * await verify(claim, { options: { draws: 2000 } });
 * ```
 */
export function defineClaim<const Declared extends PlainOptions = Record<never, never>>(
  definition: ClaimDefinition<Declared>,
): DefinedClaim {
  checkFields("claim field", definition, FIELDS, ["id", "statement", "control", "run"]);
  const { id, statement, control, qualification, repair, paper = "", options = {} } = definition;
  const { label = "", assumptions = "", kind = "mathematics", expected = "holds" } = definition;
  const isNumbered = numberedResult({ source: "result", label }) !== undefined;
  const { source = isNumbered ? "result" : paper ? "remark" : "derivation" } = definition;
  const run = definition.run.bind(definition);
  const claim: Claim = {
    id,
    paper: typeof paper === "string"
      ? { title: paper, version: "" }
      : { title: paper.title, version: paper.version ?? "" },
    label,
    source,
    statement,
    assumptions,
    kind,
    control,
    qualification,
    repair,
    expected,
    options: plainOptions(options),
    run: (values, lab) => findingOf(run, values, lab),
  };
  enrol(claim);
  const defined: DefinedClaim = {
    id,
    name: `${id}: ${expected}`,
    async fn() {
      const result = await runClaim(claim);
      if (!result.ok) throw new TunebookError(whyNotReproduced(result));
    },
  };
  behind.set(defined, claim);
  return defined;
}
