/** A method's options: each has a default, a description for the manual, and a check of what users give it. */
import { nearest, TunebookError, unknownName } from "../base/errors.ts";

/** One option. */
export interface Option<T> {
  default: T;
  about: string;
  /** The values it takes, in words. */
  expects: string;
  /** The value that `given` stands for, or nothing. The command line gives text. */
  parse(given: unknown): T | undefined;
  choices?: readonly string[];
}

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

/** The checked value of an option, or an error that says what it takes. */
export function checked<T>(name: string, option: Option<T>, given: unknown): T {
  const value = option.parse(given);
  if (value !== undefined) return value;
  const shown = typeof given === "number" ? String(given) : JSON.stringify(given);
  const guess = option.choices && typeof given === "string"
    ? `; did you mean "${nearest(given, option.choices)}"?`
    : "";
  throw new TunebookError(`Cannot set "${name}" to ${shown}: expected ${option.expects}${guess}`);
}

/** Every option's checked value. `owner` is what an error calls their method or claim. */
export function readOptions(
  owner: string,
  options: Readonly<Record<string, Option<unknown>>>,
  given: Readonly<Record<string, unknown>>,
): Record<string, unknown> {
  const typo = Object.keys(given).find((key) => !Object.hasOwn(options, key));
  if (typo !== undefined) throw unknownName(`${owner} option`, typo, Object.keys(options));
  return Object.fromEntries(
    Object.entries(options).map(([key, option]) => [key, checked(key, option, given[key] ?? option.default)]),
  );
}
