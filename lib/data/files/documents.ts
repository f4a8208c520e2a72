/** Folders in which each file is an example: a text or a picture, whose class is the folder that it lies in. */
import { extname, join, resolve } from "node:path";
import { sum } from "../../base/statistics.ts";
import { ask } from "../advice.ts";
import { listed } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import { PICTURE_FILE } from "../names.ts";
import type { ReadOptions } from "../options.ts";
import { faultAt, makeTable, type Row, type Table } from "../table.ts";
import { decode } from "./decode.ts";
import { entries, filesUnder, findSplitFiles, PARTS } from "./folder.ts";
import { readPlain } from "./plain.ts";
import { readBytes } from "./read.ts";

/** What accompanies a data set, and is none of its examples. */
const ABOUT = /^(readme|licen[cs]e|citation|changelog|urls_)[^/]*$/i;
const TABLE_FILE = /\.([ct]sv|jsonl?|ndjson|parquet|xlsx|xml|label|conllu?|iob2?|bio)(\.gz)?$/i;
const UNLABELLED = /^(unsup|unlabell?ed)\//i;

const isText = (file: string): boolean => /^(\.(txt|text|md|markdown|rst|\d+))?$/i.test(extname(file));
const isPicture = (file: string): boolean => PICTURE_FILE.test(file);
const classOf = (file: string): string => file.includes("/") ? file.split("/")[0] : "";
const partOf = (name: string): number => PARTS.findIndex((part) => part.test(`${name}.`));

/** Where a folder's examples are: in tables, or one in each file of a folder. */
export type Side = { files: string[] } | { folder: string };

/** Whether the files of a folder are examples themselves. One that is merely about training is no training file. */
async function holdsDocuments(folder: string): Promise<boolean> {
  const all = (await filesUnder(folder)).filter((file) => !ABOUT.test(file));
  const loose = all.filter((file) => !classOf(file));
  if (loose.some((file) => TABLE_FILE.test(file) || /^(\w+[._-])?train([._-]\w+)?\.txt/i.test(file))) {
    return false;
  }
  const documents = all.filter((file) => isText(file) || isPicture(file));
  const named = loose.filter((file) => isText(file) && partOf(file) >= 0);
  const split = named.length === documents.length && new Set(named.map(partOf)).size === named.length;
  return documents.length > 1 && !split &&
    documents.length > all.filter((file) => TABLE_FILE.test(file)).length;
}

/** The training side of a folder, and its held-out side if it has one. */
export async function findSides(folder: string): Promise<Side[]> {
  const inside = await entries(folder);
  const [train, ...others] = PARTS.map((_, part) =>
    inside.find(({ name, isFile }) => !isFile && /^[a-z]+$/i.test(name) && partOf(name) === part)
  );
  const hasTable = inside.some(({ name, isDirectory }) =>
    !isDirectory && (TABLE_FILE.test(name) && !/^dataset_/.test(name) || /^train\.txt/i.test(name))
  );
  if (train && !hasTable) {
    const sides = [train, ...others.filter(Boolean).slice(0, 1)].map((entry) => join(folder, entry!.name));
    return await Promise.all(sides.map(async (side) => (await findSides(side))[0]));
  }
  if (await holdsDocuments(folder)) return [{ folder }];
  const files = await findSplitFiles(folder);
  return [files.train, files.test].filter(({ length }) => length > 0).map((files) => ({ files }));
}

/** The files that are examples, and whether their folders are their classes. */
function choose(all: string[], name: string, { task, byLine }: ReadOptions): [string[], boolean] {
  const [pictures, texts] = [all.filter(isPicture), all.filter(isText)];
  const files = pictures.length >= texts.length ? pictures : texts;
  if (!files.length) throw faultAt(name, "it holds no texts or pictures, so name a file in it");
  if (byLine || task === "language") return [files, false];
  const sorted = files.filter((file) => classOf(file) && !UNLABELLED.test(file));
  const classes = new Set(sorted.map(classOf)).size, loose = files.some((file) => !classOf(file));
  if (files === texts && !task && classes > 1 && loose) {
    throw ask(`${name} has texts both in folders and beside them`, {
      "to take each folder as a class": { task: "classification" },
      "to model all the texts": { task: "language" },
    });
  }
  if (classes > 1 || (classes === 1 && (task || files === pictures))) return [sorted, true];
  if (files === texts && !task) return [files, false];
  throw faultAt(
    name,
    "its files have no classes, so put each in a folder named for its class, or list them in a CSV",
  );
}

/** Reads a folder of texts or pictures. For prediction, with `byLine`, each file is one row and has no class. */
export async function readDocuments(folder: string, options: ReadOptions): Promise<Table> {
  const name = `the folder ${JSON.stringify(folder)}`;
  const all = (await filesUnder(folder)).filter((file) => !ABOUT.test(file));
  const [files, classed] = choose(all, name, options), taken = new Set(files);
  const others = all.filter((file) => !taken.has(file));
  const notes = [
    `Read ${files.length} files of ${name}${classed ? ", with each folder in it as a class" : ""}`,
  ];
  if (others.length) notes.push(`Left out the files ${listed(others)}`);
  const pictures = isPicture(files[0]), rows: Row[][] = [], encodings: string[] = [];
  let size = 0;
  for (const file of files) {
    const path = join(folder, file), place = JSON.stringify(path), label = classed ? [classOf(file)] : [];
    if (pictures) {
      rows.push([{ cells: [file, ...label], place }]);
      continue;
    }
    const bytes = await readBytes(path, place);
    checkLimit(name, "bytes", size += bytes.length);
    const { text, notes } = decode(bytes, place, options.encoding);
    encodings.push(...notes);
    if (options.byLine) rows.push([{ cells: [file, text.trim()], place }]);
    else rows.push(classed ? [{ cells: [text, ...label], place }] : readPlain(text, place, true, true).rows);
  }
  checkLimit(name, "rows", sum(rows, ({ length }) => length));
  const inputs = pictures ? ["image"] : options.byLine ? ["file", "text"] : ["text"];
  const table = makeTable(name, [...inputs, ...classed ? ["label"] : []], rows.flat(), notes);
  if (encodings.length) {
    notes.push(encodings[0] + (encodings.length > 1 ? ` (and ${encodings.length - 1} more)` : ""));
  }
  return { ...table, folder: resolve(folder) };
}
