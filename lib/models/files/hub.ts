/** Fetches models from the hub, or finds them in the cache. */
import { dirname, join } from "node:path";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import { sum } from "../../base/statistics.ts";
import { COMPANION_FILES } from "./companions.ts";
import { namesIn, stat } from "./disk.ts";
import { chooseWeights, isGguf, isIndex, isWeights, readIndex } from "./folder.ts";
import { HubCache } from "./hub_cache.ts";
import { HubClient, NoSuchRevision, type RemoteFile } from "./hub_client.ts";
import { downloadWatchers, type HubOptions, hubSettings } from "./hub_settings.ts";
import { type Json, MAX_TEXT_BYTES, readJson } from "./json.ts";
import { SETTINGS_FILES, VOCABULARY_FILES } from "./tokenizer_files.ts";

const CONFIG = "config.json";

/** Is asked before any weight is fetched. `folder` has the config and tokenizer, unless the weights are GGUF. */
export type Admission = (bytes: number, folder?: string) => Promise<void>;

/** A model's weight file or index, and the commit that it is of. */
export interface Fetched {
  weights: string;
  commit: string;
}

/** Asks the hub and, as `huggingface_hub` does, takes the cached copy if the network or the token fails. */
async function freshOrCached<T>(
  repo: string,
  options: HubOptions,
  findCached: (cache: HubCache) => Promise<T | undefined>,
  fetchFresh: (client: HubClient, cache: HubCache) => Promise<T>,
  otherwise: string,
): Promise<T> {
  const settings = await hubSettings(options), cached = await findCached(new HubCache(repo, settings));
  if (settings.offline) {
    if (cached) return cached;
    throw new TunebookError(
      `"${repo}" at "${settings.revision}" is not in the cache "${settings.cache}" and offline mode is on: ` +
        `unset HF_HUB_OFFLINE to download it once, or name ${otherwise}`,
    );
  }
  const attempt = async (watching: HubOptions): Promise<T> => {
    const all = { ...settings, ...watching };
    try {
      return await fetchFresh(new HubClient(repo, all, !cached), new HubCache(repo, all));
    } catch (error) {
      if (cached && !(error instanceof NoSuchRevision)) return cached;
      if (error instanceof TunebookError || !(error instanceof Error) || !/os error/.test(error.message)) {
        throw error;
      }
      throw new TunebookError(
        `Cannot write to the cache "${settings.cache}" (${error.message}): free it, or set TUNEBOOK_CACHE`,
        { cause: error },
      );
    }
  };
  if (options.onProgress || options.signal) return await attempt({});
  return await (downloadWatchers.current.getStore() ?? downloadWatchers.usual)(attempt);
}

/** Brings a model's files into the cache. */
export function fetchModel(
  repo: string,
  file: string | undefined,
  options: HubOptions,
  admit?: Admission,
): Promise<Fetched> {
  return freshOrCached(
    repo,
    options,
    (cache) => findCached(cache, file),
    (client, cache) => download(client, cache, file, admit),
    "a folder",
  );
}

async function download(
  client: HubClient,
  cache: HubCache,
  wanted?: string,
  admit?: Admission,
): Promise<Fetched> {
  const { commit, files } = await client.list([dirname(COMPANION_FILES.pooling)]);
  const snapshot = cache.snapshot(commit), names = files.map(({ path }) => path);
  const listed = (name: string): RemoteFile => {
    const file = files.find(({ path }) => path === name);
    if (file) return file;
    throw unknownName(`file of "${client.repo}":`, name, names);
  };

  const weights =
    listed(wanted ?? chooseWeights(client.repo, names.filter((name) => !name.includes("/")))).path;
  if (!isGguf(weights)) {
    if (!names.includes(CONFIG)) {
      throw new TunebookError(`"${client.repo}" has no ${CONFIG}: use a model saved by transformers`);
    }
    const tokenizer = names.includes("tokenizer.json") ? ["tokenizer.json"] : VOCABULARY_FILES;
    const small = [
      CONFIG,
      ...tokenizer,
      ...SETTINGS_FILES,
      ...Object.values(COMPANION_FILES),
      ...[weights].filter(isIndex),
    ];
    for (const name of small.filter((name) => names.includes(name))) {
      await cache.store(client, commit, listed(name));
    }
  }
  const large = (isIndex(weights) ? await shardsOf(join(snapshot, weights)) : [weights]).map(listed);
  const missing = await cache.missingBytes(commit, large);
  if (missing > 0) {
    await admit?.(sum(large, ({ size }) => size), isGguf(weights) ? undefined : snapshot);
    await cache.checkSpace(missing);
  }
  // Weights come last and the ref after them, so that an interrupted download is never taken for a whole one.
  for (const file of large) await cache.store(client, commit, file);
  await cache.finish(commit);
  return { weights: join(snapshot, weights), commit };
}

async function shardsOf(weights: string): Promise<string[]> {
  return [...new Set(isIndex(weights) ? (await readIndex(weights)).values() : [])];
}

/** The weights of the revision as it was last downloaded, if all of them are there. */
async function findCached(cache: HubCache, wanted?: string): Promise<Fetched | undefined> {
  const commit = await cache.lastCommit(), snapshot = cache.snapshot(commit);
  const names = await stat(snapshot) ? await namesIn(snapshot) : [];
  if (!names.some(isWeights)) return undefined;
  try {
    const weights = join(snapshot, wanted ?? chooseWeights(snapshot, names));
    const needed = [weights, ...(await shardsOf(weights)).map((shard) => join(snapshot, shard))];
    return (await Promise.all(needed.map(stat))).every(Boolean) ? { weights, commit } : undefined;
  } catch (error) {
    if (!(error instanceof TunebookError)) throw error; // Python may have left any part of a repository there
  }
}

/** A model's config alone. Nothing is written to the cache. */
export function fetchConfig(repo: string, options: HubOptions): Promise<Json> {
  const findCached = async (cache: HubCache): Promise<Json | undefined> => {
    const path = join(cache.snapshot(await cache.lastCommit()), CONFIG);
    return await stat(path) && await readJson(path);
  };
  return freshOrCached(repo, options, findCached, async (client) => {
    const { commit, files } = await client.list(), file = files.find(({ path }) => path === CONFIG);
    const fix = "name the model that transformers saved, or a .gguf file on disk";
    if (!file || file.size > MAX_TEXT_BYTES) throw new TunebookError(`"${repo}" has no ${CONFIG}: ${fix}`);
    const chunks = await Array.fromAsync(client.download(commit, file)) as Uint8Array<ArrayBuffer>[];
    const config: unknown = await new Response(new Blob(chunks)).json().catch(() => undefined);
    if (isRecord(config)) return config;
    throw new TunebookError(`The ${CONFIG} of "${repo}" is not a JSON object: ${fix}`);
  }, `its ${CONFIG}`);
}
