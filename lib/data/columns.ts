import { TunebookError, unknownName } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { sum } from "../base/statistics.ts";
import { cleanText, isBlank, isList, isNumber, listed } from "./cells.ts";
import type { Columns } from "./dataset.ts";
import {
  CHOICE_NAME,
  CHOICES_NAMES,
  COMPLETION_NAMES,
  ID_NAMES,
  LABEL_NAMES,
  PAIR_NAMES,
  plainName,
  TEXT_NAMES,
  VALUES_NAMES,
} from "./names.ts";
import type { Column, DataOptions } from "./options.ts";
import type { Table } from "./table.ts";

/** What a column's content looks like. */
interface Profile {
  name: string;
  kind: "empty" | "list" | "nested" | "id" | "number" | "text";
  /** Whether it has few values, each repeated. */
  repeats: boolean;
  /** The mean number of letters, and of words, in a cell. */
  letters: number;
  words: number;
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
  return { name, kind, repeats, letters: mean(/\p{L}/gu), words: mean(/\S+/g) };
}

/** The table's own name for a column, if it has it. */
export function findColumn(table: Table, wanted: Column): string | undefined {
  if (typeof wanted === "number") return table.columns[wanted - 1];
  return table.columns.find((column) => column === wanted) ??
    table.columns.find((column) => plainName(column) === plainName(wanted)) ??
    (/^\d+$/.test(wanted) ? table.columns[Number(wanted) - 1] : undefined);
}

function givenColumns(table: Table, options: DataOptions): Columns {
  const one = (wanted: Column): string => {
    const column = findColumn(table, wanted);
    if (column !== undefined) return column;
    if (typeof wanted === "string") throw unknownName(`column of ${table.name},`, wanted, table.columns);
    throw new TunebookError(`There is no column ${wanted} in ${table.name}: it has ${table.columns.length}`);
  };
  const columns: Columns = {};
  for (const role of ["text", "pair", "label", "completion"] as const) {
    if (options[role] !== undefined) columns[role] = one(options[role]);
  }
  for (const role of ["choices", "values"] as const) {
    if (options[role] !== undefined) columns[role] = [options[role]].flat().map(one);
  }
  const all = Object.values(columns).flat();
  const twice = all.find((column, i) => all.indexOf(column) < i);
  if (twice) throw new TunebookError(`The column ${listed([twice])} is given twice: give each role its own`);
  return columns;
}

/** Assigns roles to the columns that have none yet. */
class Roles {
  readonly columns: Columns;
  readonly #profiles: Profile[];

  constructor(readonly table: Table, options: DataOptions) {
    this.columns = givenColumns(table, options);
    this.#profiles = table.columns.map((name, index) => profile(table, name, index));
  }

