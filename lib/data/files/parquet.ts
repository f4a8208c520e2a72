import { type FileMetaData, parquetMetadata, parquetReadObjects, parquetSchema } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import { quoted } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import { faultAt, type Table, tableOfRecords } from "../table.ts";

/** The class names that Hugging Face's `datasets` keeps in a file's metadata. */
function classNames(metadata: FileMetaData): Map<string, string[]> {
  const json = metadata.key_value_metadata?.find(({ key }) => key === "huggingface")?.value ?? "{}";
  const features: Record<string, { names?: unknown; feature?: { names?: unknown } }> =
    JSON.parse(json).info?.features ?? {};
  return new Map(
    Object.entries(features).flatMap(([column, { feature, names = feature?.names }]) =>
      Array.isArray(names) ? [[column, names.map(String)]] : []
    ),
  );
}

/** 64-bit integers as numbers, or as text where a number would round them, so that rows can be saved as JSON. */
function withoutBigInts(cell: unknown): unknown {
  if (typeof cell === "bigint") return Number.isSafeInteger(Number(cell)) ? Number(cell) : String(cell);
  if (Array.isArray(cell)) return cell.map(withoutBigInts);
  if (cell?.constructor !== Object) return cell;
  return Object.fromEntries(Object.entries(cell).map(([key, value]) => [key, withoutBigInts(value)]));
}

/** Reads Parquet. Its footer is checked against the limits before anything is unpacked. */
export async function readParquet(bytes: Uint8Array, name: string): Promise<Table> {
  const file = new Uint8Array(bytes).buffer;
  try {
    const metadata = parquetMetadata(file);
    const rows = sum(metadata.row_groups, (group) => Number(group.num_rows));
    const chunks = metadata.row_groups.flatMap((group) => group.columns.map((column) => column.meta_data));
    checkLimit(name, "rows", Math.max(rows, Number(metadata.num_rows)));
    checkLimit(name, "columns", parquetSchema(metadata).children.length);
    checkLimit(name, "cells", sum(chunks, (chunk) => Number(chunk?.num_values ?? 0)));
    checkLimit(
      name,
      "bytes",
      sum(chunks, (chunk) => Number(chunk?.total_uncompressed_size ?? 0)),
    );
    const records = await parquetReadObjects({ file, metadata, compressors });
    return { ...tableOfRecords(name, records.map(withoutBigInts)), classNames: classNames(metadata) };
  } catch (error) {
    if (error instanceof TunebookError) throw error;
    throw faultAt(
      name,
      `it is not whole Parquet (${quoted((error as Error).message)}), so copy or export it again`,
    );
  }
}
