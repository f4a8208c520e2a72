/** Keeps hub models in `huggingface_hub`'s cache layout: blobs by hash, snapshots of links, and refs. */
import { dirname, join } from "node:path";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { namesIn, stat, writeAtomically } from "./disk.ts";
import { chooseWeights, isGguf, isIndex, readIndex } from "./folder.ts";
import { HubClient, HubUnreachable, type RemoteFile } from "./hub_client.ts";
import { type HubOptions, type HubSettings, hubSettings } from "./hub_settings.ts";
import { SETTINGS_FILES, VOCABULARY_FILES } from "./tokenizer_files.ts";

const HOUR = 3_600_000;

/** Brings a model's files into the cache, and returns the path of its weight file or index. */
export async function fetchModel(
  repo: string,
  file: string | undefined,
  options: HubOptions,
): Promise<string> {
  const settings = await hubSettings(options);
  if (settings.revision.split("/").some((part) => !/^\w[\w.+-]*$/.test(part))) {
    throw new TunebookError(
      `${JSON.stringify(settings.revision)} is not a revision: name a branch, tag or commit`,
    );
  }
  const root = join(settings.cache, `models--${repo.replace("/", "--")}`);
  try {
    if (!settings.offline) return await download(new HubClient(repo, settings), root, file);
    throw new HubUnreachable(
      `"${repo}" at "${settings.revision}" is not in the cache "${settings.cache}" and offline mode is on: ` +
        "unset HF_HUB_OFFLINE to download it once, or name a folder",
    );
  } catch (error) {
    const cached = error instanceof HubUnreachable && await findCached(root, file, settings);
    if (cached) return cached;
    if (error instanceof TunebookError || !(error instanceof Error) || !/os error/.test(error.message)) {
      throw error;
    }
    throw new TunebookError(
      `Cannot write to the cache "${settings.cache}" (${error.message}): free it, or set TUNEBOOK_CACHE`,
      { cause: error },
    );
  }
}

async function download(client: HubClient, root: string, wanted?: string): Promise<string> {
  const { commit, files } = await client.list();
  const snapshot = join(root, "snapshots", commit);
  const names = files.map(({ path }) => path);
  const bring = async (name: string): Promise<void> => {
    const file = files.find(({ path }) => path === name);
    if (!file) throw unknownName(`file of "${client.repo}":`, name, names);
    await store(client, commit, file, root);
  };

  const weights = wanted ?? chooseWeights(client.repo, names);
  if (!isGguf(weights) && names.includes(weights)) {
    if (!names.includes("config.json")) {
      throw new TunebookError(`"${client.repo}" has no config.json: use a model saved by transformers`);
    }
    const tokenizer = names.includes("tokenizer.json") ? ["tokenizer.json"] : VOCABULARY_FILES;
    const small = ["config.json", ...tokenizer, ...SETTINGS_FILES].filter((name) => names.includes(name));
    for (const name of small) await bring(name);
  }
  // Weights come last and the ref after them, so that an interrupted download is never taken for a whole one.
  await bring(weights);
  for (const shard of await shardsOf(join(snapshot, weights))) await bring(shard);
  const ref = join(root, "refs", client.settings.revision);
  if (client.settings.revision !== commit && await readRef(ref) !== commit) {
    await Deno.mkdir(dirname(ref), { recursive: true });
    await writeAtomically(ref, [new TextEncoder().encode(commit)]);
  }
  return join(snapshot, weights);
}

async function store(client: HubClient, commit: string, file: RemoteFile, root: string): Promise<void> {
  const link = join(root, "snapshots", commit, file.path);
  if ((await stat(link))?.size === file.size) return;
  // The hub hides the hashes of a gated model's weights from those without access.
  if (!/^([0-9a-f]{40}|[0-9a-f]{64})$/.test(file.hash)) throw client.gated();
  const blob = join(root, "blobs", file.hash);
  if ((await stat(blob))?.size !== file.size) {
    await Deno.mkdir(dirname(blob), { recursive: true });
    await removeAbandoned(dirname(blob), file.hash);
    await writeAtomically(blob, client.download(commit, file));
  }
  await Deno.mkdir(dirname(link), { recursive: true });
  const draft = `${link}.${crypto.randomUUID()}.incomplete`;
  // Windows allows symbolic links only in developer mode.
  await Deno.symlink(join("..", "..", "blobs", file.hash), draft, { type: "file" })
    .catch(() => Deno.copyFile(blob, draft));
  await Deno.rename(draft, link);
}

/** Removes the drafts of a blob that killed processes left, sparing any that another is still writing. */
async function removeAbandoned(blobs: string, hash: string): Promise<void> {
  for (const name of await namesIn(blobs)) {
    if (!name.startsWith(`${hash}.`) || !name.endsWith(".incomplete")) continue;
    const written = (await stat(join(blobs, name)))?.mtime?.getTime() ?? Date.now();
    if (Date.now() - written > HOUR) await Deno.remove(join(blobs, name)).catch(() => {});
  }
}

async function shardsOf(weights: string): Promise<Set<string>> {
  return new Set(isIndex(weights) ? (await readIndex(weights)).values() : []);
}

async function readRef(path: string): Promise<string | undefined> {
  return (await stat(path))?.isFile ? (await Deno.readTextFile(path)).trim() : undefined;
}

/** The weights of the revision as it was last downloaded, if all of them are there. */
async function findCached(
  root: string,
  wanted: string | undefined,
  { revision }: HubSettings,
): Promise<string | void> {
  const snapshot = join(root, "snapshots", await readRef(join(root, "refs", revision)) ?? revision);
  const names = await stat(snapshot) ? await namesIn(snapshot) : [];
  if (!names.some((name) => isIndex(name) || isGguf(name) || name.endsWith(".safetensors"))) return;
  const weights = join(snapshot, wanted ?? chooseWeights(snapshot, names));
  if (!await stat(weights)) return;
  for (const shard of await shardsOf(weights)) if (!await stat(join(snapshot, shard))) return;
  return weights;
}
