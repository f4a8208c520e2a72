/** Settles where a run starts and where it is saved, before any training. */
import { join, resolve } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { loadData } from "../data/load.ts";
import { configureResumed } from "./resume.ts";
import { Run } from "./run.ts";
import { checkPath, checkVacant, isLeftover } from "./saving/folder.ts";
import { holdsRun, loadRun } from "./saving/load.ts";
import { MANIFEST, readManifest } from "./saving/manifest.ts";
import { listTensors } from "./saving/tensors.ts";
import { configureRun, count, type DataReader, type RunConfig, type RunSettings } from "./settings.ts";

/** The method for data that is given with none. */
export const DEFAULT_METHOD = "lora";

/** Where a run is saved, and what it goes on from. */
export interface SaveSettings {
  /** A new or empty folder for the run's checkpoints. */
  out?: string;
  /** Steps between checkpoints, or 0 for the end only. By default one is written every 30 seconds. */
  saveEvery?: number;
  /** Replace the run that `out` holds. */
  overwrite?: boolean;
  /** A run or a folder to go on from; or `true` to go on from `out`, and to start if nothing is saved there. */
  resume?: Run | string | boolean;
}

/** All the settings of one run. */
export interface TuneSettings extends RunSettings, SaveSettings {}

/** A checked config, with what it goes on from and where its checkpoints go. */
export interface Job extends Pick<SaveSettings, "out" | "saveEvery"> {
  config: RunConfig;
  earlier?: Run;
  /** Refuses `out` if something there could be lost. It is asked again when the run's turn comes. */
  checkOut(): Promise<void>;
}

/** Whether a folder holds this very run, which may then go on there. */
async function holds(folder: string, run: Run): Promise<boolean> {
  if (!await holdsRun(folder)) return false;
  const { trained, summary } = await readManifest(join(folder, MANIFEST));
  return summary.steps === run.steps && summary.method === run.method &&
    trained.file === listTensors("trained", run.snapshot.trained).file;
}

async function findEarlier(
  resume: SaveSettings["resume"],
  out: string | undefined,
  { method, model, data }: Partial<RunSettings>,
): Promise<Run | undefined> {
  if (resume === undefined || resume === false) return undefined;
  if (resume instanceof Run) return resume;
  if (resume !== true && typeof resume !== "string") {
    throw new TunebookError(`Cannot resume from that: give "resume" a run, a folder, or true`);
  }
  const folder = resume === true ? out : resume;
  if (folder === undefined) throw new TunebookError(`Cannot resume without a folder: name it as "out"`);
  // With `true`, a run that died before its first checkpoint starts again.
  const startsAgain = resume === true && (method ?? data) !== undefined && !await holdsRun(folder);
  return startsAgain ? undefined : await loadRun(folder, { model });
}

/** Checks the settings, the data and the folder. It writes nothing. */
export async function prepareJob(
  settings: Partial<RunSettings> & SaveSettings,
  read: DataReader = loadData,
): Promise<Job> {
  const { resume, out: named, overwrite, saveEvery, ...given } = settings;
  const out = named ?? (typeof resume === "string" ? resume : undefined);
  if (out !== undefined) checkPath("the place to save", out);
  else if (saveEvery !== undefined || overwrite) {
    throw new TunebookError(
      `Cannot use "${overwrite ? "overwrite" : "saveEvery"}" without a folder: name it as "out"`,
    );
  }
  if (resume === true && overwrite) {
    throw new TunebookError("Cannot both resume and overwrite a folder: choose one");
  }
  const earlier = await findEarlier(resume, out, given), place = out && resolve(out);
  const checkOut = async (): Promise<void> => {
    if (!place || (earlier && !overwrite && await holds(place, earlier))) return;
    await checkVacant(resolve(out) === place ? out : place, { overwrite }, isLeftover);
  };
  await checkOut();
  return {
    config: earlier ? await configureResumed(earlier, given, read) : await configureRun(
      { ...given, method: given.method ?? (given.data && DEFAULT_METHOD) } as RunSettings,
      read,
    ),
    earlier,
    out: place,
    saveEvery: saveEvery === undefined ? undefined : count("saveEvery", saveEvery),
    checkOut,
  };
}
