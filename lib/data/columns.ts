import { ask } from "./advice.ts";
import { cleanText, listed } from "./cells.ts";
import { isConversation } from "./conversations.ts";
import type { Columns } from "./dataset.ts";
import {
  CHOICE_NAME,
  CHOICES_NAMES,
  COMPLETION_NAMES,
  LABEL_NAMES,
  NAMES,
  PAIR_NAMES,
  PICTURE_FILE,
  plainName,
  TEXT_NAMES,
  VALUES_NAMES,
} from "./names.ts";
import type { DataOptions } from "./options.ts";
import { findColumn, givenColumns, mostly, type Profile, Roles } from "./roles.ts";
import type { Table } from "./table.ts";

function inputsByName(roles: Roles, { task, text }: DataOptions): void {
  const { columns } = roles;
  if (columns.values || columns.image) return;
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
  if (columns.text || columns.values || columns.image) return;
  const texts = roles.free("text").sort((a, b) => b.letters - a.letters);
  const rivals = texts.filter((other, i) =>
    i === 0 || (other.letters > texts[0].letters / 3 && other.words >= 3 && !other.repeats)
  );
  columns.text = roles.only("text", rivals);
  if (columns.text) return;
  const numbers = roles.free("number").map(({ name }) => name);
  if (!numbers.length || !(columns.label || columns.indicators)) throw roles.missing("text");
  columns.values = numbers;
}

function targetByName(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles;
  if (columns.label || columns.completion || columns.indicators) return;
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
  if (columns.label || columns.completion || columns.indicators || task === "language") return;
  const classes = task === "regression" ? [] : roles.free("number", "text").filter(({ repeats }) => repeats);
  columns.label = roles.only("label", classes.length ? classes : roles.free("number"));
  // Text alone is for language modelling. Beside other content, the label has more likely been missed.
  if (!columns.label && (task || !columns.text || columns.choices || roles.free("text", "list").length)) {
    const { message } = roles.missing("label"), { text } = columns;
    if (!text || columns.choices) throw roles.missing("label");
    const [answer] = roles.free("text");
    throw ask(`${message}. Otherwise`, {
      ...answer && { [`to generate ${listed([answer.name])}`]: { text, completion: answer.name } },
      [`to model ${listed([text])} alone`]: { text, task: "language" },
    });
  }
}

/** Columns without the roles that have none. */
export function withoutGaps(columns: Columns): Columns {
  return Object.fromEntries(Object.entries(columns).filter(([, column]) => column !== undefined));
}

/** Finds the inputs and the target: as given, then by name, then by content. */
export function inferColumns(roles: Roles, options: DataOptions): Columns {
  inputsByName(roles, options);
  targetByName(roles, options);
  inputsByContent(roles);
  labelByContent(roles, options);
  return withoutGaps(roles.columns);
}

const NO_TARGETS: Columns = { label: undefined, completion: undefined, indicators: undefined };

/** Finds inputs that are no plain text: conversations, words or pictures. A language model takes either kind. */
function findUnusual(roles: Roles, known: Columns, target: boolean): boolean {
  const { columns } = roles;
  const holding = (test: (cell: unknown) => boolean): Profile[] =>
    roles.free().filter(({ sample }) => mostly(sample, test));
  if (known.image) {
    columns.image ??= roles.only("image", holding((cell) => PICTURE_FILE.test(cleanText(cell))));
    if (!columns.image) throw roles.missing("image");
  } else if (known.tokens && !columns.text) {
    columns.tokens ??= roles.named("tokens", NAMES.tokens);
    if (target && !columns.tokens) throw roles.missing("tokens");
  } else if ((known.messages || known.completion) && !columns.text) {
    columns.messages ??= roles.only("messages", holding(isConversation));
  }
  return Boolean(columns.image || columns.tokens || columns.messages && !columns.text);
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
  for (const role of Object.keys(known) as (keyof Columns)[]) {
    const names = [known[role] ?? []].flat();
    if (role === "template" || !names.length || !names.every(present)) continue;
    Object.assign(hints, { [role === "indicators" ? "label" : role]: known[role] });
  }
  const given = { ...hints, ...withoutGaps(options as Columns) } as DataOptions;
  const roles = new Roles(table, given);
  const { columns } = roles;
  if (findUnusual(roles, known, target)) {
    if (target && known.indicators && !columns.indicators) throw roles.missing("label");
    if (target && known.label) {
      targetByName(roles, { task: "classification" });
      if (!columns.label) throw roles.missing("label");
    }
    return withoutGaps(target ? columns : { ...columns, ...NO_TARGETS });
  }
  inputsByName(roles, {
    ...given,
    task: known.choices ? "choice" : !known.values ? "classification" : undefined,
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
  // A prompt's second part is often empty, and so may be absent.
  const absent = needed.find((role) =>
    known[role] && !columns[role] && !(role === "pair" && known.completion)
  );
  if (absent) throw roles.missing(absent);
  if (known.context && !columns.context && !known.completion) throw roles.missing("context");
  if (target && known.indicators && !columns.indicators) throw roles.missing("label");
  return withoutGaps(target ? columns : { ...columns, ...NO_TARGETS });
}

/** Says which columns are read, and which are not. */
export function describeColumns(table: Table, columns: Columns): string {
  const used = Object.values(columns).flat();
  const unused = table.columns.filter((column) => !used.includes(column));
  const roles = Object.entries(columns).map(([role, names]) => `${role} from ${listed([names].flat())}`);
  return `Took ${roles.join(", ")}${unused.length ? `; left out ${listed(unused)}` : ""}`;
}
