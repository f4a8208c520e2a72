/** The flags that say how to read data, and what `tune` and `predict` share. */
import { TunebookError, unknownName } from "../base/errors.ts";
import { oneLine } from "../cells/markup.ts";
import type { DataOptions, DataSource, SourceOptions } from "../data/options.ts";
import { type Briefing, briefingLines } from "../train/briefing.ts";
import type { RunSummary } from "../train/records.ts";
import { reportLines } from "../train/report.ts";
import { withFlags } from "./advice_flags.ts";
import type { Arguments } from "./command.ts";

/** How a file is written and which columns hold the input. */
export const SOURCE_FLAGS = {
  text: { type: "string", value: "COLUMN", help: "The column of texts, by name or position from 1" },
  pair: { type: "string", value: "COLUMN", help: "The column of second texts" },
  choices: { type: "string", value: "A[,B…]", help: "The columns of options to choose from" },
  values: { type: "string", value: "A[,B…]", help: "The columns of numeric input" },
  context: { type: "string", value: "A[,B…]", help: "Columns to put before the text, such as a title" },
  system: { type: "string", value: "COLUMN", help: "The column of system prompts" },
  messages: { type: "string", value: "COLUMN", help: "The column of conversations" },
  tokens: { type: "string", value: "COLUMN", help: "The column of words that each have a tag" },
  image: { type: "string", value: "COLUMN", help: "The column of the paths of pictures" },
  sheet: { type: "string", value: "NAME", help: "The sheet of a workbook" },
  encoding: { type: "string", value: "NAME", help: "The file's encoding, such as windows-1251" },
  delimiter: { type: "string", value: "CHAR", help: 'The character between cells, or "tab"' },
  header: { type: "boolean", help: "The first row names the columns" },
  "no-header": { type: "boolean", help: "The first row is data" },
} as const;

/** What is to be learnt, and how the rows are split. */
export const TRAINING_FLAGS = {
  label: {
    type: "string",
    value: "COLUMN",
    help: "The column of labels or targets; or A,B… with a column for each class",
  },
  completion: { type: "string", value: "COLUMN", help: "The column of texts to generate" },
  task: {
    type: "string",
    value: "KIND",
    help: "classification, choice, regression, language, multilabel or tokens",
  },
  labels: { type: "string", value: "A,B…", help: "The classes, in order" },
  describe: { type: "list", value: "CLASS=TEXT", help: "A sentence for a class; give one for each" },
  prompt: { type: "string", value: "TEMPLATE", help: 'A prompt such as "{text} It was {mask}."' },
  word: { type: "list", value: "CLASS=WORD", help: "The word that fills the prompt for a class" },
  shape: { type: "string", value: "C,H,W", help: "The shape of each row's values, or of pictures" },
  "no-chat-template": { type: "boolean", help: "Write prompts and conversations as plain text" },
  "class-weights": {
    type: "list",
    value: "CLASS=N",
    help: 'The weight of a class in the loss, or "balanced"',
  },
  test: { type: "string", value: "FILE", help: "Held-out rows" },
  holdout: { type: "string", value: "N", help: "The share or number of rows to hold out (a fifth)" },
  "split-seed": { type: "whole", help: "Seeds the split (0)" },
  shots: { type: "whole", min: 1, help: "Train on this many examples of each class" },
  "shot-seed": { type: "whole", help: "Seeds the choice of shots" },
} as const;

/** The items of "a, b". */
export function commaList(text: string): string[] {
  return text.split(",").map((item) => item.trim()).filter(Boolean);
}

/** Reads the `key=value` items of a repeated flag. */
export function pairs(flag: string, items: readonly string[]): Record<string, string> {
  const found = new Map<string, string>();
  for (const item of items) {
    const [, key, value] = /^\s*([^=]*[^=\s])\s*=(.*)$/s.exec(item) ?? [];
    if (!key) throw new TunebookError(`--${flag} needs key=value, not ${JSON.stringify(item)}`);
    if (found.has(key)) throw new TunebookError(`--${flag} gives "${key}" twice: keep one`);
    found.set(key, value.trim());
  }
  return Object.fromEntries(found);
}

/** What --data names, or the tasks of --tasks: all as NAME=DATA, or all under their own names. */
export function dataSource({ data, tasks }: { data?: string; tasks: string[] }): DataSource | undefined {
  if (tasks.length === 0) return data;
  if (data !== undefined) throw new TunebookError("--data and --tasks are both given: keep one");
  const named = tasks.some((task) => task.includes("=")), list = named ? tasks : tasks.flatMap(commaList);
  if (list.length < 2) throw new TunebookError("--tasks names one task: add another, or use --data");
  return { tasks: named ? pairs("tasks", list) : list };
}

