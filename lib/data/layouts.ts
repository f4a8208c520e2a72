/** Recognises the usual layouts of data sets, and asks where a reading would lose something. */
import { ask } from "./advice.ts";
import { cleanText, isBlank, listed, quoted } from "./cells.ts";
import { inferColumns, withoutGaps } from "./columns.ts";
import { endsInAnswer, isAnswers, isConversation } from "./conversations.ts";
import type { Columns } from "./dataset.ts";
import {
  COMPLETION_NAMES,
  LABEL_NAMES,
  NAMES,
  PAIR_NAMES,
  PICTURE_FILE,
  plainName,
  TEXT_NAMES,
} from "./names.ts";
import type { DataOptions } from "./options.ts";
import { mostly, type Profile, Roles } from "./roles.ts";
import { indicated } from "./several_labels.ts";
import { structured } from "./structured.ts";
import type { Table } from "./table.ts";
import { findTags } from "./tag_columns.ts";

const namesOf = (profiles: Profile[]): string[] => profiles.map(({ name }) => name);
const holding = (roles: Roles, test: (cell: unknown) => boolean): Profile[] =>
  roles.free().filter(({ sample }) => mostly(sample, test));
const hasInput = ({ columns }: Roles): boolean => Boolean(columns.text || columns.values || columns.choices);

/** Whether the cells of one column nearly always hold those of another. */
function contains({ table }: Roles, outer: string, inner: string): boolean {
  const [a, b] = [outer, inner].map((name) => table.columns.indexOf(name));
  const flat = (cell: unknown): string => cleanText(cell).replace(/\\[n"]|[\s"]/g, "");
  const rows = table.rows.slice(0, 200).filter(({ cells }) => !isBlank(cells[b]));
  return mostly(rows, ({ cells }) => flat(cells[a]).includes(flat(cells[b])));
}

function refusePreferences(roles: Roles): void {
  const [chosen, rejected] = [NAMES.chosen, NAMES.rejected].map((names) => roles.named("completion", names));
  if (!chosen || !rejected || roles.columns.label || roles.columns.completion) return;
  const prompt = roles.columns.text ?? roles.named("text", NAMES.prompt);
  const turns = structured(roles.free().find(({ name }) => name === chosen)!.sample[0]);
  const whole = isConversation(turns) && (turns as unknown[]).length > 1;
  throw ask(`${roles.table.name} holds chosen and rejected answers, and preference training is not offered`, {
    "to train on the chosen ones": whole
      ? { messages: chosen }
      : prompt
      ? { completion: chosen }
      : { text: chosen, task: "language" },
  });
}

/** Finds a column of conversations. It may be a prompt whose answer has a column too. */
export function findConversation(roles: Roles, { task }: DataOptions): boolean {
  const { columns } = roles;
  const given = roles.all.find(({ name, sample }) => name === columns.text && mostly(sample, isConversation));
  if (given) [columns.messages, columns.text] = [given.name, undefined];
  if (!columns.messages && (hasInput(roles) || columns.label || (task && task !== "language"))) return false;
  const found = holding(roles, isConversation).filter(({ name }) =>
    !NAMES.rejected.includes(plainName(name))
  );
  columns.messages ??= roles.named("messages", [...NAMES.messages, ...NAMES.prompt], found) ??
    roles.only("messages", found.filter(({ name }) => plainName(name) !== "history"));
  if (!columns.messages) return false;
  const answered = mostly(
    roles.all.find(({ name }) => name === columns.messages)!.sample,
    endsInAnswer,
  );
  if (!answered) columns.completion ??= roles.named("completion", COMPLETION_NAMES);
  columns.system ??= roles.named("system", NAMES.system, roles.free("text"));
  return true;
}

/** Finds a column of the names of pictures, which beside a real text is only an attachment. */
export function findPictureColumn(roles: Roles): void {
  if (hasInput(roles) || roles.columns.image) return;
  const files = holding(roles, (cell) => typeof cell === "string" && PICTURE_FILE.test(cell.trim()));
  const [text] = roles.free("text").filter((one) => one.prose && !files.includes(one));
  if (files.length && text) {
    throw ask(`${roles.table.name} has both pictures and texts`, {
      "for the pictures": { image: files[0].name },
      "for the texts": { text: text.name },
    });
  }
  roles.columns.image = roles.only("image", files);
}

/** Sets aside a column that is the prompt and its answer already joined, and finds answers that come in lists. */
function findAnswers(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles;
  const open = !columns.label && !columns.completion && (!task || task === "language");
  if (open && !roles.named("choices", ["choices", "options"]) && !roles.named("label", ["label"])) {
    columns.completion = roles.named("completion", ["answers", "answer"], holding(roles, isAnswers));
  }
  const target = columns.completion ?? columns.label ??
    roles.named("completion", [...COMPLETION_NAMES, "label"]);
  const texts = roles.free("text").filter(({ name }) => name !== target);
  for (const whole of target ? texts : []) {
    const parts = texts.filter((part) => part !== whole && part.prose && part.letters < whole.letters);
    if (contains(roles, whole.name, target!) && parts.some(({ name }) => contains(roles, whole.name, name))) {
      roles.setAside(whole.name);
    }
  }
  if (target) columns.system ??= systemColumn(roles, target);
}

