/** Finds a model's config without reading, or downloading, a weight. */
import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { expandHome } from "../../base/paths.ts";
import { isRecord } from "../../base/schemas.ts";
import type { Checkpoint } from "../../models/checkpoint.ts";
import { stat } from "../../models/files/disk.ts";
import type { HubClient } from "../../models/files/hub_client.ts";
import { hubSettings } from "../../models/files/hub_settings.ts";
import { type Json, MAX_TEXT_BYTES, readJson, readText } from "../../models/files/json.ts";
import { HUB_ID, openCheckpoint } from "../../models/files/open.ts";
import { blankCheckpoint } from "../../models/random.ts";
import { HUB_IDS } from "../exchange/files.ts";

const CONFIG = "config.json";

/** A model's config and, where its weights are on this machine, their shapes and formats. */
export type ModelDescription = Pick<Checkpoint, "config"> & Partial<Pick<Checkpoint, "shapes" | "stored">>;

/** Reads the config and, of weights on disk, the headers. */
export async function describeModel(model: string, overrides?: Json): Promise<ModelDescription> {
  const config = await readConfig(model, overrides),
    isLocal = model === "minilm" || !HUB_IDS.has(model) && await stat(expandHome(model));
  // A folder may hold a config alone.
  const checkpoint = isLocal ? await openCheckpoint(model).catch(() => undefined) : undefined;
  return { ...checkpoint, config };
}

/** The config of a built-in name, a folder, a config or weight file, or a hub id, with `overrides` applied. */
async function readConfig(model: string, overrides: Json = {}): Promise<Json> {
  if (model === "mlp") {
    throw new TunebookError(
      'Cannot plan "mlp", whose sizes come from the data: tune it for two steps and read peakBytes',
    );
  }
  if (model === "random") {
    return (await blankCheckpoint({ name: "text", task: "language", labels: [] }, { config: overrides }))
      .config;
  }
  return { ...await storedConfig(model), ...overrides };
}

async function storedConfig(model: string): Promise<Json> {
  if (model === "minilm") return (await openCheckpoint(model)).config;
  if (HUB_IDS.has(model)) return await hubConfig(HUB_IDS.get(model)!);
  const path = expandHome(model), info = await stat(path);
  if (info?.isDirectory && await stat(join(path, CONFIG))) return await readJson(join(path, CONFIG));
  if (/(?<!\.index)\.json$/i.test(path)) {
    if (!info) throw new TunebookError(`There is no file "${model}": check the path`);
    return await readJson(path);
  }
  const [, repo, , revision] = !info && model.match(HUB_ID) || [];
  if (repo && !/\.(gguf|safetensors)$/i.test(repo)) return await hubConfig(repo, revision);
  // Only a weight file on disk is left, of which this reads the header, or a mistake, which this names.
  return (await openCheckpoint(model)).config;
}

/** Asks the hub for the one file, or else takes it from a model downloaded earlier. */
async function hubConfig(repo: string, revision = "main"): Promise<Json> {
  if (revision.split("/").some((part) => !/^\w[\w.+-]*$/.test(part))) {
    throw new TunebookError(`${JSON.stringify(revision)} is not a revision: name a branch, tag or commit`);
  }
  const { HubClient, HubUnreachable } = await import("../../models/files/hub_client.ts");
  const settings = await hubSettings({ revision });
  try {
    if (!settings.offline) return await download(new HubClient(repo, settings));
    throw new HubUnreachable(
      `"${repo}" is not in the cache and offline mode is on: unset HF_HUB_OFFLINE, or name its ${CONFIG}`,
    );
  } catch (error) {
    if (!(error instanceof HubUnreachable)) throw error;
    const root = join(settings.cache, `models--${repo.replace("/", "--")}`),
      ref = join(root, "refs", revision);
    const commit = (await stat(ref))?.isFile ? (await readText(ref)).trim() : revision;
    const cached = join(root, "snapshots", commit, CONFIG);
    if (await stat(cached)) return await readJson(cached);
    throw error;
  }
}

async function download(client: HubClient): Promise<Json> {
  const { commit, files } = await client.list(), file = files.find(({ path }) => path === CONFIG);
  const fix = "name the model that transformers saved, or a .gguf file on disk";
  if (!file || file.size > MAX_TEXT_BYTES) {
    throw new TunebookError(`"${client.repo}" has no ${CONFIG}: ${fix}`);
  }
  const chunks = await Array.fromAsync(client.download(commit, file)) as Uint8Array<ArrayBuffer>[];
  const config: unknown = await new Response(new Blob(chunks)).json().catch(() => undefined);
  if (isRecord(config)) return config;
  throw new TunebookError(`The ${CONFIG} of "${client.repo}" is not a JSON object: ${fix}`);
}
