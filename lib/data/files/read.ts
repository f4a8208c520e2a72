import { dirname, extname } from "node:path";
import { gunzipSync } from "node:zlib";
import { checkLimit, LIMITS } from "../limits.ts";
import type { ReadOptions } from "../options.ts";
import { faultAt, type Table } from "../table.ts";
import { looksLikeConll, readConll } from "./conll.ts";
import { decode, lineAt, startsWith } from "./decode.ts";
import { readDelimited } from "./delimited.ts";
import { readJson } from "./json.ts";
import { readCopaXml, readLabelledLines, readPlain } from "./plain.ts";
import { findDelimiter } from "./records.ts";

/** What is often given in place of a data file, by its first bytes. */
const LOOKALIKES = [
  ["\xd0\xcf\x11\xe0", "it is an old or encrypted Excel workbook, so save the sheet as CSV or .xlsx"],
  ["%PDF-", "it is a PDF, so export its text"],
  ["ARROW1", "it is an Arrow file, so export it as Parquet"],
  ["\xff\xff\xff\xff", "it is an Arrow file, so export it as Parquet"],
  ["version https://git-lfs", 'it is a Git LFS pointer, so run "git lfs pull" in its folder'],
];

/** A file's bytes, within the limit. */
export async function readBytes(path: string, name: string): Promise<Uint8Array> {
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  try {
    checkLimit(name, "bytes", (await Deno.stat(path)).size);
    // A pipe has no size until it has been read.
    let size = 0;
    for await (const chunk of (await Deno.open(path)).readable) {
      checkLimit(name, "bytes", size += chunk.length);
      chunks.push(chunk);
    }
  } catch (error) {
    if ((error as Error).name === "TunebookError") throw error;
    throw faultAt(name, `it cannot be opened (${(error as Error).name}), so check that you may read it`);
  }
  return new Blob(chunks).bytes();
}

function unzip(bytes: Uint8Array, name: string): Uint8Array {
  try {
    return gunzipSync(bytes, { maxOutputLength: LIMITS.bytes });
  } catch (error) {
    if (error instanceof RangeError) checkLimit(name, "bytes", Infinity);
    throw faultAt(name, "its gzip data is cut short or damaged, so copy it again");
  }
}

/** Blanks the Markdown fence round a file that was pasted from a chat or a page. */
function unfenced(text: string): string {
  const fenced = text.startsWith("```") && text.trimEnd().endsWith("\n```") &&
    text.match(/^```/gm)!.length === 2;
  return fenced ? text.slice(text.indexOf("\n"), text.lastIndexOf("```")) : text;
}

async function readText(text: string, name: string, extension: string, options: ReadOptions): Promise<Table> {
  if (options.delimiter) return readDelimited(text, name, options);
  const start = text.slice(0, 1024).trimStart();
  if (/^\.(jsonl?|ndjson)$/.test(extension) || /^(\[\s*)?\{\s*"[^"\n]*"\s*:/.test(start)) {
    return readJson(text, name);
  }
  if (start.startsWith("<") && start.includes("<copa-corpus")) return await readCopaXml(text, name);
  if (/^<(!doctype|html|\?xml)/i.test(start)) {
    throw faultAt(name, "it is a web page or XML, so download the raw file, or save it as CSV or JSON");
  }
  const mayBeTagged = options.edition !== 1 && (options.task ?? "tokens") === "tokens" &&
    options.header === undefined;
  if (mayBeTagged && (/^\.(conll\w*|iob2?|bio)$/.test(extension) || looksLikeConll(text))) {
    return readConll(text, name);
  }
  const labelled = readLabelledLines(text, name);
  if (labelled) return labelled;
  // Excel's way to state the delimiter. Its line stays, so that line numbers hold.
  const stated = /^"?sep=(.)"?[^\w\n]*\n/i.exec(text);
  if (stated) {
    return readDelimited(text.slice(stated[0].length - 1), name, { ...options, delimiter: stated[1] });
  }
  const prose = !/^\.([ctp]sv|tab)$/.test(extension) && options.header === undefined;
  if (prose && options.task === "language" && !options.names?.length) return readPlain(text, name, true);
  const delimiter = findDelimiter(text, options.names ?? [], prose);
  if (prose && !delimiter) return readPlain(text, name, !options.byLine);
  return readDelimited(text, name, { ...options, delimiter });
}

/** Reads a data file of any supported format, judging by its content and then by its extension. */
export async function readTable(path: string, options: ReadOptions = {}): Promise<Table> {
  const name = JSON.stringify(path);
  const extension = extname(path.replace(/\.gz$/i, "")).toLowerCase();
  const stored = await readBytes(path, name);
  const bytes = startsWith(stored, "\x1f\x8b") ? unzip(stored, name) : stored;
  for (const [mark, fault] of LOOKALIKES) if (startsWith(bytes, mark)) throw faultAt(name, fault);
  if (startsWith(bytes, "PK\x03\x04")) {
    return { ...await (await import("./workbook.ts")).readXlsx(bytes, name, options), folder: dirname(path) };
  }
  if (extension === ".parquet" || startsWith(bytes, "PAR1\x15")) {
    return { ...await (await import("./parquet.ts")).readParquet(bytes, name), folder: dirname(path) };
  }
  const { text, notes } = decode(bytes, name, options.encoding);
  if (!text.trim()) throw faultAt(name, "it is empty, so add rows or check the path");
  // Indented JSON has many lines to a row.
  if (extension !== ".json") checkLimit(name, "rows", lineAt(text.trimEnd()) - 1);
  const table = await readText(unfenced(text), name, extension, options);
  return { ...table, notes: [...notes, ...table.notes], folder: dirname(path) };
}
