import { isRecord } from "../base/schemas.ts";
import { cellText, cleanText, isBlank, isList, quoted, toNumber } from "./cells.ts";
import { readConversation } from "./conversations.ts";
import type { Columns, Example, Message } from "./dataset.ts";
import { faultAt, type Row, type Table } from "./table.ts";
import { itemsIn } from "./tags.ts";

/** A list cell, which a delimited file holds as JSON text. */
function listIn(cell: unknown, place: string): ArrayLike<unknown> {
  if (isBlank(cell)) return [];
  if (isList(cell)) return cell;
  try {
    const list = JSON.parse(cellText(cell));
    if (Array.isArray(list)) return list;
  } catch { /* Reported below, with its place. */ }
  throw faultAt(place, `${quoted(cell)} is not a list, so write it as JSON or give each item a column`);
}

/** The sizes of a nested list; none for a single value. */
export function shapeOf(cell: unknown): number[] {
  return isList(cell) ? [cell.length, ...shapeOf(cell[0])] : [];
}

function numbersIn(list: ArrayLike<unknown>, place: string): number[] {
  return Array.from(list).flatMap((cell) => {
    if (isList(cell)) return numbersIn(cell, place);
    const value = typeof cell === "number" ? cell : toNumber(cleanText(cell));
    if (Number.isFinite(Math.fround(value))) return value;
    throw faultAt(place, `the value ${quoted(cell)} is not a finite number, so correct it or remove the row`);
  });
}

/** Earlier turns, after any system prompt of the row and before any text. */
function asConversation(example: Example, turns: Message[]): Example {
  const { system, text } = joinPrompt(example);
  return {
    messages: [
      ...system && turns[0]?.role !== "system" ? [{ role: "system", content: system }] : [],
      ...turns,
      ...text ? [{ role: "user", content: text }] : [],
    ],
  };
}

/** Makes a function that reads what the model is shown of a row: everything but the label and the completion. */
export function inputReader(table: Table, columns: Columns): (row: Row) => Example {
  const { text, pair, choices, values, context, system, messages, tokens, image } = Object.fromEntries(
    Object.entries(columns).map((
      [role, names],
    ) => [role, [names].flat().map((name) => table.columns.indexOf(name))]),
  ) as Partial<Record<keyof Columns, number[]>>;
  return ({ cells, place }) => {
    const textAt = ([index]: number[]): string => {
      const cell = cells[index];
      if (!isRecord(cell) && !isList(cell)) return cleanText(cell);
      throw faultAt(place, `${quoted(cell)} is not text, so flatten it or name another column`);
    };
    const example: Example = {};
    if (text) example.text = textAt(text);
    if (pair) example.pair = textAt(pair);
    if (context && example.text) {
      example.text = [...context.map((index) => textAt([index])), example.text].filter(Boolean).join("\n\n");
    }
    if (system && textAt(system)) example.system = textAt(system);
    if (tokens) example.words = itemsIn(cells[tokens[0]]);
    if (image) example.image = textAt(image);
    if (messages) return asConversation(example, readConversation(cells[messages[0]], place));
    if (choices) {
      const options = choices.length > 1 ? choices.map((i) => cells[i]) : listIn(cells[choices[0]], place);
      const texts = Array.from(options, cleanText);
      example.choices = texts.slice(0, texts.findLastIndex(Boolean) + 1);
    }
    if (values) {
      const packed = values.length === 1 &&
        /^\s*\[/.test(isList(cells[values[0]]) ? "[" : cellText(cells[values[0]]));
      const list = packed ? listIn(cells[values[0]], place) : values.map((i) => cells[i]);
      example.values = Float32Array.from(numbersIn(list, place));
    }
    return example;
  };
}

/** A prompt in two columns, such as an instruction and its input, as one text. */
export function joinPrompt({ text, pair, ...rest }: Example): Example {
  return rest.messages ? rest : { ...rest, text: [text, pair].filter(Boolean).join("\n\n") };
}

/** Why an example gives the model nothing to read, if so. */
export function missingInput({ text, choices, values, words, messages, image }: Example): string | undefined {
  if (!text && !image && ![values, words, messages].some((list) => list?.length)) return "no text";
  if (choices && (choices.length < 2 || choices.includes(""))) return "missing choices";
}