function systemColumn(roles: Roles, target: string): string | undefined {
  const generated = roles.columns.completion ||
    roles.free("text").some(({ name, repeats }) =>
      name === target && !repeats && plainName(name) !== "label"
    );
  return generated ? roles.named("system", NAMES.system, roles.free("text")) : undefined;
}

/** Two texts with no usual names are a pair if there is a label, and otherwise perhaps a prompt and its answer. */
function findUnnamedTexts(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles, usual = [...TEXT_NAMES, ...PAIR_NAMES.flat()];
  const free = roles.free("text").filter(({ prose }) => prose);
  if (hasInput(roles) || columns.image || free.some(({ name }) => usual.includes(plainName(name)))) return;
  const targets = [...LABEL_NAMES, ...COMPLETION_NAMES];
  const texts = free.filter(({ name }) => !targets.includes(plainName(name)));
  if (texts.length !== 2 || columns.completion || columns.pair) return;
  const [first, second] = namesOf(texts);
  const labelled = columns.label ||
    roles.free("number", "text").some((one) => !one.prose && (one.repeats || one.kind === "number"));
  if (labelled && task !== "language") [columns.text, columns.pair] = [first, second];
  else if (free.length === 2 && !texts.some(({ repeats }) => repeats)) {
    throw ask(`${roles.table.name} has two texts and no label`, {
      [`to generate ${quoted(second)}`]: { text: first, completion: second },
      [`to generate ${quoted(first)}`]: { text: second, completion: first },
    });
  }
}

/** Finds a column of 0 and 1 for each class. Beside numeric inputs they would more likely be features. */
function findIndicators(roles: Roles, { task }: DataOptions): void {
  const { columns } = roles;
  if (columns.label || columns.completion || columns.indicators) return;
  if ((task && task !== "multilabel" && task !== "classification") || roles.named("label", LABEL_NAMES)) {
    return;
  }
  const marks = holding(roles, (cell) => indicated(cell) !== undefined).filter(({ kind }) => kind !== "id");
  const read = columns.text || columns.image ||
    roles.free("text").some((one) => !marks.includes(one) && !one.repeats);
  if (marks.length < 2 || !read) return;
  if (marks.length === 2 && !task) {
    const [a, b] = namesOf(marks);
    throw ask(`Cannot tell which of ${listed([a, b])} in ${roles.table.name} is the label`, {
      "for both": { label: [a, b] },
      "for the first": { label: a },
      "for the second": { label: b },
    });
  }
  columns.indicators = namesOf(marks);
}

/** Adds the columns that usual layouts make part of the input, such as Dolly's context and WiC's word. */
function addContext(roles: Roles): void {
  const { columns } = roles;
  const names = columns.completion
    ? NAMES.context
    : columns.choices
    ? ["question", "asksfor"]
    : columns.pair
    ? ["word"]
    : [];
  for (const { name } of roles.free("text").filter(({ name }) => names.includes(plainName(name)))) {
    if (columns.pair) (columns.context ??= []).push(name);
    else columns.pair = name;
  }
  if (columns.completion) columns.messages ??= roles.named("messages", ["history"], roles.free("list"));
}

function askAboutLeftOut(roles: Roles): void {
  const { text, pair, context = [], messages, label, completion } = roles.columns;
  const used = [text, pair, messages, completion].filter((name) => name !== undefined);
  const left = roles.free("text").filter(({ name, prose, repeats, words }) =>
    prose && (!repeats || words >= 6) && !used.some((other) => contains(roles, other, name))
  );
  if (!left.length) return;
  const answer = label && namesOf(left).find((name) => COMPLETION_NAMES.includes(plainName(name)));
  const kept = text ? { text, pair, ...context.length > 0 && { context } } : { messages };
  throw ask(`The text in ${listed(namesOf(left))} of ${roles.table.name} would be left out`, {
    ...answer && { [`to generate ${quoted(answer)}`]: { ...kept, completion: answer } },
    ...text && { "to read it too": { ...kept, context: [...namesOf(left), ...context] } },
    ...!text && { "to make it the system prompt": { ...kept, system: left[0].name } },
    "to leave it out": kept,
  });
}

/** Finds each column's role. Once the user has named the input, nothing is added to it and nothing is asked. */
export function findColumns(table: Table, options: DataOptions): Columns {
  const roles = new Roles(table, options), { columns } = roles;
  if (options.edition === 1) return inferColumns(roles, options);
  const chosen = hasInput(roles) || Boolean(columns.messages || columns.image);
  refusePreferences(roles);
  if (findTags(roles, options)) return withoutGaps(columns);
  if (findConversation(roles, options)) {
    if (!chosen) askAboutLeftOut(roles);
    return withoutGaps(columns);
  }
  findPictureColumn(roles);
  findAnswers(roles, options);
  findIndicators(roles, options);
  findUnnamedTexts(roles, options);
  inferColumns(roles, { ...options, text: columns.text });
  if (!chosen && columns.text) {
    addContext(roles);
    askAboutLeftOut(roles);
  }
  return withoutGaps(columns);
}
