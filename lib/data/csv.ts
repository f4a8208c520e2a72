import { cellText } from "./cells.ts";

/**
 * Where a spreadsheet could see a formula begin: at the start of a cell, and after a semicolon, tab or line break,
 * at which it starts a new cell in locales that do not split at commas.
 */
const FORMULA = /(^|[;\t\r\n])(?=(?:[^\S\t\r\n]|["\u200b])*[=+\-@＝＋－＠])/g;
const PLAIN_NUMBER = /^[-+]?\d+(\.\d+)?(e[-+]?\d+)?$/i;

function csvCell(cell: unknown): string {
  const text = cellText(cell).replaceAll("\0", "");
  if (PLAIN_NUMBER.test(text)) return text;
  const safe = text.replace(FORMULA, "$1'");
  return /[",;\t\r\n]|^\s|\s$/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/**
 * Writes rows as CSV with a header. Text that a spreadsheet would run as a formula gets an apostrophe before it.
 *
 * @param columns By default, every key in order of first appearance.
 */
export function toCsv(
  rows: readonly object[],
  columns: readonly string[] = [...new Set(rows.flatMap((row) => Object.keys(row)))],
): string {
  if (!columns.length) return "";
  const cellsOf = (row: object): unknown[] =>
    columns.map((key) => Object.hasOwn(row, key) ? Reflect.get(row, key) : "");
  // A lone empty cell is quoted, or it would read as no row at all.
  return [columns, ...rows.map(cellsOf)].map((cells) => `${cells.map(csvCell).join(",") || '""'}\n`).join("");
}
