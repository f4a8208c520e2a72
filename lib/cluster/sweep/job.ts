/** A job: what it may hold, and how it is run, here or on a worker. */
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../data/cells.ts";
import type { Dataset } from "../../data/dataset.ts";
import { BUILT_IN_CHECKPOINTS, SEEDED_MODELS } from "../../models/files/open.ts";
import { planRun, type RunSettings } from "../../train/settings.ts";
import { type Observer, trainPlan } from "../../train/train.ts";
import type { SweepRun } from "./records.ts";
import { DIGEST } from "./wire.ts";

/** All that decides a run, but for its data. */
export type JobSettings = Required<
  Pick<RunSettings, "method" | "options" | "steps" | "seed" | "evaluateEvery" | "model" | "modelOptions">
>;

/** Changes when a worker of another release could misread a job. */
export const JOB_FORMAT = 1;

/** A job as it is queued. It has no field for a file to read or a folder to write. */
export interface QueuedJob extends JobSettings {
  format: typeof JOB_FORMAT;
  model: string;
  /** The digest of the split data set, which is on the server. */
  data: string;
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

const FIELDS: Record<keyof QueuedJob, (value: unknown) => boolean> = {
  format: (value) => value === JOB_FORMAT,
  method: (value) => typeof value === "string",
  options: isRecord,
  steps: isCount,
  seed: isCount,
  evaluateEvery: isCount,
  model: (value) => typeof value === "string",
  modelOptions: isRecord,
  data: (value) => typeof value === "string" && DIGEST.test(value),
};

/**
 * Checks a job from the queue before anything is opened. Options are checked when it is run.
 *
 * @param allowedModels What a job may name beside the built-in models, letter for letter.
 */
export function admitJob(given: unknown, allowedModels: readonly string[]): QueuedJob {
  const fields = isRecord(given) ? given : {};
  const fault = Object.entries(FIELDS).find(([key, holds]) => !holds(fields[key]))?.[0] ??
    Object.keys(fields).find((key) => !Object.hasOwn(FIELDS, key));
  if (fault !== undefined) {
    throw new TunebookError(
      `The worker cannot accept the job's ${
        JSON.stringify(fault)
      }: run the same release of Tunebook on both sides`,
    );
  }
  const job = given as QueuedJob, allowed = [...BUILT_IN_CHECKPOINTS, ...SEEDED_MODELS, ...allowedModels];
  for (const name of [job.model, job.modelOptions.tokenizer]) {
    if (name === undefined || allowed.includes(name)) continue;
    throw new TunebookError(
      `The worker may not open the model ${
        JSON.stringify(name)
      }: start every worker with --allow-model and that name`,
    );
  }
  return job;
}

/** Trains a job. It returns nothing if it was stopped, since half a run is no result. */
export async function runJob(
  { method, options, steps, seed, evaluateEvery, model, modelOptions }: JobSettings,
  data: Dataset,
  observer: Observer,
): Promise<SweepRun | undefined> {
  const settings = { method, options, steps, seed, evaluateEvery, model, modelOptions, data };
  const run = await trainPlan(await planRun(settings, () => Promise.resolve(data)), undefined, observer);
  if (run.evaluations.at(-1)?.step !== steps) return undefined;
  return { ...run.toJSON(), history: run.history, evaluations: run.evaluations };
}

/** What a failed job reports. */
export function messageOf(error: unknown): string {
  return (error instanceof TunebookError ? error.message : String(error)).slice(0, 2000);
}