  free(...kinds: Profile["kind"][]): Profile[] {
    const taken = new Set(Object.values(this.columns).flat());
    return this.#profiles.filter(({ name, kind }) =>
      !taken.has(name) && (!kinds.length || kinds.includes(kind))
    );
  }

  /** The candidate with the earliest of `names`. */
  named(role: string, names: string[], candidates = this.free()): string | undefined {
    const spelled = (wanted: string): Profile[] =>
      candidates.filter(({ name }) => plainName(name.replace(/ \(\d+\)$/, "")) === wanted);
    return this.only(role, names.map(spelled).find((found) => found.length) ?? []);
  }

  only(role: string, candidates: Profile[]): string | undefined {
    if (candidates.length <= 1) return candidates[0]?.name;
    throw new TunebookError(
      `Cannot tell which of ${
        listed(candidates.map(({ name }) => name))
      } in ${this.table.name} is the ${role}: ` +
        `name it with the data option "${role}"`,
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

function inputsByName(roles: Roles, { task, text }: DataOptions): void {
  const { columns } = roles;
  if (columns.values) return;
  if (!task || task === "choice") {
    const list = roles.named("choices", CHOICES_NAMES, roles.free("list", "text"));
    const each = roles.free().map(({ name }) => name).filter((name) => CHOICE_NAME.test(plainName(name)));
    // Bare letters name options only beside a question.
    const asked = each.some((name) => name.length > 1) || text || roles.named("text", TEXT_NAMES);
    columns.choices ??= list ? [list] : each.length > 1 && asked ? each : undefined;
  }
  if (text !== undefined) return;
  // A "question" that is only ever "cause" or "effect" is no input.
  const varied = roles.free("text").filter(({ name, repeats, words }) =>
    !repeats || words > 1 || plainName(name) === "text"
  );
  const pair = PAIR_NAMES.map((names) => names.map((name) => roles.named("text", [name], varied)))
    .find(([first, second]) => first && second);
  if (pair && !columns.pair) [columns.text, columns.pair] = pair;
  columns.text ??= roles.named(
    "text",
    [...TEXT_NAMES, ...PAIR_NAMES.map(([first]) => first)],
    varied,
  );
  columns.text ??= roles.named("text", ["text"], roles.free("number"));
  const values = columns.text ? undefined : roles.named("values", VALUES_NAMES, roles.free("list"));
  if (values) columns.values = [values];
}

function inputsByContent(roles: Roles): void {
  const { columns } = roles;
  if (columns.text || columns.values) return;
  const texts = roles.free("text").sort((a, b) => b.letters - a.letters);
  const rivals = texts.filter((other, i) =>
    i === 0 || (other.letters > texts[0].letters / 3 && other.words >= 3 && !other.repeats)
  );
  columns.text = roles.only("text", rivals);
  if (columns.text) return;
  const numbers = roles.free("number").map(({ name }) => name);
  if (!numbers.length || !columns.label) throw roles.missing("text");
  columns.values = numbers;
}

function targetByName(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles;
  if (columns.label || columns.completion) return;
  const prose = roles.free("text").filter(({ repeats }) => task === "language" || (!task && !repeats));
  const completion = columns.choices ? undefined : roles.named("completion", COMPLETION_NAMES, prose);
  if (task !== "language") {
    const names = [...LABEL_NAMES, ...COMPLETION_NAMES];
    const candidates = roles.free().filter(({ name, kind }) => name !== completion && kind !== "empty");
    // Beside a completion, a "category" is only a remark on the row.
    columns.label = roles.named("label", completion ? names.slice(0, 2) : names, candidates) ??
      (completion ? undefined : roles.named("label", ["label"]));
  }
  if (!columns.label) columns.completion = completion;
}

function labelByContent(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles;
  if (columns.label || columns.completion || task === "language") return;
  const classes = task === "regression" ? [] : roles.free("number", "text").filter(({ repeats }) => repeats);
  columns.label = roles.only("label", classes.length ? classes : roles.free("number"));
  // Text alone is for language modelling. Beside other content, the label has more likely been missed.
  if (!columns.label && (task || columns.choices || columns.values || roles.free("text", "list").length)) {
    throw new TunebookError(`${roles.missing("label").message}, or set "task" to language`);
  }
}

function withoutGaps(columns: Columns): Columns {
  return Object.fromEntries(Object.entries(columns).filter(([, column]) => column !== undefined));
}

/** Finds the inputs and the target: as given, then by name, then by content. */
export function inferColumns(table: Table, options: DataOptions): Columns {
  const roles = new Roles(table, options);
  inputsByName(roles, options);
  targetByName(roles, options);
  inputsByContent(roles);
  labelByContent(roles, options);
  return withoutGaps(roles.columns);
}

/**
 * Finds, in another table, the inputs that were `known` in training, and with `target` its label or completion.
 * Where their names are absent they are inferred afresh.
 */
export function matchColumns(table: Table, known: Columns, options: DataOptions, target: boolean): Columns {
  const hints: DataOptions = {};
  const taken = Object.values(givenColumns(table, options)).flat();
  // A position in one file says nothing of another with a different layout.
  const present = (name: string): boolean => {
    const column = findColumn(table, name);
    return column !== undefined && !taken.includes(column) && (target || !/^column \d+$/.test(name));
  };
  for (const role of ["text", "pair", "label", "completion", "choices", "values"] as const) {
    const names = [known[role] ?? []].flat();
    if (names.length && names.every(present)) Object.assign(hints, { [role]: known[role] });
  }
  const given = { ...hints, ...withoutGaps(options as Columns) } as DataOptions;
  const roles = new Roles(table, given);
  const { columns } = roles;
  inputsByName(roles, {
    ...given,
    task: known.choices ? "choice" : known.text ? "classification" : undefined,
  });
  if (known.pair && !columns.pair && !columns.text && roles.free("text").length === 2) {
    [columns.text, columns.pair] = roles.free("text").map(({ name }) => name);
  }
  if (known.values && !columns.values) throw roles.missing("values");
  if (table.columns.length === 1 && !columns.values) columns.text = table.columns[0];
  inputsByContent(roles);
  if (known.text && !known.pair && !options.pair) delete columns.pair;
  if (target && (known.label || known.completion)) {
    targetByName(roles, { task: known.label ? "classification" : "language" });
    if (known.label) labelByContent(roles, { task: "classification" });
  }
  const needed = ["text", "pair", "choices", ...target ? ["label", "completion"] as const : []] as const;
  const absent = needed.find((role) => known[role] && !columns[role]);
  if (absent) throw roles.missing(absent);
  if (!target) [columns.label, columns.completion] = [undefined, undefined];
  return withoutGaps(columns);
}

/** Says which columns are read, and which are not. */
export function describeColumns(table: Table, columns: Columns): string {
  const used = Object.values(columns).flat();
  const unused = table.columns.filter((column) => !used.includes(column));
  const roles = Object.entries(columns).map(([role, names]) => `${role} from ${listed([names].flat())}`);
  return `Took ${roles.join(", ")}${unused.length ? `; left out ${listed(unused)}` : ""}`;
}
