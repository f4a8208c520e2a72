/** Excel workbooks. A sheet is read as its CSV would be. */
import { unzipSync } from "fflate";
import readWorkbook from "read-excel-file/universal";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { ask } from "../advice.ts";
import { cellText, isBlank, quoted } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import type { ReadOptions } from "../options.ts";
import { faultAt, type Table } from "../table.ts";
import { tableOfLines } from "./delimited.ts";

/** Checks the sizes that the archive declares, and then the farthest cells, since the reader fills all before them. */
function checkSizes(bytes: Uint8Array, name: string): void {
  let size = 0, cells = 0, isWorkbook = false;
  const sheets = unzipSync(bytes, {
    filter(file): boolean {
      checkLimit(name, "bytes", size += file.originalSize);
      isWorkbook ||= file.name === "xl/workbook.xml";
      return /^xl\/worksheets\/[^/]+\.xml$/.test(file.name);
    },
  });
  if (!isWorkbook) {
    throw faultAt(
      name,
      "it is a zip archive and no .xlsx workbook, so unpack it, or save the sheet as CSV or .xlsx",
    );
  }
  for (const sheet of Object.values(sheets)) {
    let rows = 0, columns = 1;
    for (const [, letters, row] of new TextDecoder().decode(sheet).matchAll(/\sr=["']([A-Z]*)(\d+)["']/g)) {
      rows = Math.max(rows, Number(row));
      columns = Math.max(columns, [...letters].reduce((n, letter) => 26 * n + letter.charCodeAt(0) - 64, 0));
    }
    checkLimit(name, "rows", rows);
    checkLimit(name, "cells", cells += rows * columns);
  }
}

/** Excel shows 15 digits, and stores 0.3 as 0.30000000000000004. */
function numberText(stored: string): string {
  return /^-?\d+$/.test(stored) ? stored : String(Number(Number(stored).toPrecision(15)));
}

async function sheetsOf(bytes: Uint8Array, name: string): Promise<{ sheet: string; data: unknown[][] }[]> {
  try {
    checkSizes(bytes, name);
    return await readWorkbook(new Uint8Array(bytes).buffer, { parseNumber: numberText });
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
