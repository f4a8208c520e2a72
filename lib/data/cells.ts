/** Reading single cells, whichever format they came from. */

/** How spreadsheets, databases and data frames write a missing value. "None" and "NA" can be classes. */
export const MISSING = /^(#?n\/a|nan|null|<na>|\\n)$/i;

/** A cell as text; nothing for a missing value. */
export function cellText(cell: unknown): string {
  if (typeof cell === "string") return cell;
  if (cell === undefined || cell === null || Number.isNaN(cell)) return "";
  if (cell instanceof Date) return cell.toJSON() ?? "";
  if (typeof cell !== "object") return String(cell);
  return JSON.stringify(cell, (_, value) => {
    if (typeof value === "bigint") return String(value);
    return isList(value) ? Array.from(value) : value;
  });
}

/** A cell's text with one spelling of accents and line ends, and no padding. */
export function cleanText(cell: unknown): string {
  return cellText(cell).replace(/\r\n?/g, "\n").replaceAll("\0", "").normalize("NFC").trim();
}

/** Whether a cell is an array or a typed array. */
export function isList(cell: unknown): cell is ArrayLike<unknown> {
  return Array.isArray(cell) || (ArrayBuffer.isView(cell) && !(cell instanceof DataView));
}

/** Whether a cell is missing or only spaces. */
export function isBlank(cell: unknown): boolean {
  return typeof cell === "string" ? !cell.trim() : cell === undefined || cell === null || Number.isNaN(cell);
}

/** The number that a text spells, with a decimal point or comma; NaN if it spells none. */
export function toNumber(spelling: string): number {
  const text = /[０-９]/.test(spelling) ? spelling.normalize("NFKC") : spelling;
  if (!/^[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?$/i.test(text)) return NaN;
  const value = Number(text.replace(",", ".").replace("−", "-"));
  return Number.isFinite(value) ? value : NaN;
}

/** Whether `text` spells a number. */
export function isNumber(text: string): boolean {
  return !Number.isNaN(toNumber(text));
}

/** A value for a one-line message: quoted, escaped and short. */
export function quoted(cell: unknown): string {
  const text = cellText(cell);
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}

/** The first few of `cells`, for a message. */
export function listed(cells: readonly unknown[]): string {
  return cells.slice(0, 8).map(quoted).join(", ") + (cells.length > 8 ? ` and ${cells.length - 8} more` : "");
}

/** The commonest of `items`; of equally common ones, the first. */
export function commonest<T>(items: Iterable<T>): T {
  const counts = new Map<T, number>();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return [...counts].reduce((a, b) => b[1] > a[1] ? b : a)[0];
}
