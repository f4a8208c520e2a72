import { commonest, isNumber, listed, MISSING, quoted, toNumber } from "../cells.ts";
import { isColumnName } from "../names.ts";
import type { ReadOptions } from "../options.ts";
import { faultAt, makeTable, type Table } from "../table.ts";
import { type Line, readRecords } from "./records.ts";

const filled = ({ cells }: Line): number => cells.filter(Boolean).length;
const used = ({ cells }: Line): number => cells.findLastIndex(Boolean) + 1;
const isComment = ({ cells }: Line): boolean => cells[0].startsWith("# ");
const sameCell = (a = "", b = ""): boolean => a.toLowerCase() === b.toLowerCase();
const sameRow = (a: Line, b: Line): boolean => a.cells.every((cell, i) => sameCell(cell, b.cells[i]));

/** Whether `first` names the columns of `rest`, judged by how it differs from them. */
function isHeader(first: Line, rest: Line[], names: readonly string[]): boolean {
  const columns = first.cells.map((cell, i) => {
    const below = rest.filter((row) => !sameRow(first, row)).map(({ cells }) => cells[i]).filter(Boolean);
    const numeric = below.length > 0 && below.filter(isNumber).length >= 0.9 * below.length;
    return { cell, numeric, recurs: below.some((other) => sameCell(cell, other)) };
  });
  const known = columns.filter(({ cell }) => isColumnName(cell, names));
  if (known.length > 1 || known.some(({ recurs }) => !recurs)) return true;
  // With one column, a name cannot be told from a short text, and no text may be lost.
  if (first.cells.length === 1 || first.cells.some((cell) => MISSING.test(cell))) return false;
  if (columns.some(({ cell, numeric }) => numeric && cell && !isNumber(cell))) return true;
  // Data frames with unnamed columns are saved under the header 0, 1, …
  if (columns.every(({ cell }, i) => cell === String(i))) return columns.some(({ numeric }) => !numeric);
  const nameLike = (cell: string): boolean =>
    !isNumber(cell) && cell.split(" ").length <= 3 && !/[.!]$/.test(cell);
  return columns.every(({ cell, recurs }) => !recurs && nameLike(cell));
}

/** Whether the last row is a spreadsheet's total: it says so, and one of its cells is the sum of its column. */
function endsInTotal(rows: Line[]): boolean {
  const last = rows.findLast(filled)?.cells ?? [];
  const sum = (i: number): number =>
    rows.reduce((total, { cells }) => total + (toNumber(cells[i] ?? "") || 0), 0);
  return last.some((cell) => /^((grand )?total|sum):?$/i.test(cell)) &&
    last.some((cell, i) => Math.abs(sum(i) / toNumber(cell) - 2) < 1e-3);
}

/** How many of the filled `rows` are titles or comments, and whether a header follows them. */
function findStart(rows: Line[], { header, names = [] }: ReadOptions): { titles: number; headed: boolean } {
  const width = commonest(rows.map(({ cells }) => cells.length).reverse());
  const top = rows.slice(0, 10);
  const plainlyNamed = top.findIndex(({ cells }) =>
    cells.filter((cell) => isColumnName(cell, names)).length > 1
  );
  if (plainlyNamed >= 0 && header !== false) return { titles: plainlyNamed, headed: true };
  if (width === 1) {
    const comments = Math.max(0, top.findIndex((row) => !isComment(row)));
    const named = top.slice(0, comments + 2).findIndex(({ cells }) => isColumnName(cells[0], names));
    return { titles: header === undefined ? Math.max(0, named) : 0, headed: header ?? named >= 0 };
  }

  const start = Math.max(0, top.findIndex((row) => filled(row) > 1 && !isComment(row)));
  if (header ?? isHeader(rows[start], rows.slice(start + 1), names)) return { titles: start, headed: true };
  if (header === undefined && start > 0 && rows[0].cells.some((cell) => isColumnName(cell, names))) {
    return { titles: 0, headed: true };
  }
  // Without a header, a short first row may be data that lacks its label.
  return { titles: 0, headed: false };
}

