import { join } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { checkKeys } from "../base/options.ts";
import type { Dataset } from "../data/dataset.ts";
import { type DataSource, loadData } from "../data/load.ts";
import { describeMethod } from "../methods/resolve.ts";
import { type Job, prepareJob, type TuneSettings } from "./job.ts";
import type { Progress } from "./records.ts";
import type { Run } from "./run.ts";
import { checkVacant } from "./saving/folder.ts";
import { checkDefined, holdsRun } from "./saving/load.ts";
import type { DataReader } from "./settings.ts";
import { type Observer, type StepWatching, TrainingError, trainJob } from "./train.ts";

/** One side of a comparison, where it needs more than a name. */
export type Contender = Pick<TuneSettings, "method" | "label" | "steps" | "options">;

/**
 * Several methods on one model and one split. Each shared option goes to the methods that have it, and each
 * run gets a folder inside `out`.
 */
export interface CompareSettings extends Omit<TuneSettings, "method" | "label"> {
  /** Names, or contenders with settings of their own. */
  methods: (string | Contender)[];
  /** Each method runs once for each. By default only `seed`. */
  seeds?: number[];
}

/** How a caller follows and stops a comparison. */
export interface CompareObserver extends StepWatching, Pick<Observer, "onStart"> {
  /** Aborting ends the run in progress and starts no other. */
  signal?: AbortSignal;
  /** Called with every run, those not yet started included. */
  onProgress?(runs: Progress[]): void;
}

/** The runs that were finished or under way when `error` ended a comparison or a single run. */
export function runsBefore(error: unknown): Run[] {
  const { runs } = Object(error) as { runs?: Run[] };
  return runs ?? (error instanceof TrainingError ? [error.run] : []);
}

/** A run's folder inside a comparison's. */
function folderName(label: string, seed: number | undefined): string {
  const name = label.replace(/[^\p{L}\p{N}+=._-]+/gu, "-").replace(/^[.-]+|[.-]+$/g, "") || "run";
  return seed === undefined ? name : `${name}-seed-${seed}`;
}

/** Reads the same data only once. */
function sharedReader(): DataReader {
  const read = new Map<DataSource, Map<string, Promise<Dataset>>>();
  return (source, options = {}) => {
    const known = read.get(source) ?? new Map<string, Promise<Dataset>>(), key = JSON.stringify(options);
    if (!known.has(key)) read.set(source, known.set(key, loadData(source, options)));
    return known.get(key)!;
  };
}

/** The settings of each run. */
function expand(settings: CompareSettings): TuneSettings[] {
  const { methods, seeds = [settings.seed], options = {}, ...shared } = settings;
  if (!Array.isArray(methods) || methods.length === 0 || !Array.isArray(seeds) || seeds.length === 0) {
    throw new TunebookError(
      `Cannot compare nothing: give "methods" as a list such as ["lora", "mezo"], and at least one seed`,
    );
  }
  const contenders = methods.map((method): Contender => typeof method === "string" ? { method } : method);
  const known = contenders.map(({ method }) => Object.keys(describeMethod(method).options));
  checkKeys("option", options, known.flat());

  return contenders.flatMap((contender, i) => {
    const own = {
      ...Object.fromEntries(Object.entries(options).filter(([key]) => known[i].includes(key))),
      ...contender.options,
    };
    // Runs that share a label are drawn as seeds of one method, so different settings need different labels.
    const twins = contenders.filter(({ method }) => method === contender.method).length > 1;
    const detail = Object.entries({ ...contender.options }).map(([key, value]) => ` ${key}=${value}`);
    const label = contender.label ?? (twins ? contender.method + detail.join("") : undefined);
    const length = contender.steps !== undefined && { epochs: undefined };
    return seeds.map((seed) => ({ ...shared, ...length, ...contender, options: own, label, seed }));
  });
}

/** Gives each of several runs a folder of its own inside the comparison's. */
async function placeRuns(runs: TuneSettings[], settings: CompareSettings): Promise<TuneSettings[]> {
  const { out, resume, overwrite, seeds = [] } = settings;
  if (runs.length === 1) return runs;
  if (resume && resume !== true && typeof resume !== "string") {
    throw new TunebookError(`Cannot resume a comparison from one run: give "resume" its folder, or true`);
  }
  const root = out ?? (typeof resume === "string" ? resume : undefined);
  if (root === undefined) return runs;
  if (typeof resume === "string" && resume !== root) {
    throw new TunebookError(`Cannot resume a comparison into another folder: leave "out" out`);
  }
  const names = runs.map(({ label, method, seed }) =>
    folderName(label ?? method, seeds.length > 1 ? seed : undefined)
  );
  const clash = names.find((name, i) =>
    names.findIndex((other) => other.toLowerCase() === name.toLowerCase()) < i
  );
  if (clash) throw new TunebookError(`Two runs would be saved as "${clash}": drop one, or give each a label`);
  // Only the runs' own folders are written to, so a resumed comparison may have anything beside them.
  await checkVacant(root, { overwrite: overwrite || Boolean(resume) }, (name) => names.includes(name));
  if (await holdsRun(root)) {
    throw new TunebookError(
      `Cannot save a comparison to "${root}": it holds a single run; choose another folder`,
    );
  }
  return runs.map((run, i) => ({ ...run, out: join(root, names[i]), resume: Boolean(resume) }));
}

/** Checks the settings, the data and the folders of every run. It writes nothing. */
export async function prepareJobs(settings: CompareSettings): Promise<Job[]> {
  const { methods, resume, out } = settings, folder = resume === true ? out : resume;
  // Otherwise the saved name of a user's method would be taken for a typo.
  if (typeof folder === "string" && Array.isArray(methods)) {
    await checkDefined(folder, methods.map((one) => typeof one === "string" ? one : one?.method));
  }
  const read = sharedReader(), jobs: Job[] = [];
  for (const run of await placeRuns(expand(settings), settings)) jobs.push(await prepareJob(run, read));
  return jobs;
}

/** Trains each method in turn, with no display. If one fails, the error's `runs` holds what was done. */
export async function trainAll(
  settings: CompareSettings,
  { signal, onProgress, onStep, onStart }: CompareObserver = {},
): Promise<Run[]> {
  const jobs = await prepareJobs(settings), runs: Run[] = [];
  const all = jobs.map(({ config: { label, seed, steps } }): Progress => ({
    method: label,
    seed,
    plannedSteps: steps,
    history: [],
    evaluations: [],
  }));
  try {
    for (const [i, job] of jobs.entries()) {
      if (signal?.aborted) break;
      const report = (progress: Progress): void => onProgress?.(all.with(i, all[i] = progress));
      runs.push(
        await trainJob(job, settings.backend, {
          signal,
          onStep,
          onProgress: report,
          ...i === 0 && { onStart },
        }),
      );
      // A resumed run that had already finished reports nothing itself.
      if (job.earlier) all[i] = runs[i];
    }
  } catch (error) {
    if (error instanceof Error) {
      Object.defineProperty(error, "runs", { value: [...runs, ...runsBefore(error)], configurable: true });
    }
    throw error;
  }
  return runs;
}
