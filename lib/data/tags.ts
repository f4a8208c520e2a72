/** Words with a tag each: reading them from lists, spans or rows, and finding the entities that the tags spell. */
import { isRecord } from "../base/schemas.ts";
import { cellText, cleanText, isBlank, quoted } from "./cells.ts";
import { plainName } from "./names.ts";
import { structured } from "./structured.ts";
import { faultAt, makeTable, type Row, type Table } from "./table.ts";

/** A tag of the schemes BIO, BIOES and BILOU. */
export const ENTITY_TAG: RegExp = /^(?:O|[BIESLU][-_]\S+)$/;

/** Whether some tags are nearly all of such a scheme, and mark an entity. */
export function areEntityTags(tags: readonly string[]): boolean {
  const fitting = tags.filter((tag) => ENTITY_TAG.test(tag));
  return fitting.length >= 0.9 * tags.length && fitting.some((tag) => tag !== "O");
}

/** The words from `start` up to `end`. */
export interface Entity {
  type: string;
  start: number;
  end: number;
}

/** The entities of a sentence, as the CoNLL scorer finds them: an inside tag with none to go on from starts one. */
export function entitiesOf(tags: readonly string[]): Entity[] {
  const entities: Entity[] = [];
  let open: Entity | undefined;
  tags.forEach((tag, at) => {
    const [, prefix = "I", type] = /^(?:([BIESLU])[-_](?=.))?(.*)$/s.exec(tag)!;
    if (tag === "O") return void (open = undefined);
    if (open?.type === type && !"BSU".includes(prefix)) open.end++;
    else entities.push(open = { type, start: at, end: at + 1 });
    if ("ESLU".includes(prefix)) open = undefined;
  });
  return entities;
}

/** Runs of letters and digits, and single other characters. Scripts without spaces go by character. */
const WORD =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|(?:(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}])[\p{L}\p{N}\p{M}])+|\S/gu;

/** The words of running text. */
export function splitWords(text: string): string[] {
  return text.match(WORD) ?? [];
}

/** The items of a list, or of a text with spaces between them. */
export function itemsIn(cell: unknown): string[] {
  const list = structured(cell);
  return Array.isArray(list) ? list.map(cleanText) : cleanText(cell).split(/\s+/).filter(Boolean);
}

function spanOf(item: unknown): [number, number, string] | undefined {
  const [start, end, type] = isRecord(item)
    ? [
      item.start ?? item.start_offset,
      item.end ?? item.end_offset,
      item.label ?? item.labels ?? item.type ?? item.entity,
    ]
    : Array.isArray(item)
    ? item
    : [];
  const named = typeof [type].flat()[0] === "string";
  return Number.isInteger(start) && Number.isInteger(end) && named
    ? [start, end, [type].flat()[0]]
    : undefined;
}

function spansIn(cell: unknown): unknown[] {
  const value = structured(cell), list = isRecord(value) ? value.entities : value;
  return Array.isArray(list) ? list : [];
}

/** Whether a cell lists entities by their characters, as doccano, Prodigy and spaCy do. */
export function isSpans(cell: unknown): boolean {
  return spanOf(spansIn(cell)[0]) !== undefined;
}

/** The words of a text and their BIO tags, from spans of characters. */
export function tagSpans(text: unknown, cell: unknown, place: string): { words: string[]; tags: string[] } {
  // Annotation tools count code points.
  const letters = [...cellText(text)], words: string[] = [], tags: string[] = [];
  const spans = spansIn(cell).map((item) => spanOf(item) ?? [NaN, NaN, ""] as const).sort((a, b) =>
    a[0] - b[0]
  );
  let done = 0;
  const take = (end: number, type?: string): void => {
    splitWords(letters.slice(done, end).join("")).forEach((word, i) => {
      words.push(word.normalize("NFC"));
      tags.push(type ? `${i ? "I" : "B"}-${type}` : "O");
    });
    done = end;
  };
  for (const [start, end, type] of spans) {
    if (!(start >= done && end > start && end <= letters.length)) {
      throw faultAt(place, `the entities ${quoted(cell)} overlap or lie outside the text, so correct them`);
    }
    take(start);
    take(end, type);
  }
  take(letters.length);
  return { words, tags };
}

/** Turns a table with a row for each word into one with a row for each sentence. Any other is returned as it is. */
export function groupWords(table: Table): Table {
  const cellsAt = (i: number): string[] => table.rows.slice(0, 2000).map(({ cells }) => cleanText(cells[i]));
  const named = (pattern: RegExp): number => table.columns.findIndex((name) => pattern.test(plainName(name)));
  const word = named(/^(word|token)s?$/), sentence = named(/^(sent|doc)/);
  if (word < 0 || sentence < 0 || cellsAt(word).some((cell) => /^\[.+\]$|\s.*\s/s.test(cell))) return table;
  const tag = table.columns.findLastIndex((_, i) => i !== word && areEntityTags(cellsAt(i)));
  if (tag < 0) return table;
  const rows: Row[] = [];
  let current: string | undefined;
  for (const { cells, place } of table.rows) {
    // The sentence may be named at its first word only.
    const name = isBlank(cells[sentence]) ? current ?? "" : cleanText(cells[sentence]);
    if (name !== current) rows.push({ cells: [[], []], place });
    current = name;
    [word, tag].forEach((from, to) => (rows.at(-1)!.cells[to] as unknown[]).push(cells[from]));
  }
  const note = `Joined the words of ${table.name} into sentences by ${quoted(table.columns[sentence])}`;
  return makeTable(table.name, [table.columns[word], table.columns[tag]], rows, [...table.notes, note]);
}
