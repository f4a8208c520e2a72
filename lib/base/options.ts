/** The one checker of what users give: the options of methods, claims, data and models, and settings. */
import * as v from "valibot";
import { lookUp, nearest, TunebookError, unknownName } from "./errors.ts";
import { isRecord, NATURAL, POSITIVE_WHOLE, type Schema } from "./schemas.ts";

/** What a value must be. */
export interface Rule<T = unknown> {
  /** The values it takes, in words. */
  expects: string;
  /** The value that `given` stands for, or nothing. */
  parse(given: unknown): T | undefined;
  choices?: readonly string[];
}

/** An option with a default and a description for the manual. It also takes its value as text, as commands give it. */
export interface Option<T> extends Rule<T> {
  default: T;
  about: string;
}

/** The rule that takes what a schema does, as it is. */
export function rule<T>(expects: string, schema: Schema<T>): Rule<T> {
  return { expects, parse: (given) => v.is(schema, given) ? given as T : undefined };
}

/** 0, 1, 2, … */
export const COUNT: Rule<number> = rule("a whole number of at least 0", NATURAL);

/** 1, 2, 3, … */
export const POSITIVE_COUNT: Rule<number> = rule("a whole number above 0", POSITIVE_WHOLE);

/** True or false, and not text that says so. */
export const BOOLEAN: Rule<boolean> = rule("true or false", v.boolean());

/** The options of one part of a method, by name. */
export type Options<Values> = { [Name in keyof Values]: Option<Values[Name]> };

/** The bounds of a number. */
export interface Range {
  min?: number;
  above?: number;
  max?: number;
  below?: number;
}

function numeric(kind: string, accepts: (value: number) => boolean) {
  return (initial: number, about: string, range: Range = {}): Option<number> => {
    const { min = -Infinity, above = -Infinity, max = Infinity, below = Infinity } = range;
    const words = { min: "at least", above: "above", max: "at most", below: "below" };
    const limits = Object.entries(range).map(([bound, value]) => `${words[bound as keyof Range]} ${value}`);
    return {
      default: initial,
      about,
      expects: `${kind} ${limits.join(" and ")}`.trim(),
      parse(given: unknown): number | undefined {
        const value = typeof given === "string" && given.trim() !== "" ? Number(given) : given;
        if (typeof value !== "number" || !accepts(value)) return undefined;
        return value >= min && value > above && value <= max && value < below ? value : undefined;
      },
    };
  };
}

/** A finite number. */
export const real: (initial: number, about: string, range?: Range) => Option<number> = numeric(
  "a number",
  Number.isFinite,
);

/** A whole number. */
export const whole: typeof real = numeric("a whole number", Number.isSafeInteger);

/** True or false. */
export function flag(initial: boolean, about: string): Option<boolean> {
  const parse = (given: unknown): boolean | undefined =>
    given === true || given === "true" ? true : given === false || given === "false" ? false : undefined;
  return { default: initial, about, expects: "true or false", parse };
}

/** One of some words. The first is the default. */
export function choice<const Word extends string>(choices: readonly Word[], about: string): Option<Word> {
  const expects = `one of ${choices.map((word) => `"${word}"`).join(", ")}`;
  return {
    default: choices[0],
    about,
    expects,
    choices,
    parse: (given) => choices.find((word) => word === given),
  };
}

/** Any text but the empty one. */
export function text(initial: string, about: string): Option<string> {
  const parse = (given: unknown): string | undefined =>
    typeof given === "string" && given ? given : undefined;
  return { default: initial, about, expects: "a name", parse };
}

/** A list of names, or one text with commas between them. */
export function names(initial: string[], about: string): Option<string[]> {
  const parse = (given: unknown): string[] | undefined => {
    const list = typeof given === "string" ? given.split(",").map((name) => name.trim()) : given;
    const valid = Array.isArray(list) && list.length > 0 &&
      list.every((name) => typeof name === "string" && name);
    return valid ? [...list] : undefined;
  };
  return { default: initial, about, expects: "a list of names", parse };
}

function shown(value: unknown): string {
  if (typeof value !== "string" && (typeof value !== "object" || value === null)) return String(value);
  try {
    const text = JSON.stringify(value);
    return text.length > 80 ? `${text.slice(0, 79)}…` : text;
  } catch {
    return "that object"; // it holds itself, or a bigint
  }
}

/** The checked value of an option, or an error that says what it takes. `kind` is such as "data option". */
export function checked<T>(
  name: string,
  { parse, expects, choices }: Rule<T>,
  given: unknown,
  kind?: string,
): T {
  const value = parse(given);
  if (value !== undefined) return value;
  const near = choices && typeof given === "string" && nearest(given, choices);
  const guess = near ? `; did you mean "${near}"?` : "";
  throw new TunebookError(
    `Cannot set ${kind ? `the ${kind} ` : ""}"${name}" to ${shown(given)}: expected ${expects}${guess}`,
  );
}

/** Refuses a key that is not among `valid`. It may be one of the `options` that belong under that name. */
export function checkKeys(
  kind: string,
  given: object,
  valid: readonly string[],
  options: readonly string[] = [],
): void {
  const typo = Object.keys(given).find((key) => !valid.includes(key));
  if (typo !== undefined) {
    throw unknownName(kind, typo, [
      ...valid,
      ...options.map((key) => `options.${key}`),
    ]);
  }
}

/** Refuses an unknown option, and a value of the wrong kind. Any option may be left out. */
export function checkOptions(kind: string, given: unknown, rules: Readonly<Record<string, Rule>>): void {
  if (!isRecord(given)) throw new TunebookError(`Cannot read ${kind}s from ${shown(given)}: give an object`);
  for (const [name, value] of Object.entries(given)) {
    const own = lookUp(kind, name, rules);
    if (value !== undefined) checked(name, own, value, kind);
  }
}

/** Every option's checked value. `owner` is what an error calls their method or claim. */
export function readOptions(
  owner: string,
  options: Readonly<Record<string, Option<unknown>>>,
  given: Readonly<Record<string, unknown>>,
): Record<string, unknown> {
  checkKeys(`${owner} option`, given, Object.keys(options));
  return Object.fromEntries(
    Object.entries(options).map(([key, option]) => [key, checked(key, option, given[key] ?? option.default)]),
  );
}
