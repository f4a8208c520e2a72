import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { BOOLEAN, choice, POSITIVE_COUNT, type Rule, rule } from "../base/options.ts";
import { isRecord, listOf, POSITIVE_WHOLE, recordOf, type Schema, WORDS } from "../base/schemas.ts";
import { type Dataset, TASK_KINDS, type TaskKind } from "./dataset.ts";

/**
 * A file or folder, or rows in code: objects, arrays of cells, or texts.
 *
 * @internal
 */
export type Rows = string | readonly (object | string)[];

/**
 * A built-in name, a template on a path (`sst2:path/to/folder`), rows, both sides of a split, a data set, or
 * `{ tasks }` with several of those.
 */
export type DataSource = Rows | { train: Rows; test?: Rows } | Dataset | TaskSources;

/**
 * Several tasks, in a list or by name.
 *
 * @internal
 */
export interface TaskSources {
  tasks: readonly DataSource[] | { readonly [name: string]: DataSource };
}

/**
 * A column's name, in any case, or its position counted from 1.
 *
 * @internal
 */
export type Column = string | number;

/**
 * Which columns to read, and how a file is written. Whatever is left out is inferred.
 *
 * @internal
 */
export interface SourceOptions {
  text?: Column;
  /** The second text of a pair. */
  pair?: Column;
  /** One column of lists, or a column for each option. */
  choices?: Column | Column[];
  /** One column of (nested) lists of numbers, or a column for each number. */
  values?: Column | Column[];
  /** Columns to put before the text, such as a title. */
  context?: Column | Column[];
  /** The column of system prompts. */
  system?: Column;
  /** The column of conversations. */
  messages?: Column;
  /** The column of lists of words, for token classification. */
  tokens?: Column;
  /** The column of the paths of pictures. */
  image?: Column;
  /** The sheet of a workbook. */
  sheet?: string;
  /** A name that `TextDecoder` knows. A byte-order mark overrides it. */
  encoding?: string;
  /** One character, or "tab". */
  delimiter?: string;
  /** Whether a delimited file has a row of column names. */
  header?: boolean;
}

/** How to read, split and present a source. */
export interface DataOptions extends SourceOptions {
  /** The column of classes or numbers to predict, by name or position; or a column of 0 and 1 for each class. */
  label?: Column | Column[];
  /** The column of text to generate. */
  completion?: Column;
  /** "classification", "choice", "regression", "language", "multilabel" or "tokens". */
  task?: TaskKind;
  /** The classes in order. By default, those found, sorted. */
  labels?: string[];
  /** The shape of each example's values, or that which pictures are resized to. */
  shape?: number[];
  /** Held-out rows. */
  test?: Rows;
  /** The share (below 1) or number of examples to hold out. By default a fifth, up to 2,000. */
  holdout?: number;
  /** Seeds the split, and is apart from the training seed so that runs share their held-out rows. Default 0. */
  splitSeed?: number;
  /** Train on this many examples of each class, or this many in all for other tasks. */
  shots?: number;
  /** Seeds the choice of shots without moving the split. Defaults to `splitSeed`. */
  shotSeed?: number;
  /** A sentence for each class, in the order of the labels or by label. */
  descriptions?: string[] | Record<string, string>;
  /** A template with `{text}`, `{pair}` and `{mask}`, and a word for each class; by default, its label. */
  prompt?: string | { template: string; words?: string[] | Record<string, string> };
  /** With false, prompts and conversations do not go through the model's chat template. */
  chatTemplate?: boolean;
  /** The weight of each class in the loss: "balanced", or by label, where a class that is left out has 1. */
  classWeights?: "balanced" | Record<string, number>;
  /** With 1, the data is read as it was for the runs of format 1, which then resume on the same examples. @internal */
  edition?: 1;
}

/** What the file readers need to know. */
export interface ReadOptions
  extends Pick<DataOptions, "encoding" | "delimiter" | "header" | "task" | "sheet" | "edition"> {
  /** Column names to expect beside the usual ones, by which a header is recognised. */
  names?: string[];
  /** Read plain text line by line, and not as passages. */
  byLine?: boolean;
}

