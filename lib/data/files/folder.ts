import { basename, dirname, join } from "node:path";
import { nearest, TunebookError } from "../../base/errors.ts";
import { expandHome } from "../../base/paths.ts";
import { listed } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import { plainName } from "../names.ts";
import { faultAt } from "../table.ts";

const DATA_FILE =
  /^(?!~\$)[^.].*\.([ct]sv|jsonl?|ndjson|parquet|txt|label|xml|xlsx|conllu?|iob2?|bio)(\.gz)?$/i;
const SHARD = /-\d+-of-\d+[^.]*/;
/** Validation comes before test, whose labels benchmarks often withhold. */
export const PARTS = ["train(ing)?", "validation|valid|val|dev", "test|trec_10"]
  .map((words) => new RegExp(`(^|[-_. ])(${words})[-_. ]`, "i"));

/** What a folder holds, by name. */
export async function entries(folder: string): Promise<Deno.DirEntry[]> {
  const found = await Array.fromAsync(Deno.readDir(folder)).catch(() => []);
  return found.sort((a, b) => a.name < b.name ? -1 : 1);
}

/** The files under a folder, as paths from it with "/". Hidden ones and the litter of archives are left out. */
export async function filesUnder(folder: string, depth = 8): Promise<string[]> {
  const files: string[] = [];
  const walk = async (path: string, left: number): Promise<void> => {
    for (const entry of await entries(join(folder, path))) {
      if (/^(\.|__MACOSX$|thumbs\.db$|desktop\.ini$|node_modules$)/i.test(entry.name)) continue;
      const inner = path + entry.name;
      const info = entry.isSymlink ? await Deno.stat(join(folder, inner)).catch(() => entry) : entry;
      if (info.isDirectory && left > 0) await walk(`${inner}/`, left - 1);
      else if (info.isFile) checkLimit(`the folder ${JSON.stringify(folder)}`, "files", files.push(inner));
    }
  };
  await walk("", depth);
  return files;
}

/** Checks that a path exists, or names the nearest of its neighbours and `builtIn`. No shell expands "~" here. */
export async function locate(
  given: string,
  builtIn: string[] = [],
): Promise<{ path: string; folder: boolean }> {
  const path = expandHome(given);
  const info = await Deno.stat(path).catch(() => undefined);
  if (info) return { path, folder: info.isDirectory };
  if (/^\w+:\/\//.test(path)) {
    throw faultAt(JSON.stringify(path), "it is an address, so download the file first");
  }
  const wantsFile = DATA_FILE.test(basename(path));
  const neighbours = (await entries(dirname(path)))
    .filter((entry) => DATA_FILE.test(entry.name) || (entry.isDirectory && !wantsFile && !builtIn.length))
    .map((entry) => join(dirname(path), entry.name));
  const guess = nearest(path, wantsFile ? neighbours : [...builtIn, ...neighbours]);
  throw new TunebookError(
    `There is no ${wantsFile || !builtIn.length ? "file or folder" : "data set or file"} ${
      JSON.stringify(given)
    }: ` +
      (guess ? `did you mean ${JSON.stringify(guess)}?` : "check the path"),
  );
}

/** The training and held-out files of a folder, or of its subfolder `data` or `subset`, each perhaps in shards. */
export async function findSplitFiles(
  folder: string,
  subset = "data",
): Promise<{ train: string[]; test: string[] }> {
  const inside = await entries(folder);
  const files = inside.filter((entry) => !entry.isDirectory && DATA_FILE.test(entry.name)).map(({ name }) =>
    name
  );
  const parts = PARTS.map((part) => files.filter((file) => part.test(file)));
  const subfolder = [subset, "data"]
    .map((wanted) => inside.find((entry) => !entry.isFile && plainName(entry.name) === wanted)).find(Boolean);
  if (!parts[0].length && subfolder) return findSplitFiles(join(folder, subfolder.name), subset);
  // COPA's first release has no training file: its development set is trained on.
  const [train, test = []] = parts[0].length || (parts[1].length && parts[2].length)
    ? parts.filter((part) => part.length)
    : [files.length === 1 ? files : []];
  const name = `the folder ${JSON.stringify(folder)}`;
  if (!train.length) {
    throw faultAt(
      name,
      `no file in it is named like train.csv, so name one${files.length ? ` of ${listed(files)}` : ""}`,
    );
  }
  for (const part of [train, test]) {
    if (new Set(part.map((file) => file.replace(SHARD, ""))).size > 1) {
      throw faultAt(
        name,
        `it has ${listed(part)}, so name the training file, and the held-out file as "test"`,
      );
    }
    const shards = Number(/-of-(\d+)/.exec(part[0] ?? "")?.[1] ?? part.length);
    if (shards !== part.length) {
      throw faultAt(name, `it has ${part.length} of ${shards} shards, so download the rest`);
    }
  }
  return { train: train.map((file) => join(folder, file)), test: test.map((file) => join(folder, file)) };
}
