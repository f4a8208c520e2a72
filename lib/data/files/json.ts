import { isRecord } from "../../base/schemas.ts";
import { listed } from "../cells.ts";
import { isConversation } from "../conversations.ts";
import { LIMITS } from "../limits.ts";
import { isColumnName } from "../names.ts";
import { faultAt, type Table, tableOfRecords } from "../table.ts";
import { lineAt } from "./decode.ts";

/** Parses JSON, keeping ids too long for a double as text, and reading the NaN that Python writes as missing. */
function parse(text: string): unknown {
  const json = text.includes("NaN")
    ? text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\bNaN\b/g, (token) => token === "NaN" ? "null" : token)
    : text;
  if (!/[:,[]\s*-?\d{16}/.test(json)) return JSON.parse(json);
  return JSON.parse(json, (_: string, value: unknown, context?: { source?: string }) => {
    return Number.isInteger(value) && !Number.isSafeInteger(value) ? context?.source : value;
  });
}

/** Cells are later walked recursively, so their depth is bounded. */
function checkDepth(text: string, name: string): void {
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(/"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|[[\]{}]/g)) {
    if (token[0] !== '"') depth += "[{".includes(token) ? 1 : -1;
    if (depth > LIMITS.depth) {
      throw faultAt(
        `line ${lineAt(text, index)} of ${name}`,
        `it nests more than ${LIMITS.depth} deep, so flatten it`,
      );
    }
  }
}

function tryParse(text: string): { value?: unknown; error?: Error } {
  try {
    return { value: parse(text) };
  } catch (error) {
    return { error: error as Error };
  }
}

/** A row for each question of an article in SQuAD's own files. Any other row stays as it is. */
function questionsOf(record: unknown): unknown[] {
  const paragraphs = isRecord(record) && record.paragraphs;
  if (!Array.isArray(paragraphs) || !paragraphs.every((one) => Array.isArray(one?.qas))) return [record];
  return paragraphs.flatMap(({ context, qas }) =>
    qas.map((one?: Record<string, unknown>) => ({ context, question: one?.question, answers: one?.answers }))
  );
}

/** The rows of a document: an array, an array under a key, or columns as pandas and `datasets` write them. */
function recordsOf(document: unknown, name: string): unknown[] {
  if (Array.isArray(document)) return document;
  if (!isRecord(document)) return [document];
  const { columns, data } = document;
  if (Array.isArray(columns) && Array.isArray(data) && data.every(Array.isArray)) {
    return data.map((cells) => Object.fromEntries(columns.map((column, i) => [column, cells[i]])));
  }
  const entries = Object.entries(document);
  const lists = entries.filter(([, value]) => Array.isArray(value) && isRecord(value[0]));
  if (lists.length === 1 && isConversation(lists[0][1])) return [document];
  if (lists.length === 1) return (lists[0][1] as unknown[]).flatMap(questionsOf);
  if (lists.length > 1) {
    throw faultAt(
      name,
      `it has rows under ${listed(lists.map(([key]) => key))}, so save each in its own file`,
    );
  }
  if (!entries.length || !entries.every(([, value]) => typeof value === "object" && value)) return [document];
  const parts = entries as [string, Record<string, unknown>][];
  const keys = [...new Set(parts.flatMap(([, part]) => Object.keys(part)))];
  if (keys.some((key) => isColumnName(key))) return Object.values(document);
  if (parts.some(([, part]) => Array.isArray(part) && part.length !== keys.length)) {
    throw faultAt(name, "its columns differ in length, so give each one value for every row");
  }
  return keys.map((key) => Object.fromEntries(parts.map(([column, part]) => [column, part[key]])));
}

/** Reads JSON or JSON Lines, whichever the text is. */
export function readJson(text: string, name: string): Table {
  checkDepth(text, name);
  const whole = tryParse(text);
  if (!whole.error) return tableOfRecords(name, recordsOf(whole.value, name));
  const lines = text.trimEnd().split("\n");
  const first = lines.find((line) => line.trim()) ?? "";
  const place = (index: number): string => `line ${index + 1} of ${name}`;
  const invalid = "it is not valid JSON, so look for a missing quote, a stray comma or a row cut short";
  if (tryParse(first).error) {
    const position = /position (\d+)/.exec(whole.error.message)?.[1];
    // Where V8 gives no position, it quotes the text round the fault.
    const near = /, (?:\.\.\.)?"(.*)"(?:\.\.\.)? is not valid JSON$/s.exec(whole.error.message)?.[1];
    const index = position
      ? Number(position)
      : near
      ? text.indexOf(near) + near.length / 2
      : text.trimEnd().length;
    throw faultAt(place(lineAt(text, index) - 1), invalid);
  }
  const records = lines.map((line, index) => {
    const { value, error } = line.trim() ? tryParse(line) : { value: null, error: undefined };
    if (error) throw faultAt(place(index), invalid);
    return value;
  });
  return tableOfRecords(name, records, place);
}
