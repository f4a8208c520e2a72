import { TunebookError } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { isBlank, isList, quoted } from "./cells.ts";
import { checkLimit } from "./limits.ts";

/** What every reader returns: named columns, and rows that remember where they stood. */
export interface Table {
  /** How messages name the source, such as `"my.csv"` with its quotes. */
  name: string;
  columns: string[];
  rows: Row[];
  /** Rows of the source that are no data, by reason. */
  skipped: Record<string, number>;
  notes: string[];
  /** The names of numbered classes, by column, where the file records them. */
  classNames?: Map<string, string[]>;
  /** Whether a template made these columns, whose names then mean nothing to the user. */
  arranged?: boolean;
  /** The folder that the paths in its cells start from. */
  folder?: string;
}

/** One row; it may have fewer cells than the table has columns. */
export interface Row {
  cells: unknown[];
  /** Where it stood, such as `line 3 of "my.csv"`. */
  place: string;
  /** Whether its text was cut from a longer one that goes on. */
  unfinished?: boolean;
}

/** The error for a fault at a place in a source. */
export function faultAt(place: string, fault: string): TunebookError {
  return new TunebookError(`Cannot read ${place}: ${fault}`);
}

/** Builds a table without blank rows. Unnamed columns become `column 1`…, and repeated names get a number. */
export function makeTable(name: string, header: string[], rows: Row[], notes: string[] = []): Table {
  checkLimit(name, "rows", rows.length);
  checkLimit(name, "columns", header.length);
  checkLimit(name, "cells", rows.length * header.length);
  const columns = new Set<string>();
  const copies = new Map<string, number>();
  header.forEach((cell, i) => {
    const base = cell.trim() || `column ${i + 1}`;
    let column = base;
    while (columns.has(column)) {
      copies.set(base, (copies.get(base) ?? 1) + 1);
      column = `${base} (${copies.get(base)})`;
    }
    columns.add(column);
  });
  const filled = rows.filter(({ cells }) => !cells.every(isBlank));
  return {
    name,
    columns: [...columns],
    rows: filled,
    skipped: { empty: rows.length - filled.length },
    notes,
  };
}

/** A table of objects, of arrays of cells, or of texts. Keys may differ between rows in case and outer spaces. */
export function tableOfRecords(
  name: string,
  records: readonly unknown[],
  place: (index: number) => string = (index) => `row ${index + 1} of ${name}`,
): Table {
  checkLimit(name, "rows", records.length);
  const header: string[] = [];
  const positions = new Map<string, number>();
  const rows = Array.from(records, (record, index): Row => {
    const cells: unknown[] = [];
    for (const [key, value] of fields(record, place(index))) {
      let id = key.trim().toLowerCase();
      if (positions.has(id) && positions.get(id)! in cells) id = `\0${key}`;
      if (!positions.has(id)) positions.set(id, header.push(key) - 1);
      cells[positions.get(id)!] = value;
    }
    checkLimit(name, "columns", header.length);
    checkLimit(name, "cells", header.length * records.length);
    return { cells, place: place(index) };
  });
  return makeTable(name, header, rows);
}

function fields(record: unknown, place: string): [string, unknown][] {
  if (isBlank(record)) return [];
  if (typeof record === "string") return [["text", record]];
  if (Array.isArray(record) && isRecord(record[0]) && ("role" in record[0] || "from" in record[0])) {
    return [["messages", record]];
  }
  if (isList(record)) return Array.from(record, (cell, i) => [`column ${i + 1}`, cell]);
  if (isRecord(record)) return Object.entries(record);
  throw faultAt(place, `${quoted(record)} is not a row, so write it like {"text": "Fine", "label": "good"}`);
}

/** Joins the shards of one table. */
export function joinTables([first, ...others]: Table[]): Table {
  const joined = { ...first, skipped: { ...first.skipped } };
  for (const table of others) {
    if (table.columns.join("\0") !== first.columns.join("\0")) {
      throw faultAt(
        table.name,
        `its columns differ from those of ${first.name}, so give the files one header`,
      );
    }
    joined.rows = joined.rows.concat(table.rows);
    for (const [why, count] of Object.entries(table.skipped)) {
      joined.skipped[why] = (joined.skipped[why] ?? 0) + count;
    }
  }
  checkLimit(first.name, "rows", joined.rows.length);
  return joined;
}
