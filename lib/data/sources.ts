import { TunebookError, unknownName } from "../base/errors.ts";
import { BUILT_IN } from "./built_in.ts";
import type { Side } from "./files/documents.ts";
import { findSplitFiles, locate } from "./files/folder.ts";
import { plainName } from "./names.ts";
import type { ReadOptions, Rows } from "./options.ts";
import { joinTables, type Table, tableOfRecords } from "./table.ts";
import { templateNames, TEMPLATES } from "./templates.ts";

/** Takes the template's name off a source such as `sst2:path`. A single letter before the colon is a drive. */
export async function splitTemplate(source: Rows): Promise<{ rows: Rows; template?: string }> {
  if (typeof source !== "string" || await Deno.stat(source).then(() => true, () => false)) {
    return { rows: source };
  }
  const [, prefix = source, path] = /^([\w-]{2,}):(?!\/\/)(.*)$/s.exec(source) ?? [];
  const template = plainName(prefix);
  if (!Object.hasOwn(TEMPLATES, template)) {
    if (path === undefined) return { rows: source };
    throw unknownName("template", prefix, Object.keys(TEMPLATES));
  }
  if (path) return { rows: path, template };
  throw new TunebookError(
    `The template "${template}" reads your own copy of the data: write "${template}:path/to/folder"`,
  );
}

/** Reads files that are the shards of one table. */
async function readFiles(paths: string[], options: ReadOptions, template?: string): Promise<Table> {
  const { readTable } = await import("./files/read.ts");
  const names = template ? templateNames(TEMPLATES[template]) : options.names;
  const tables: Table[] = [];
  for (const path of paths) tables.push(await readTable(path, { ...options, names }));
  return joinTables(tables);
}

/** Reads one file, a folder of texts or pictures, or rows in code, which messages call `name`. */
export async function readOne(
  rows: Rows,
  name: string,
  options: ReadOptions,
  template?: string,
): Promise<Table> {
  if (typeof rows !== "string") return tableOfRecords(name, rows);
  const { path, folder } = await locate(rows);
  if (!folder) return readFiles([path], options, template);
  if (template) throw new TunebookError(`${JSON.stringify(rows)} is a folder: name a file in it`);
  return (await import("./files/documents.ts")).readDocuments(path, options);
}

/** Reads the training table and, from a folder that has one and if `heldOut` is wanted, the held-out table. */
export async function readTraining(
  rows: Rows,
  options: ReadOptions,
  { template, heldOut }: { template?: string; heldOut: boolean },
): Promise<{ train: Table; test?: Table }> {
  if (typeof rows !== "string") return { train: tableOfRecords("the rows", rows) };
  const { path, folder } = await locate(
    rows,
    template ? [] : [...Object.keys(BUILT_IN), ...Object.keys(TEMPLATES)],
  );
  if (!folder) return { train: await readFiles([path], options, template) };
  const { findSides, readDocuments } = await import("./files/documents.ts");
  const sides: Side[] = template || options.edition === 1
    ? Object.values(await findSplitFiles(path, template)).filter(({ length }) => length).map((files) => ({
      files,
    }))
    : await findSides(path);
  const read = (side: Side): Promise<Table> =>
    "files" in side ? readFiles(side.files, options, template) : readDocuments(side.folder, options);
  const train = await read(sides[0]), test = heldOut && sides[1] ? await read(sides[1]) : undefined;
  train.notes.unshift(`Training on ${train.name}${test ? `, holding out ${test.name}` : ""}`);
  return { train, test };
}