function isEncoding(name: string): boolean {
  try {
    return Boolean(new TextDecoder(name));
  } catch {
    return false;
  }
}

const someOf = <T>(item: Schema<T>): Schema<T[]> => v.pipe(listOf(item), v.nonEmpty());
const ONE_COLUMN = v.union([WORDS, POSITIVE_WHOLE]);
const PER_CLASS = v.custom((value) => v.is(someOf(WORDS), isRecord(value) ? Object.values(value) : value));
const COLUMN = rule("a column's name, or its position from 1", ONE_COLUMN);
const COLUMNS = rule("a column or a list of columns", v.union([ONE_COLUMN, someOf(ONE_COLUMN)]));
const SEED = rule("a whole number", v.pipe(v.number(), v.safeInteger()));

/** The options that say how a file is read. */
export const SOURCE_RULES: Record<keyof SourceOptions, Rule> = {
  text: COLUMN,
  pair: COLUMN,
  choices: COLUMNS,
  values: COLUMNS,
  context: COLUMNS,
  system: COLUMN,
  messages: COLUMN,
  tokens: COLUMN,
  image: COLUMN,
  sheet: rule("a sheet's name", WORDS),
  encoding: rule(
    'an encoding such as "utf-8", "windows-1251" or "shift_jis"',
    v.pipe(WORDS, v.check(isEncoding)),
  ),
  delimiter: rule('one character or "tab"', v.pipe(v.string(), v.regex(/^([^"\r\n]|tab|\\t)$/))),
  header: BOOLEAN,
};

/** All the data options. */
export const DATA_RULES: Record<keyof DataOptions, Rule> = {
  ...SOURCE_RULES,
  label: COLUMNS,
  completion: COLUMN,
  task: choice(TASK_KINDS, "The task"),
  labels: rule("a list of class names", someOf(v.union([WORDS, v.pipe(v.number(), v.finite())]))),
  shape: rule("a list of sizes", someOf(POSITIVE_WHOLE)),
  test: rule("a path or an array of rows", v.union([WORDS, v.instance(Array)])),
  holdout: rule(
    "a share between 0 and 1, or a number of examples",
    v.union([POSITIVE_WHOLE, v.pipe(v.number(), v.gtValue(0), v.ltValue(1))]),
  ),
  splitSeed: SEED,
  shots: POSITIVE_COUNT,
  shotSeed: SEED,
  descriptions: rule("a sentence for each class", PER_CLASS),
  prompt: rule(
    "a template, or { template, words }",
    v.union([WORDS, v.strictObject({ template: WORDS, words: v.optional(PER_CLASS) })]),
  ),
  chatTemplate: BOOLEAN,
  classWeights: rule(
    '"balanced", or a number above 0 for some classes',
    v.union([v.literal("balanced"), recordOf(v.pipe(v.number(), v.finite(), v.gtValue(0)))]),
  ),
  edition: rule("1", v.literal(1)),
};

/** Refuses options that would have no effect. */
export function refuseOptions(options: DataOptions, names: readonly string[], reason: string): void {
  const given = Object.entries(options).find(([name, value]) => value !== undefined && names.includes(name));
  if (given) throw new TunebookError(`The data option "${given[0]}" does not apply ${reason}: leave it out`);
}

/** The readers' share of `options`. */
export function readOptions(options: DataOptions): ReadOptions {
  const { text, pair, label, completion, choices, values, encoding, delimiter, header, task } = options;
  const { context, system, messages, tokens, image, sheet, edition } = options;
  const names = [text, pair, label, completion, choices, values, context, system, messages, tokens, image]
    .flat().filter((name) => typeof name === "string")
    .filter((name) => !/^\d+$/.test(name));
  return {
    encoding,
    header,
    task,
    names,
    sheet,
    edition,
    delimiter: delimiter?.replace(/^(tab|\\t)$/, "\t"),
  };
}
