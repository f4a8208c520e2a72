/** What each column looks like, and which have been given a role. */
import { TunebookError, unknownName } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { sum } from "../base/statistics.ts";
import { ask } from "./advice.ts";
import { cleanText, isBlank, isList, isNumber, listed, quoted } from "./cells.ts";
import type { Columns } from "./dataset.ts";
import { ID_NAMES, plainName } from "./names.ts";
import type { Column, DataOptions } from "./options.ts";
import type { Table } from "./table.ts";

/** What a column's content looks like. */
export interface Profile {
  name: string;
  kind: "empty" | "list" | "nested" | "id" | "number" | "text";
  /** Whether it has few values, each repeated. */
  repeats: boolean;
  /** The mean number of letters, and of words, in a cell. */
  letters: number;
  words: number;
  /** Whether it is running text, and not names, dates or addresses. */
  prose: boolean;
  /** Its first few cells that are not blank. */
  sample: unknown[];
}

/** Whether there are items, and nearly all pass a test. */
export function mostly<T>(items: readonly T[], test: (item: T) => boolean): boolean {
  return items.length > 0 && items.filter(test).length >= 0.8 * items.length;
}

/** A word, or two characters of a script that has no spaces. */
const WORD =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]{1,2}|[\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}]{1,5}|(?<!\S)\S?\p{L}\S*/gu;

/** The number of words in the start of a text, in any script. */
export function countWords(text: string): number {
  return text.slice(0, 500).match(WORD)?.length ?? 0;
}

const SAMPLE = 2000;

function profile(table: Table, name: string, index: number): Profile {
  // Sampled across the file, which may be sorted by class.
  const stride = Math.ceil(table.rows.length / Math.min(SAMPLE, 200_000 / table.columns.length));
  const cells = table.rows.filter((_, i) => i % stride === 0).map((row) => row.cells[index])
    .filter((cell) => !isBlank(cell));
  const texts = cells.filter((cell) => !isList(cell)).map((cell) => cleanText(cell).toLowerCase());
  const distinct = new Set(texts).size;
  const mean = (pattern: RegExp): number =>
    sum(texts, (text) => text.slice(0, 500).match(pattern)?.length ?? 0) /
    (texts.length || 1);
  const numeric = texts.filter(isNumber).length >= 0.9 * texts.length;
  const counts = numeric && texts.length > 2 && texts.every((text) => /^\d+$/.test(text)) &&
    distinct === texts.length;
  const kind = !cells.length
    ? "empty"
    : cells.some(isList)
    ? "list"
    : cells.some(isRecord)
    ? "nested"
    : ID_NAMES.includes(plainName(name)) || /[ _.-]id$/i.test(name) || (counts && /^column \d+$/.test(name))
    ? "id"
    : numeric
    ? "number"
    : "text";
  const repeats = distinct > 1 && distinct <= (texts.length < 20 ? texts.length - 1 : texts.length / 2);
  const letters = mean(/\p{L}/gu);
  const prose = kind === "text" && sum(texts, countWords) >= 3 * texts.length && letters > 2 * mean(/\d/g);
  return { name, kind, repeats, letters, words: mean(/\S+/g), prose, sample: cells.slice(0, 50) };
}

/** The table's own name for a column, if it has it. */
export function findColumn(table: Table, wanted: Column): string | undefined {
  if (typeof wanted === "number") return table.columns[wanted - 1];
  return table.columns.find((column) => column === wanted) ??
    table.columns.find((column) => plainName(column) === plainName(wanted)) ??
    (/^\d+$/.test(wanted) ? table.columns[Number(wanted) - 1] : undefined);
}

/** The columns that the user named. */
export function givenColumns(table: Table, options: DataOptions): Columns {
  const one = (wanted: Column): string => {
    const column = findColumn(table, wanted);
    if (column !== undefined) return column;
    if (typeof wanted === "string") throw unknownName(`column of ${table.name},`, wanted, table.columns);
    throw new TunebookError(`There is no column ${wanted} in ${table.name}: it has ${table.columns.length}`);
  };
  const columns: Columns = {};
  for (const role of ["text", "pair", "completion", "system", "messages", "tokens", "image"] as const) {
    if (options[role] !== undefined) columns[role] = one(options[role]);
  }
  // A command gives several label columns as one text, which may also be a single column's name.
  const { label = [] } = options, whole = typeof label !== "string" || findColumn(table, label) !== undefined;
  const labels = (whole ? [label].flat() : label.split(",").map((name) => name.trim())).map(one);
  if (labels.length > 1) columns.indicators = labels;
  else if (labels.length) columns.label = labels[0];
  for (const role of ["choices", "values", "context"] as const) {
    if (options[role] !== undefined) columns[role] = [options[role]].flat().map(one);
  }
  const all = Object.values(columns).flat();
  const twice = all.find((column, i) => all.indexOf(column) < i);
  if (twice) throw new TunebookError(`The column ${listed([twice])} is given twice: give each role its own`);
  return columns;
}

/** Assigns roles to the columns that have none yet. */
export class Roles {
  readonly columns: Columns;
  readonly all: Profile[];
  readonly #aside: string[] = [];

  constructor(readonly table: Table, options: DataOptions) {
    this.columns = givenColumns(table, options);
    this.all = table.columns.map((name, index) => profile(table, name, index));
  }

  /** Keeps a column from every role. */
  setAside(name: string): void {
    this.#aside.push(name);
  }

  free(...kinds: Profile["kind"][]): Profile[] {
    const taken = new Set([...Object.values(this.columns).flat(), ...this.#aside]);
    return this.all.filter(({ name, kind }) => !taken.has(name) && (!kinds.length || kinds.includes(kind)));
  }

  /** The candidate with the earliest of `names`. */
  named(role: string, names: string[], candidates = this.free()): string | undefined {
    const spelled = (wanted: string): Profile[] =>
      candidates.filter(({ name }) => plainName(name.replace(/ \(\d+\)$/, "")) === wanted);
    return this.only(role, names.map(spelled).find((found) => found.length) ?? []);
  }

  only(role: string, candidates: Profile[]): string | undefined {
    if (candidates.length <= 1) return candidates[0]?.name;
    const names = candidates.map(({ name }) => name);
    throw ask(
      `Cannot tell which of ${listed(names)} in ${this.table.name} is the ${JSON.stringify(role)}`,
      Object.fromEntries(names.slice(0, 6).map((name) => [`for ${quoted(name)}`, { [role]: name }])),
    );
  }

  missing(role: string): TunebookError {
    const empty = this.free("empty").map(({ name }) => name);
    return new TunebookError(
      `Found no ${role} among the columns of ${this.table.name} (${listed(this.table.columns)}` +
        `${empty.length ? `; nothing is in ${listed(empty)}` : ""}): ` +
        `name it with the data option "${role}"`,
    );
  }
}
