import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { namesIn, stat } from "../../models/files/disk.ts";
import type { ModelSource } from "../../models/model.ts";
import { findDefinitions } from "../definitions.ts";
import { asTrained, baseFor } from "../pin.ts";
import { Run } from "../run.ts";
import type { RunConfig } from "../settings.ts";
import type { Snapshot } from "../snapshot.ts";
import { keptEvaluation, unmeasured } from "../summary.ts";
import { modelDigest } from "./digests.ts";
import { checkPath } from "./folder.ts";
import { MANIFEST, type Manifest, readManifest } from "./manifest.ts";
import { readTensors } from "./tensors.ts";

/** How to open a saved run. */
export interface LoadOptions {
  /** The base model, if it has moved or was made in code. It must have the weights that the run started from. */
  model?: string | ModelSource;
}

/** Whether a folder holds a saved run. */
export async function holdsRun(folder: string): Promise<boolean> {
  return await stat(join(folder, MANIFEST)) !== undefined;
}

/** The folders directly inside this one that hold runs, as a comparison leaves them. */
export async function runsInside(folder: string): Promise<string[]> {
  if (!(await stat(folder))?.isDirectory) return [];
  const inside = (await namesIn(folder)).sort().map((name) => join(folder, name));
  const held = await Promise.all(inside.map(holdsRun));
  return inside.filter((_, i) => held[i]);
}

/** Refuses a folder whose runs of these methods need a definition that is not there. */
export async function checkDefined(folder: string, methods: readonly unknown[]): Promise<void> {
  for (const path of await holdsRun(folder) ? [folder] : await runsInside(folder)) {
    const { settings, definitions } = await readManifest(join(path, MANIFEST));
    if (definitions && methods.includes(settings.method)) findDefinitions(path, definitions);
  }
}

async function findRun(given: string): Promise<string> {
  checkPath("a saved run", given);
  if (await holdsRun(given)) return given;
  if (basename(given) === MANIFEST && await stat(given)) return dirname(given);
  const inside = await runsInside(given);
  throw new TunebookError(
    inside.length > 0
      ? `"${given}" holds a comparison: name one of ${inside.map((path) => `"${path}"`).join(", ")}`
      : `There is no saved run in "${given}": name the folder that holds its ${MANIFEST}`,
  );
}

/** A run that is still training may replace its files between the reads, and is then read again. */
async function readCheckpoint(folder: string): Promise<[Manifest, Snapshot]> {
  const path = join(folder, MANIFEST), manifest = await readManifest(path);
  try {
    const read = async ({ trained, state }: Pick<Manifest, "trained" | "state">): Promise<Snapshot> => ({
      trained: await readTensors(folder, trained),
      state: await readTensors(folder, state),
      stateValues: state.values,
    });
    return [manifest, {
      ...await read(manifest),
      ...manifest.latest && { latest: await read(manifest.latest) },
    }];
  } catch (error) {
    if ((await readManifest(path)).summary.steps === manifest.summary.steps) throw error;
    return await readCheckpoint(folder);
  }
}

async function findModel(folder: string, { name, source, relative }: Manifest["model"]): Promise<string> {
  if (source === undefined) {
    throw new TunebookError(
      `The run in "${folder}" tuned "${name}", a model made in code: pass it, as in loadRun(folder, { model })`,
    );
  }
  if (relative === undefined && !isAbsolute(source)) return source;
  for (const path of [source, resolve(folder, relative ?? source)]) if (await stat(path)) return path;
  throw new TunebookError(
    `The base model of the run in "${folder}" is no longer at "${source}": give its new place as the model`,
  );
}

/** Refuses a base model whose weights are not those that a run started from. */
export async function checkBase(config: RunConfig, name: string, digest: string): Promise<void> {
  const found = await modelDigest(config);
  if (found === digest) return;
  const given = typeof config.model === "string" ? config.model : config.model.name;
  throw new TunebookError(
    `Wrong base model: the run was tuned from "${name}" (weights ${
      digest.slice(0, 12)
    }), but "${given}" has ` +
      `other weights (${found.slice(0, 12)}); give the model as it was before tuning`,
  );
}

/**
 * Opens a saved run, checking every tensor and the base model. The training data is not needed.
 *
 * @example
 * ```ts
 * import { loadRun, tune } from "../../../mod.ts";
 *
 * await tune({ data: "my.csv", method: "lora", out: "run" });
 * const run = await loadRun("run");
 * await run.predict(["A fine film"]);
 * ```
 */
export async function loadRun(path: string, options: LoadOptions = {}): Promise<Run> {
  checkKeys("setting", options, ["model"]);
  const folder = await findRun(path), [manifest, snapshot] = await readCheckpoint(folder);
  const { settings, task, summary, history, evaluations, data: { sha256: data, ...origin } } = manifest;
  const definitions = manifest.definitions && findDefinitions(folder, manifest.definitions);
  const model = options.model ?? await findModel(folder, manifest.model);
  // An earlier release saved no precision, and fewer options.
  const filled = {
    options: resolveMethod(settings.method, settings.options, definitions?.rows).values,
    precision: summary.precision ?? "float32",
  };
  const config: RunConfig = {
    ...settings,
    ...filled,
    definitions,
    model: await baseFor(model, { model: manifest.model.source ?? model, modelName: manifest.model.name }),
    modelName: manifest.model.name,
    data: { ...task, train: [], test: [], report: summary.report! },
    origin: manifest.version === 1 ? { ...origin, options: { ...origin.options, edition: 1 } } : origin,
    digests: { model: manifest.model.sha256, data },
  };
  await checkBase(config, manifest.model.name, manifest.model.sha256);
  config.modelOptions = await asTrained(config);
  // Version 1 gave a stopped run the scores of its last evaluation.
  const after = keptEvaluation(manifest) ? summary.after : unmeasured(summary.after);
  return new Run(config, snapshot, { summary: { ...summary, ...filled, after }, history, evaluations });
}
