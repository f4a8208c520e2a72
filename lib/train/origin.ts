/** Names for a run's model and data that mean the same from any working directory. */
import { resolve } from "node:path";
import { expandHome } from "../base/paths.ts";
import { isRecord } from "../base/schemas.ts";
import { BUILT_IN } from "../data/built_in.ts";
import type { DataOptions, DataSource } from "../data/load.ts";
import { splitTemplate } from "../data/sources.ts";
import { isTaskSources } from "../data/tasks.ts";
import { stat } from "../models/files/disk.ts";
import { BUILT_IN_CHECKPOINTS, SEEDED_MODELS } from "../models/files/open.ts";
import type { ModelOptions } from "../models/load.ts";

/** How to read a run's data again. `source` is absent for rows made in code. */
export interface DataOrigin {
  source?: SavedSource | { tasks: SavedSource[] | Record<string, SavedSource> };
  options: DataOptions;
}

/**
 * One task's files.
 *
 * @internal
 */
export type SavedSource = string | { train: string; test?: string };

/** The full path of a model on disk; a built-in name or a hub id as it is. */
export async function anchorModel(model: string): Promise<string> {
  const path = expandHome(model);
  return ![...BUILT_IN_CHECKPOINTS, ...SEEDED_MODELS].includes(model) && await stat(path)
    ? resolve(path)
    : model;
}

/** The same for the model that lends its tokenizer. */
export async function anchorModelOptions(options: ModelOptions = {}): Promise<ModelOptions> {
  const { tokenizer } = options;
  return typeof tokenizer === "string" ? { ...options, tokenizer: await anchorModel(tokenizer) } : options;
}

async function anchorFile(source: string): Promise<string> {
  const { rows, template } = await splitTemplate(source);
  return (template ? `${template}:` : "") + resolve(rows as string);
}

/** The origin of data that has just been read. */
export async function dataOrigin(source: DataSource, given: DataOptions = {}): Promise<DataOrigin> {
  const { test, ...rest } = given;
  const options = typeof test === "string" ? { ...rest, test: await anchorFile(test) } : rest;
  if (Array.isArray(test)) return { options };
  if (isTaskSources(source)) {
    const given = Object.entries<DataSource>(source.tasks);
    const saved = await Promise.all(
      given.map(async ([, task]) => (await dataOrigin(task)).source as SavedSource),
    );
    if (!saved.every(Boolean)) return { options };
    const named = Object.fromEntries(given.map(([name], i) => [name, saved[i]]));
    return { source: { tasks: Array.isArray(source.tasks) ? saved : named }, options };
  }
  if (typeof source === "string") {
    return { source: Object.hasOwn(BUILT_IN, source) ? source : await anchorFile(source), options };
  }
  if (!isRecord(source) || typeof source.train !== "string" || Array.isArray(source.test)) return { options };
  const heldOut = source.test && await anchorFile(source.test as string);
  return { source: { train: await anchorFile(source.train), ...heldOut ? { test: heldOut } : {} }, options };
}
