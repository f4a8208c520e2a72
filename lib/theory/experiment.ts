/** The experiment of a claim as a user writes it, and its translation into checks and charts. */
import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { BOOLEAN, checked, checkOptions, COUNT, type Rule, rule } from "../base/options.ts";
import { RECORD, recordOf, WORDS } from "../base/schemas.ts";
import { Sample } from "../base/statistics.ts";
import type { Finding, Lab } from "./claim.ts";
import type { ChartPoint, Check, ClaimChart } from "./records.ts";
import { check, type Role } from "./shared/checks.ts";

/**
 * One number, or independent draws whose mean is meant.
 *
 * @internal
 */
export type Measured = number | ArrayLike<number>;

/**
 * Records one comparison. One number needs a tolerance; the mean of draws has five standard errors by default.
 *
 * @internal
 */
export type Compare<Last = number> = (
  description: string,
  measured: Measured,
  relation: "=" | "≤" | "≥" | "<=" | ">=",
  predicted: number,
  tolerance?: Last,
) => void;

/** What the `run` of a claim is given. */
export interface Experiment<Values = Record<string, unknown>> {
  /** The claim's options, checked and with their defaults filled in. */
  options: Values;
  /** The seed of this run. Any seed should give the same verdict. */
  seed: number;
  /** Random numbers from that seed: uniform in [0, 1), standard normal, or whole and below `count`. */
  random: { uniform(): number; normal(): number; below(count: number): number };
  /** Yields `count` fresh seeds, and lets Stop through between them. */
  draws(count: number): AsyncIterable<number>;
  /** Compares a measurement with the prediction, which must be met. If the claim has a `repair`, it is applied here. */
  check: Compare;
  /** Makes the same comparison for a broken method or assumption, which must miss. */
  control: Compare;
  /**
   * Tests the statement as printed, without its repair. In place of the tolerance it also takes an object, in which
   * `meets` says whether the instance meets each assumption, and `reading` names one of several readings.
   */
  printed: Compare<number | { tolerance?: number; meets?: Record<string, boolean>; reading?: string }>;
}

/**
 * What the `run` of a claim may return.
 *
 * @internal
 */
export interface Shown {
  /** What the experiment ran on, in words. By default its options are listed. */
  instance?: string;
  chart?: {
    title: string;
    x: string | { label: string; log?: boolean };
    y: string | { label: string; log?: boolean };
    points: { series?: string; x: number; measured: Measured; predicted?: number; control?: boolean }[];
  };
}

/** Text with more than spaces in it. */
export const SOME_TEXT: Rule<string> = rule("text", WORDS);

// A measurement that is not a number makes the claim inconclusive; it is no mistake in the definition.
const ANY_NUMBER = v.union([v.number(), v.nan()]);
const NUMBER = rule("a number", ANY_NUMBER);
const TOLERANCE = rule("a number of at least 0", v.union([v.pipe(v.number(), v.minValue(0)), v.nan()]));
const MEASURED: Rule<number | Sample> = {
  expects: "a number, or an array of at least two independent draws",
  parse(given) {
    if (typeof given === "number") return given;
    const draws = Array.isArray(given) || ArrayBuffer.isView(given) ? Array.from(given as unknown[]) : [];
    return draws.length > 1 && draws.every((draw) => typeof draw === "number")
      ? new Sample(draws)
      : undefined;
  },
};
const RELATIONS = new Map<unknown, Check["relation"]>(
  [["=", "="], ["≤", "≤"], ["≥", "≥"], ["<=", "≤"], [">=", "≥"]],
);
const RELATION: Rule<Check["relation"]> = {
  expects: '"=", "≤", "≥", "<=" or ">="',
  parse: (given) => RELATIONS.get(given),
};
const FACTS = {
  tolerance: TOLERANCE,
  reading: SOME_TEXT,
  meets: rule("an object of true or false for each assumption", recordOf(v.boolean())),
};
const AXIS = rule(
  "a label, or { label, log }",
  v.union([WORDS, v.strictObject({ label: WORDS, log: v.optional(v.boolean()) })]),
);
const CHART = { title: SOME_TEXT, x: AXIS, y: AXIS, points: rule("a list of points", v.array(v.unknown())) };
const POINT = { series: SOME_TEXT, x: NUMBER, measured: MEASURED, predicted: NUMBER, control: BOOLEAN };