/** An object without its undefined members. */
export function defined<T extends object>(values: T): T {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as T;
}

/** A number where the text is one. Otherwise the text stays, for the option's own check to quote. */
export function numeric(text: string): number {
  return (Number.isNaN(Number(text)) ? text : Number(text)) as number;
}

export function sourceOptions(flags: Arguments<typeof SOURCE_FLAGS>["flags"]): SourceOptions {
  const { text, pair, choices, values, encoding, delimiter, header, "no-header": headless } = flags;
  const { system, messages, tokens, image, sheet } = flags;
  if (header && headless) throw new TunebookError("--header and --no-header are both given: keep one");
  const columns = (list?: string): string | string[] | undefined =>
    list?.includes(",") ? commaList(list) : list;
  return defined({
    text,
    pair,
    choices: columns(choices),
    values: columns(values),
    context: columns(flags.context),
    ...{ system, messages, tokens, image, sheet },
    encoding,
    delimiter,
    header: header || headless ? header : undefined,
  });
}

function classWeights(items: string[]): DataOptions["classWeights"] {
  if (items.length === 0) return undefined;
  if (items.length === 1 && !items[0].includes("=")) return items[0] as "balanced";
  // A comma parts two weights only where it follows one, since a class may have commas in its name.
  const given = pairs("class-weights", items.flatMap((item) => item.split(/(?<==[\d.e+-]+),(?=.*=)/)));
  return Object.fromEntries(Object.entries(given).map(([label, weight]) => [label, numeric(weight)]));
}

export function dataOptions(
  flags: Arguments<typeof SOURCE_FLAGS>["flags"] & Partial<Arguments<typeof TRAINING_FLAGS>["flags"]>,
): DataOptions {
  const { label, completion, task, labels, describe = [], prompt, word = [], shape, test, holdout, shots } =
    flags;
  if (word.length > 0 && !prompt) throw new TunebookError("--word needs a prompt to fill: add --prompt");
  return defined({
    ...sourceOptions(flags),
    label,
    completion,
    task: task as DataOptions["task"],
    labels: labels === undefined ? undefined : commaList(labels),
    descriptions: describe.length > 0 ? pairs("describe", describe) : undefined,
    prompt: word.length > 0 ? { template: prompt!, words: pairs("word", word) } : prompt,
    shape: shape === undefined ? undefined : commaList(shape).map(numeric),
    chatTemplate: flags["no-chat-template"] ? false : undefined,
    classWeights: classWeights(flags["class-weights"] ?? []),
    test,
    holdout: holdout === undefined ? undefined : numeric(holdout),
    splitSeed: flags["split-seed"],
    shots,
    shotSeed: flags["shot-seed"],
  });
}

/** Makes paths mean what the user meant: `deno task` moves to the project's folder, and notes where it began. */
export function enterUsersFolder(): void {
  Deno.chdir(Deno.env.get("INIT_CWD") || ".");
}

/** Tells the user something on standard error. It may quote their data, which must not steer the terminal. */
export function tell(line: string): void {
  console.error(oneLine(line));
}

/** Reads a repeated `[METHOD.]KEY=VALUE`, and gives the share of one method, or with none the shared part. */
export function byMethod<T>(
  flag: string,
  items: string[],
  methods: string[],
  read: (text: string) => T,
): (method?: string) => Record<string, T> {
  const given = Object.entries(pairs(flag, items)).map(([key, text]) => {
    const dot = key.indexOf("."), owner = dot < 0 ? undefined : key.slice(0, dot);
    if (owner !== undefined && !methods.includes(owner)) {
      throw unknownName(`method in --${flag},`, owner, methods);
    }
    return { owner, entry: [key.slice(dot + 1), read(text)] };
  });
  return (method) =>
    Object.fromEntries(given.filter(({ owner }) => owner === method).map(({ entry }) => entry));
}

const told = new Set<string>();

/** Tells what was understood of the data. The example is the user's own text, and stays as it is. */
export function tellBriefing(briefing: Briefing): void {
  for (const line of reportLines(briefing.report)) told.add(line);
  for (const line of briefingLines(briefing)) tell(line.startsWith("Example") ? line : withFlags(line));
}

/** Tells what was inferred about the data, dropped or cut, unless it has been told. */
export function tellReports(runs: readonly Pick<RunSummary, "report">[]): void {
  for (const line of runs.flatMap(({ report }) => report ? reportLines(report) : [])) {
    if (!told.has(line)) tell(withFlags(line));
    told.add(line);
  }
}
