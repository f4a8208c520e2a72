/** Options as a user declares them, for a method or a claim of their own. */
import { TunebookError } from "./errors.ts";
import { checked, checkKeys, choice, flag, type Option, real, text, whole } from "./options.ts";
import { isRecord } from "./schemas.ts";

/** An option's default alone, or its default with a description and the values that it takes. */
export type PlainOption =
  | number
  | string
  | boolean
  | {
    default: number;
    about?: string;
    /** Takes whole numbers only. */
    integer?: boolean;
    min?: number;
    above?: number;
    max?: number;
    below?: number;
  }
  | { default: string; about?: string; choices?: readonly string[] }
  | { default: boolean; about?: string };

/**
 * Options by name, as in `{ rank: 8, beta: { default: 0.9, min: 0, below: 1 } }`.
 *
 * @internal
 */
export type PlainOptions = Readonly<Record<string, PlainOption>>;

/**
 * The checked values of some options. Declare `Declared` as a `const` type parameter to keep the choices.
 *
 * @internal
 */
export type OptionValues<Declared extends PlainOptions> = {
  -readonly [Name in keyof Declared]: Declared[Name] extends { choices: readonly (infer Word)[] } ? Word
    : Declared[Name] extends number | { default: number } ? number
    : Declared[Name] extends boolean | { default: boolean } ? boolean
    : string;
};

const BOUNDS = ["min", "above", "max", "below"];

function plainOption(name: string, given: unknown): Option<unknown> {
  const refuse = (why: string): never => {
    throw new TunebookError(`Cannot declare the option "${name}": ${why}`);
  };
  // A command gives it as `--set name=value`.
  if (!/^[A-Za-z]\w*$/.test(name) || name in Object.prototype) refuse("name it with letters and digits");
  const fields = isRecord(given) ? given : { default: given };
  const { default: initial, about = "", choices, integer = false } = fields;
  const allow = (...keys: string[]): void =>
    checkKeys(`field of the option "${name}",`, fields, ["default", "about", ...keys]);
  if (typeof about !== "string") return refuse("its about must be text");
  if (typeof initial === "boolean") {
    allow();
    return flag(initial, about);
  }
  if (typeof initial === "number") {
    allow("integer", ...BOUNDS);
    const bounds = BOUNDS.filter((bound) => fields[bound] !== undefined);
    const wrong = bounds.find((bound) => typeof fields[bound] !== "number" || Number.isNaN(fields[bound]));
    if (wrong) refuse(`its ${wrong} must be a number`);
    if (typeof integer !== "boolean") refuse("its integer must be true or false");
    const range = Object.fromEntries(bounds.map((bound) => [bound, fields[bound]]));
    return (integer ? whole : real)(initial, about, range);
  }
  if (typeof initial !== "string") return refuse("give it a default that is a number, text, true or false");
  allow("choices");
  if (choices === undefined) return text(initial, about);
  if (!Array.isArray(choices) || !choices.length || choices.some((word) => typeof word !== "string")) {
    return refuse("its choices must be a list of words");
  }
  return { ...choice(choices, about), default: initial };
}

/** The options that a user declared, with each declaration and each default checked. */
export function plainOptions<const Declared extends PlainOptions>(
  given: Declared,
): { [Name in keyof Declared]: Option<OptionValues<Declared>[Name]> } {
  if (!isRecord(given)) {
    throw new TunebookError("Cannot declare the options: give an object of defaults, such as { rank: 8 }");
  }
  return Object.fromEntries(
    Object.entries(given).map(([name, declared]) => {
      const option = plainOption(name, declared);
      checked(name, option, option.default, "default of");
      return [name, option];
    }),
  ) as ReturnType<typeof plainOptions<Declared>>;
}
