import { lookUp, TunebookError } from "../base/errors.ts";
import { isRecord, quoted } from "./cells.ts";
import type { Dataset, TaskKind } from "./dataset.ts";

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
  /** A name that `TextDecoder` knows. A byte-order mark overrides it. */
  encoding?: string;
  /** One character, or "tab". */
  delimiter?: string;
  /** Whether a delimited file has a row of column names. */
  header?: boolean;
}

/** How to read, split and present a source. */
export interface DataOptions extends SourceOptions {
  /** The column of classes or numbers to predict, by name or position. */
  label?: Column;
  /** The column of text to generate. */
  completion?: Column;
  /** "classification", "choice", "regression" or "language". */
  task?: TaskKind;
  /** The classes in order. By default, those found, sorted. */
  labels?: string[];
  /** The shape of each example's values. */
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
}

/** What the file readers need to know. */
export interface ReadOptions extends Pick<DataOptions, "encoding" | "delimiter" | "header" | "task"> {
  /** Column names to expect beside the usual ones, by which a header is recognised. */
  names?: string[];
  /** Read plain text line by line, and not as passages. */
  byLine?: boolean;
}

/** What an option must be, and the test of it. */
export type Rule = [wanted: string, holds: (value: unknown) => boolean];

const isText = (value: unknown): value is string => typeof value === "string" && value.trim() !== "";
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0;
const isColumn = (value: unknown): boolean => isText(value) || isCount(value);
const listOf = (holds: Rule[1]) => (value: unknown): boolean =>
  Array.isArray(value) && value.length > 0 && value.every(holds);
const isPerClass = (value: unknown): boolean =>
  listOf(isText)(isRecord(value) ? Object.values(value) : value);

function isEncoding(value: unknown): boolean {
  try {
    return isText(value) && Boolean(new TextDecoder(value));
  } catch {
    return false;
  }
}

const COLUMN: Rule = ["a column's name, or its position from 1", isColumn];
const COLUMNS: Rule = [
  "a column or a list of columns",
  (value) => isColumn(value) || listOf(isColumn)(value),
];
const SEED: Rule = ["a whole number", Number.isSafeInteger];
const TASKS: Record<TaskKind, true> = {
  classification: true,
  choice: true,
  regression: true,
  language: true,
};

export const SOURCE_RULES: Record<keyof SourceOptions, Rule> = {
  text: COLUMN,
  pair: COLUMN,
  choices: COLUMNS,
  values: COLUMNS,
  encoding: ['an encoding such as "utf-8", "windows-1251" or "shift_jis"', isEncoding],
  delimiter: [
    'one character or "tab"',
    (value) => typeof value === "string" && /^([^"\r\n]|tab|\\t)$/.test(value),
  ],
  header: ["true or false", (value) => typeof value === "boolean"],
};

export const DATA_RULES: Record<keyof DataOptions, Rule> = {
  ...SOURCE_RULES,
  label: COLUMN,
  completion: COLUMN,
  task: ["the name of a task", (value) => isText(value) && lookUp("task", value, TASKS)],
  labels: ["a list of class names", listOf((value) => isText(value) || Number.isFinite(value))],
  shape: ["a list of sizes", listOf(isCount)],
  test: ["a path or an array of rows", (value) => isText(value) || Array.isArray(value)],
  holdout: [
    "a share between 0 and 1, or a number of examples",
    (value) => isCount(value) || (typeof value === "number" && value > 0 && value < 1),
  ],
  splitSeed: SEED,
  shots: ["a whole number above 0", isCount],
  shotSeed: SEED,
  descriptions: ["a sentence for each class", isPerClass],
  prompt: [
    "a template, or { template, words }",
    (value) =>
      isText(value) || (isRecord(value) && isText(value.template) &&
        Object.entries(value).every(([key, part]) =>
          key === "template" || (key === "words" && isPerClass(part))
        )),
  ],
};

/** Refuses an unknown option, and a value of the wrong kind. */
export function checkOptions(options: unknown, rules: Record<string, Rule>): void {
  if (!isRecord(options)) throw new TunebookError(`Data options must be an object, not ${quoted(options)}`);
  for (const [name, value] of Object.entries(options)) {
    const [wanted, holds] = lookUp("data option", name, rules);
    if (value === undefined || holds(value)) continue;
    const found = typeof value === "string" || (typeof value === "object" && value)
      ? quoted(value)
      : String(value);
    throw new TunebookError(`The data option "${name}" must be ${wanted}, not ${found}`);
  }
}

/** Refuses options that would have no effect. */
export function refuseOptions(options: DataOptions, names: readonly string[], reason: string): void {
  const given = Object.entries(options).find(([name, value]) => value !== undefined && names.includes(name));
  if (given) throw new TunebookError(`The data option "${given[0]}" does not apply ${reason}: leave it out`);
}

/** The readers' share of `options`. */
export function readOptions(options: DataOptions): ReadOptions {
  const { text, pair, label, completion, choices, values, encoding, delimiter, header, task } = options;
  const names = [text, pair, label, completion, choices, values].flat().filter(isText)
    .filter((name) => !/^\d+$/.test(name));
  return { encoding, header, task, names, delimiter: delimiter?.replace(/^(tab|\\t)$/, "\t") };
}
