/** Finds a model's config without reading, or downloading, a weight. */
import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { expandHome } from "../../base/paths.ts";
import type { Checkpoint } from "../../models/checkpoint.ts";
import { stat } from "../../models/files/disk.ts";
import { HUB_IDS, type HubName, hubName } from "../../models/files/hub_names.ts";
import { type Json, readJson } from "../../models/files/json.ts";
import { openCheckpoint } from "../../models/files/open.ts";
import { withOverrides } from "../../models/config.ts";
import { blankCheckpoint } from "../../models/random.ts";

const CONFIG = "config.json";

/** A model's config and, where its weights are on this machine, their shapes and formats. */
export type ModelDescription =
  & Pick<Checkpoint, "config" | "addedKeys">
  & Partial<Pick<Checkpoint, "shapes" | "stored">>;

/** Reads the config and, of weights on disk, the headers. */
export async function describeModel(model: string, overrides?: Json): Promise<ModelDescription> {
  const settings = await readConfig(model, overrides),
    isLocal = model === "minilm" || !HUB_IDS.has(model) && await stat(expandHome(model));
  // A folder may hold a config alone.
  const checkpoint = isLocal ? await openCheckpoint(model).catch(() => undefined) : undefined;
  return { ...checkpoint, ...settings };
}

/** The config of a built-in name, a folder, a config or weight file, or a hub id, with `overrides` applied. */
async function readConfig(model: string, overrides: Json = {}): Promise<ModelDescription> {
  if (model === "mlp") {
    throw new TunebookError(
      'Cannot plan "mlp", whose sizes come from the data: tune it for two steps and read peakBytes',
    );
  }
  if (model === "random") {
    return await blankCheckpoint({ name: "text", task: "language", labels: [] }, { config: overrides });
  }
  return withOverrides(await storedConfig(model), overrides);
}

async function storedConfig(model: string): Promise<Json> {
  if (model === "minilm") return (await openCheckpoint(model)).config;
  if (HUB_IDS.has(model)) return await hubConfig({ repo: HUB_IDS.get(model)! });
  const path = expandHome(model), info = await stat(path);
  if (info?.isDirectory && await stat(join(path, CONFIG))) return await readJson(join(path, CONFIG));
  if (/(?<!\.index)\.json$/i.test(path)) {
    if (!info) throw new TunebookError(`There is no file "${model}": check the path`);
    return await readJson(path);
  }
  const name = !info && hubName(model);
  if (name) return await hubConfig(name);
  // Only a weight file on disk is left, of which this reads the header, or a mistake, which this names.
  return (await openCheckpoint(model)).config;
}

async function hubConfig({ repo, revision }: HubName): Promise<Json> {
  const { fetchConfig } = await import("../../models/files/hub.ts");
  return await fetchConfig(repo, { revision });
}
