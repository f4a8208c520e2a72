/** A table's rows as examples whose targets are still as the source spells them. */
import { cellText, cleanText, isNumber } from "./cells.ts";
import {
  conversationFault,
  firstAnswer,
  isAnswers,
  isConversation,
  readConversation,
  withUnscoredGreeting,
} from "./conversations.ts";
import type { Columns, DataReport, Example } from "./dataset.ts";
import { inputReader, joinPrompt, missingInput } from "./examples.ts";
import { type Labelled, labelText } from "./labels.ts";
import type { DataOptions } from "./options.ts";
import { type ClassReader, indicatedClasses } from "./several_labels.ts";
import { drop } from "./split.ts";
import { faultAt, type Row, type Table } from "./table.ts";
import { isSpans, itemsIn, tagSpans } from "./tags.ts";

/** How a source's labels are read. */
export interface LabelReading extends Pick<DataOptions, "edition" | "labels"> {
  /** Present where a cell holds several classes. */
  classes?: ClassReader;
  /** Whether the label column lists entities by their characters. */
  spans?: boolean;
}

/** Whether the label column of a text lists entities. */
export function hasSpans(table: Table, { text, label }: Columns): boolean {
  const index = table.columns.indexOf(label!);
  return text !== undefined && table.rows.some(({ cells }) => isSpans(cells[index]));
}

/** Gives an example its answer. One that follows a conversation is the only turn to be trained on. */
function addAnswer(example: Example, cell: unknown, place: string, listed: boolean): void {
  // The space that opens a completion is part of its first token.
  const completion = (listed ? firstAnswer(cell) : cellText(cell)).replace(/\r\n/g, "\n").trimEnd();
  const turns = listed && isConversation(cell) ? readConversation(cell, place) : undefined;
  if (!example.messages && !turns) return void (example.completion = completion);
  const { system, text } = example;
  const prompt = example.messages ??
    [...system ? [{ role: "system", content: system }] : [], { role: "user", content: text! }];
  example.messages = [
    ...prompt.map((turn) => turn.role === "assistant" ? { ...turn, weight: 0 } : turn),
    ...turns ?? [{ role: "assistant", content: completion.trimStart() }],
  ];
  delete example.text;
  delete example.system;
}

function rowReader(table: Table, columns: Columns, reading: LabelReading): (row: Row) => Labelled {
  const readInput = inputReader(table, columns);
  const [textAt, labelAt, answerAt] = [columns.text, columns.label, columns.completion].map((name) =>
    table.columns.indexOf(name!)
  );
  const classNames = columns.choices ? undefined : table.classNames?.get(columns.label!);
  // An answer that is JSON is text to be generated, unless its column's name says that it lists answers.
  const listed = reading.edition !== 1 &&
    table.rows.some(({ cells: { [answerAt]: cell } }) =>
      isConversation(cell) || isAnswers(cell) && /^answers?$/i.test(columns.completion!)
    );
  return (row) => {
    const { cells, place } = row, labelled = columns.label || columns.indicators;
    const example = labelled ? readInput(row) : joinPrompt(readInput(row));
    const several = (parts?: string[]): Labelled => ({
      example,
      place,
      parts,
      label: parts ? parts[0] ?? "none" : "",
    });
    if (columns.completion) addAnswer(example, cells[answerAt], place, listed);
    if (example.messages) example.messages = withUnscoredGreeting(example.messages);
    if (row.unfinished) example.unfinished = true;
    if (columns.indicators) return several(indicatedClasses(table, columns.indicators, row));
    if (reading.spans) {
      const { words, tags } = tagSpans(cells[textAt], cells[labelAt], place);
      return { example: { words }, place, parts: tags, label: "tagged" };
    }
    if (example.words) {
      const names = reading.labels ?? classNames;
      const tags = itemsIn(cells[labelAt]).map((tag) => /^\d+$/.test(tag) && names?.[Number(tag)] || tag);
      if (tags.length === 0 || tags.includes("")) return several();
      if (tags.length === example.words.length) return several(tags);
      throw faultAt(
        place,
        `it has ${example.words.length} words and ${tags.length} tags, so give each word one tag`,
      );
    }
    if (reading.classes) return several(reading.classes(cells[labelAt], place));
    let label = columns.label ? labelText(cells[labelAt], place, reading.edition) : "";
    if (classNames && isNumber(label)) {
      label = cleanText(label === "-1" ? "" : classNames[Number(label)] ?? label);
    }
    return { example, label, place };
  };
}

/** The rows that have an input and a target. The others are counted, and the first of each kind is named. */
export function usableRows(
  table: Table,
  columns: Columns,
  reading: LabelReading,
  report: DataReport,
): Labelled[] {
  const firstDropped = new Map<string, string>();
  const rows = table.rows.map(rowReader(table, columns, reading)).filter(({ example, label, place }) => {
    const unlabelled = (columns.label || columns.indicators) && !label;
    const reason = example.messages ? conversationFault(example.messages) : missingInput(example) ??
      (unlabelled ? "no label" : example.completion === "" ? "no completion" : undefined);
    if (reason) drop(report, reason);
    if (reason && !firstDropped.has(reason)) firstDropped.set(reason, place);
    return !reason;
  });
  for (const [reason, place] of firstDropped) report.notes.push(`The first row with ${reason} is ${place}`);
  if (rows.length) return rows;
  throw faultAt(
    table.name,
    `every row has ${[...firstDropped.keys()].join(" or ")}, so fill them in or name other columns`,
  );
}