/** Refuses unknown fields, values of the wrong kind, and the lack of a `required` field. */
export function checkFields(
  kind: string,
  given: unknown,
  rules: Record<string, Rule>,
  required: string[],
): void {
  checkOptions(kind, given, rules);
  const lacking = required.find((name) => (given as Record<string, unknown>)[name] === undefined);
  if (lacking) throw new TunebookError(`Missing ${kind} "${lacking}": expected ${rules[lacking].expects}`);
}

function comparison(
  role: Role,
  ...[description, given, relation, predicted, last]: Parameters<Experiment["printed"]>
): Check {
  const argument = `check ${JSON.stringify(checked("description", SOME_TEXT, description, "check's"))}'s`;
  const facts = role === "printed" && typeof last === "object"
    ? last
    : { tolerance: last as number | undefined };
  checkOptions(argument, facts, FACTS);
  checked("predicted", NUMBER, predicted, argument);
  const measured = checked("measured", MEASURED, given, argument);
  const drawn = measured instanceof Sample;
  const { tolerance = drawn ? measured.tolerance(predicted) : undefined, ...known } = facts;
  if (tolerance === undefined) {
    throw new TunebookError(
      `Cannot check "${description}": one number needs a tolerance; give one (0 if it is exact), or an array of draws`,
    );
  }
  const sign = checked("relation", RELATION, relation, argument);
  return {
    ...check(role, description, drawn ? measured.mean : measured, sign, predicted, tolerance),
    ...known,
  };
}

function chartOf(chart: NonNullable<Shown["chart"]>): ClaimChart {
  checkFields("chart field", chart, CHART, Object.keys(CHART));
  const axis = (given: typeof chart.x): ClaimChart["x"] =>
    typeof given === "string" ? { label: given } : given;
  const points = chart.points.map((point): ChartPoint => {
    checkFields("point field", point, POINT, ["x", "measured"]);
    const measured = MEASURED.parse(point.measured)!;
    return {
      ...point,
      series: point.series ?? (point.control ? "Control" : "Measured"),
      ...measured instanceof Sample
        ? { measured: measured.mean, error: measured.tolerance(point.predicted) }
        : { measured },
    };
  });
  return { title: chart.title, x: axis(chart.x), y: axis(chart.y), points };
}

/** Runs a user's experiment, and gathers what it recorded. */
export async function findingOf<Values extends object>(
  run: (experiment: Experiment<Values>) => Shown | void | Promise<Shown | void>,
  options: Values,
  lab: Lab,
): Promise<Finding> {
  const checks: Check[] = [];
  const recorder = (role: Role): Experiment["printed"] => (...given) => {
    checks.push(comparison(role, ...given));
  };
  const random = lab.random("experiment");
  const shown = await run({
    options,
    seed: lab.seed,
    random: { uniform: random.uniform, normal: () => random.normal(), below: (count) => random.below(count) },
    draws: (count) => lab.draws(checked("count", COUNT, count, "draws'")),
    check: recorder("claim"),
    control: recorder("control"),
    printed: recorder("printed"),
  }) ?? {};
  checkOptions("returned field", shown, { instance: SOME_TEXT, chart: rule("an object", RECORD) });
  const listed = Object.entries(options).map(([name, value]) => `${name} = ${value}`).join(", ");
  return { instance: shown.instance ?? listed, checks, charts: shown.chart ? [chartOf(shown.chart)] : [] };
}
