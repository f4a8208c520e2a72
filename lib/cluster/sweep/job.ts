/** A job: what it may hold, and how it is run, here or on a worker. */
import * as v from "valibot";
import { TunebookError } from "../../base/errors.ts";
import { firstFault, isRecord, NATURAL, RECORD, type Schema, TEXT } from "../../base/schemas.ts";
import type { Dataset } from "../../data/dataset.ts";
import type { Rows } from "../../methods/registry.ts";
import { BUILT_IN_CHECKPOINTS, SEEDED_MODELS } from "../../models/files/open.ts";
import { configureRun, type RunSettings } from "../../train/settings.ts";
import type { Stopping } from "../../train/stopping.ts";
import { type Observer, trainRun } from "../../train/train.ts";
import type { SweepRun } from "./records.ts";
import { DIGEST } from "./wire.ts";

/** All that decides a run, but for its data. */
export type JobSettings =
  & Required<
    Pick<
      RunSettings,
      "method" | "options" | "steps" | "seed" | "evaluateEvery" | "precision" | "model" | "modelOptions"
    >
  >
  & Stopping;

/** Changes when a worker of another release could misread a job. */
export const JOB_FORMAT = 3;

/** A job as it is queued. It has no field for a file to read or a folder to write. */
export interface QueuedJob extends JobSettings {
  format: typeof JOB_FORMAT;
  model: string;
  /** The digest of the split data set, which is on the server. */
  data: string;
}

const JOB: Schema = v.strictObject(
  {
    format: v.literal(JOB_FORMAT),
    method: TEXT,
    options: RECORD,
    steps: NATURAL,
    seed: NATURAL,
    evaluateEvery: NATURAL,
    keepBest: v.optional(v.boolean()),
    earlyStopping: v.optional(NATURAL),
    precision: TEXT,
    model: TEXT,
    modelOptions: RECORD,
    data: v.pipe(TEXT, v.regex(DIGEST)),
  } satisfies Record<keyof QueuedJob, Schema>,
);

/**
 * Checks a job from the queue before anything is opened. Options are checked when it is run.
 *
 * @param allowedModels What a job may name beside the built-in models, letter for letter.
 */
export function admitJob(given: unknown, allowedModels: readonly string[]): QueuedJob {
  const [fault] = firstFault(JOB, isRecord(given) ? given : {}) ?? [];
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
  { method, options, steps, seed, evaluateEvery, precision, model, modelOptions, keepBest, earlyStopping }:
    JobSettings,
  data: Dataset,
  observer: Observer,
  pinned?: Rows,
): Promise<SweepRun | undefined> {
  const settings = { method, options, steps, seed, evaluateEvery, precision, model, modelOptions, data };
  const run = await trainRun(
    await configureRun({ ...settings, keepBest, earlyStopping }, () => Promise.resolve(data), pinned),
    undefined,
    observer,
  );
  if (run.evaluations.at(-1)?.step !== steps && !run.stoppedEarly) return undefined;
  return { ...run.toJSON(), history: run.history, evaluations: run.evaluations };
}

/** What a failed job reports. */
export function messageOf(error: unknown): string {
  return (error instanceof TunebookError ? error.message : String(error)).slice(0, 2000);
}
