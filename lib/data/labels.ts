import { TunebookError } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { dataAdvice } from "./advice.ts";
import { cleanText, commonest, isList, isNumber, listed, MISSING, quoted, toNumber } from "./cells.ts";
import type { Example } from "./dataset.ts";
import { checkLimit } from "./limits.ts";
import { faultAt } from "./table.ts";

/** An example whose label is still as the source spells it. */
export interface Labelled {
  example: Example;
  label: string;
  /** Its several classes, or the tag of each word. */
  parts?: string[];
  place: string;
}

/** A label's text; empty if it is missing. The first edition rewrote such letters as "²". */
export function labelText(cell: unknown, place: string, edition?: number): string {
  if (isList(cell) && cell.length <= 1) return labelText(cell[0], place, edition);
  if (isList(cell) || isRecord(cell)) {
    throw faultAt(place, `the label ${quoted(cell)} has several parts, so give each row one label`);
  }
  const text = cleanText(cell).normalize(edition === 1 ? "NFKC" : "NFC").replace(/\s+/g, " ");
  return MISSING.test(text) ? "" : text;
}

/** What spellings of one class share: "Good." is "good", and "1.0" is "1". */
export function classKey(label: string): string {
  return isNumber(label) && label.length < 16
    ? String(toNumber(label))
    : label.normalize("NFKC").toLowerCase().replace(/(?<=\p{L})\.$/u, "");
}

/** The same, except that codes such as "010" and "1.10" are not the numbers that they look like. */
export function labelKey(label: string): string {
  const plain = label.normalize("NFKC");
  return isNumber(plain) && !/^[-+−]?(0|[1-9]\d*)([.,]0*)?$/.test(plain)
    ? plain.replace(",", ".")
    : classKey(label);
}

/** Whether labels are classes or amounts. Words among numbers are refused, since either would be a guess. */
export function inferLabelTask(rows: Labelled[], column: string): "classification" | "regression" {
  const words = rows.filter(({ label }) => !isNumber(label));
  const amounts = words.length < rows.length / 2 &&
    new Set(rows.map(({ label }) => label)).size > rows.length / 2;
  if (words.length > rows.length / 20 && !amounts) return "classification";
  if (words.length) {
    throw faultAt(
      words[0].place,
      `the label ${quoted(words[0].label)} is not a number like the others, so correct it, or use ${
        dataAdvice({ task: "classification" })
      }`,
    );
  }
  const values = [...new Set(rows.map(({ label }) => toNumber(label)))];
  if (!values.every(Number.isInteger)) return "regression";
  const repeated = values.length <= Math.max(2, rows.length / 2);
  const numbered = values.every((value) => value >= -1 && value <= 1.2 * values.length + 1);
  const classLike = values.length <= 20 || (numbered && !/score|rating/i.test(column));
  return classLike && (repeated || (numbered && values.length <= 5)) ? "classification" : "regression";
}

/** Sets each example's label to its class's index, and returns the class names: `order`, or those found, sorted. */
export function assignClasses(rows: Labelled[], name: string, order?: string[], edition?: number): string[] {
  const keyOf = edition === 1 ? classKey : labelKey, found = Map.groupBy(rows, ({ label }) => keyOf(label));
  checkLimit(name, "classes", found.size);
  const numeric = [...found.keys()].every(isNumber);
  const byValue = (a: string, b: string): number => +a - +b || (edition === 1 ? 0 : a < b ? -1 : 1);
  const keys = order?.map(keyOf) ?? [...found.keys()].sort(numeric ? byValue : undefined);
  if (new Set(keys).size < keys.length) {
    throw new TunebookError('The data option "labels" repeats a class: list each once');
  }
  for (const [key, members] of found) {
    const index = keys.indexOf(key);
    if (index < 0) {
      throw faultAt(
        members[0].place,
        `the label ${quoted(members[0].label)} is not one of ${listed(order!)}, so correct it`,
      );
    }
    for (const { example } of members) example.label = index;
  }
  if (keys.length < 2) {
    throw faultAt(
      name,
      `every label is ${quoted(rows[0].label)}, so add a second class or name another column as "label"`,
    );
  }
  return order ?? keys.map((key) => {
    const spellings = found.get(key)!.map(({ label }) => label).sort();
    if (!isNumber(key)) return commonest(spellings.reverse());
    return edition === 1 ? key : commonest(spellings);
  });
}

/** Gives each example the indices of its `parts`, as its `tags` or its `labels`, and returns the class names. */
export function assignParts(
  rows: Labelled[],
  field: "tags" | "labels",
  name: string,
  order?: string[],
): string[] {
  // Each spelling is judged once, where it first stands.
  const spellings = new Map<string, Labelled>();
  for (const { parts, place } of rows) {
    for (const label of parts!) {
      if (!spellings.has(label)) spellings.set(label, { example: {}, label, place });
    }
  }
  if (spellings.size === 0) throw faultAt(name, "no row has a class, so add some or name another column");
  const labels = assignClasses([...spellings.values()], name, order);
  for (const { example, parts } of rows) {
    const indices = parts!.map((label) => spellings.get(label)!.example.label!);
    example[field] = field === "tags" ? indices : [...new Set(indices)].sort((a, b) => a - b);
  }
  return labels;
}

/** Sets each example's label to the amount that it spells. */
export function assignAmounts(rows: Labelled[]): void {
  const thousands = /^[-+]?[1-9]\d{0,2},\d{3}$/;
  const decimalCommas = rows.some(({ label }) =>
    label.includes(",") && isNumber(label) && !thousands.test(label)
  );
  for (const { example, label, place } of rows) {
    if (!isNumber(label)) {
      throw faultAt(place, `the label ${quoted(label)} is not a number, so write it like 1234.5`);
    }
    if (!decimalCommas && thousands.test(label)) {
      throw faultAt(
        place,
        `the comma in ${quoted(label)} may mark decimals or thousands, so write it like 1234.5`,
      );
    }
    example.label = toNumber(label);
  }
}

/** Sets each example's label to the index of the right choice, and returns how the labels name it. */
export function assignChoices(rows: Labelled[]): string {
  const numbers = rows.map(({ label }) => toNumber(label));
  const base = numbers.includes(0) || !rows.some(({ example }, i) => numbers[i] === example.choices!.length)
    ? 0
    : 1;
  const readings: Record<string, (row: Labelled) => number> = {
    "the text of the right choice": ({ example, label }) =>
      example.choices!.findIndex((choice) => classKey(choice.replace(/\s+/g, " ")) === classKey(label)),
    [`positions counted from ${base}`]: ({ label }) => toNumber(label) - base,
    "letters": ({ label }) => label.length === 1 ? label.toUpperCase().charCodeAt(0) - 65 : -1,
  };
  const [best] = Object.entries(readings).map(([name, read]) => {
    const misfits = rows.filter((row) => row.example.choices![read(row)] === undefined);
    return { name, read, misfits };
  }).sort((a, b) => a.misfits.length - b.misfits.length);
  if (best.misfits.length) {
    const { place, label } = best.misfits[0];
    throw faultAt(
      place,
      `the label ${quoted(label)} names none of the choices, so give its position, letter or text`,
    );
  }
  for (const row of rows) row.example.label = best.read(row);
  return best.name;
}
