/** Excel workbooks. A sheet is read as its CSV would be. */
import { unzipSync, zipSync } from "fflate";
import readWorkbook from "read-excel-file/universal";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { ask } from "../advice.ts";
import { cellText, isBlank, quoted } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import type { ReadOptions } from "../options.ts";
import { faultAt, type Table } from "../table.ts";
import { tableOfLines } from "./delimited.ts";

const SHEET = /^xl\/worksheets\/[^/]+\.xml$/;

function columnName(number: number): string {
  return number === 0
    ? ""
    : columnName(Math.floor((number - 1) / 26)) + String.fromCharCode(65 + (number - 1) % 26);
}

/** Gives rows and cells the addresses that the format lets them omit and the reader needs, and finds the farthest. */
function addressed(sheet: string): { xml: string; rows: number; columns: number } {
  let row = 0, column = 0, rows = 0, columns = 1;
  const xml = sheet.replace(/(<(?:\w+:)?(row|c))(?=[\s/>])([^<>]*)/g, (whole, start, kind, rest) => {
    const [given, letters = "", digits] = /\sr=["']([A-Z]*)(\d+)["']/.exec(rest) ?? [];
    if (kind === "row") [row, column] = [given ? Number(digits) : row + 1, 0];
    else {column = given
        ? [...letters].reduce((n, letter) => 26 * n + letter.charCodeAt(0) - 64, 0)
        : column + 1;}
    rows = Math.max(rows, row, Number(digits ?? 0));
    columns = Math.max(columns, column);
    return given ? whole : `${start} r="${columnName(column)}${row}"${rest}`;
  });
  return { xml, rows, columns };
}

/** The workbook's XML alone, within the limits. The reader fills in every cell before the farthest. */
function checkedArchive(bytes: Uint8Array, name: string): Uint8Array {
  let size = 0, cells = 0;
  const files = unzipSync(bytes, {
    filter(file): boolean {
      const wanted = /\.(xml|rels)$/.test(file.name);
      if (wanted) checkLimit(name, "bytes", size += file.originalSize);
      return wanted;
    },
  });
  if (!files["xl/workbook.xml"]) {
    throw faultAt(
      name,
      "it is a zip archive and no .xlsx workbook, so unpack it, or save the sheet as CSV or .xlsx",
    );
  }
  for (const path of Object.keys(files).filter((path) => SHEET.test(path))) {
    const { xml, rows, columns } = addressed(new TextDecoder().decode(files[path]));
    checkLimit(name, "rows", rows);
    checkLimit(name, "cells", cells += rows * columns);
    files[path] = new TextEncoder().encode(xml);
  }
  return zipSync(files, { level: 0 });
}

/** Excel shows 15 digits, and stores 0.3 as 0.30000000000000004. */
function numberText(stored: string): string {
  return /^-?\d+$/.test(stored) ? stored : String(Number(Number(stored).toPrecision(15)));
}

async function sheetsOf(bytes: Uint8Array, name: string): Promise<{ sheet: string; data: unknown[][] }[]> {
  try {
    return await readWorkbook(new Uint8Array(checkedArchive(bytes, name)).buffer, {
      parseNumber: numberText,
    });
  } catch (error) {
    if (error instanceof TunebookError) throw error;
    throw faultAt(name, `it is not a whole workbook (${quoted((error as Error).message)}), so save it again`);
  }
}

/** Reads the sheet that is named, or the only one with cells. */
export async function readXlsx(bytes: Uint8Array, name: string, options: ReadOptions): Promise<Table> {
  const all = await sheetsOf(bytes, name), wanted = options.sheet?.toLowerCase();
  const found = all.filter(({ sheet, data }) =>
    wanted === undefined ? !data.flat().every(isBlank) : sheet.toLowerCase() === wanted
  );
  if (!found.length) {
    if (!options.sheet) throw faultAt(name, "it is empty, so add rows or check the path");
    throw unknownName(`sheet of ${name},`, options.sheet, all.map(({ sheet }) => sheet));
  }
  if (found.length > 1) {
    const readings = found.slice(0, 8).map(({ sheet }) => [`for ${quoted(sheet)}`, { sheet }]);
    throw ask(`${name} has ${found.length} sheets`, Object.fromEntries(readings));
  }
  const rows = found[0].data.map((cells) =>
    cells.map((cell) => cellText(cell).trim().replace(/(?<=^\d{4}-\d\d-\d\d)T00:00:00\.000Z$/, ""))
  );
  const margin = rows[0]?.findIndex((_, i) => rows.some((cells) => cells[i])) ?? 0;
  const lines = rows.map((cells, i) => ({ cells: cells.slice(margin), line: i + 1 }));
  return tableOfLines(lines, name, { ...options, delimiter: undefined }, "row");
}