/** Mends texts whose unquoted commas spilled to the right, where a spreadsheet then saved them under no name. */
function joinSpills(body: Line[], width: number, room: number, name: string, delimiter = ","): string[] {
  const spilled = body.filter((row) => used(row) > width && used(row) <= room);
  const texts = body.filter(({ cells }) => cells[width - 1]?.includes(" "));
  if (spilled.length === 0 || texts.length <= body.length / 2) return [];
  for (const row of spilled) {
    row.cells = [
      ...row.cells.slice(0, width - 1),
      row.cells.slice(width - 1, used(row)).join(`${delimiter} `),
    ];
  }
  return [
    `Rows whose text spilled into columns with no name, and was joined again: ${spilled.length}, ` +
    `first line ${spilled[0].line} of ${name}`,
  ];
}

/** Reads CSV, TSV and their kin. With no delimiter the text is one column. */
export function readDelimited(text: string, name: string, options: ReadOptions): Table {
  return tableOfLines(readRecords(text, name, options.delimiter), name, options, "line");
}

/** Finds the header and the rows among the records of a file or a sheet. Messages count them by `unit`. */
export function tableOfLines(records: Line[], name: string, options: ReadOptions, unit: string): Table {
  const { delimiter } = options;
  const sample = records.filter(filled).slice(0, 5000);
  if (!sample.length) return makeTable(name, [], []);
  const { titles, headed } = findStart(sample, options);
  const first = sample[titles];
  const body = records.filter(({ line }) => headed ? line > first.line : line >= first.line);

  const notes = delimiter && delimiter !== "," ? [`Split ${name} at ${quoted(delimiter)}`] : [];
  if (titles) {
    notes.push(`Skipped what stands above the header of ${name}, which is on ${unit} ${first.line}`);
  }
  const usual = commonest(sample.slice(titles).map(used));
  // R leaves the column of row names out of the header.
  const rowNames = headed && first.cells.length === usual - 1 && sample.slice(titles + 1)
    .every((row, i) => row.cells.length === usual && row.cells[0] === String(i + 1));
  const header = rowNames ? ["", ...first.cells] : first.cells;
  const widest = sample.reduce((most, row) => Math.max(most, used(row)), 0);
  // A sheet has no delimiter that a text could spill over.
  const width = unit === "row"
    ? records.reduce((most, row) => Math.max(most, used(row)), 0)
    : headed
    ? Math.max(header.findLastIndex(Boolean) + 1, Math.min(usual, header.length))
    : Math.min(commonest(sample.map(({ cells }) => cells.length)), widest);
  if (!headed) {
    notes.push(`Read ${unit} ${first.line} of ${name} as data; set "header" if it names the columns`);
  } else if (!header.some((cell) => isColumnName(cell, options.names)) && options.header === undefined) {
    notes.push(`Took ${listed(header)} as the header of ${name}; set "header" to false if it is data`);
  }

  if (headed) notes.push(...joinSpills(body, width, header.length, name, delimiter));
  const wide = body.find((row) => used(row) > width);
  if (wide) {
    throw faultAt(
      `line ${wide.line} of ${name}`,
      `it has ${used(wide)} cells where ${width} are expected, so put quotes round any text that holds ` +
        `${quoted(delimiter)}, or set "delimiter"`,
    );
  }
  const data = headed && width > 1 ? body.filter((row) => !sameRow(first, row)) : body;
  const rows = data.map(({ cells, line }) => ({ cells, place: `${unit} ${line} of ${name}` }));
  const table = makeTable(
    name,
    Array.from({ length: width }, (_, i) => headed ? header[i] : ""),
    rows,
    notes,
  );
  table.skipped["repeated header"] = body.length - data.length;
  if (endsInTotal(data)) table.skipped["total"] = table.rows.splice(-1).length;
  return table;
}
