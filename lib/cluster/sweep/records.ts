/** What a sweep is given, and the plain rows that it returns. */
import type { Contender } from "../../train/compare.ts";
import type { Progress, RunSummary } from "../../train/records.ts";
import type { RunSettings } from "../../train/settings.ts";
import type { Server } from "../connection.ts";

/**
 * The values to try for each option, or for `steps` or `epochs`. Every combination is run.
 *
 * @internal
 */
export type Grid = Record<string, readonly unknown[]>;

/** A method with settings of its own, which win over the shared ones. */
export interface SweepMethod extends Contender {
  /** The values to try for this method alone. */
  grid?: Grid;
}

/** Methods × settings × seeds, on one model and one split. */
export interface SweepSettings extends Omit<RunSettings, "method" | "label" | "seed"> {
  /** Names such as "lora" or "agzo+lora", or methods with settings of their own. */
  methods: (string | SweepMethod)[];
  /** The values to try, in every combination. Each key is `steps` or `epochs`, or goes to the methods that have that option. */
  grid?: Grid;
  /** Every setting runs once for each. By default [0]. */
  seeds?: number[];
  /** Steps between held-out evaluations. By default 0, for the start and end only. */
  evaluateEvery?: number;
  /** As in `tune`. With "auto", each worker chooses by its own processor. */
  precision?: "auto" | "float32" | "bfloat16";
  /** Where the workers are. Without it, the jobs run in this process, one after another. */
  server?: Server;
  /** On a server, a job that finished under this name is not run again. By default "default". */
  name?: string;
  /** On a server, run every job afresh. */
  overwrite?: boolean;
  /** On a server, queue the jobs and return at once with what has finished so far. */
  detach?: boolean;
  /** On a server, how often a job may fail or lose its worker before it is given up. By default 3. */
  attempts?: number;
}

/** A finished run without its weights. `runTable` and `trainingCurves` take a list of these. */
export type SweepRun = RunSummary & Pick<Progress, "history" | "evaluations">;

/** One method with one setting and one seed, and how far it has got. */
export interface SweepJob {
  /** The method's name, or the label it was given. */
  method: string;
  /** Its values from the grid. */
  setting: Record<string, unknown>;
  /** The method and setting in words. Jobs that share it differ only in their seed. */
  label: string;
  /** The seed of its run. */
  seed: number;
  /** A job that was stopped half way is waiting again. */
  status: "waiting" | "running" | "done" | "failed";
  /** The steps taken so far, or 0 if it failed. */
  step: number;
  /** The steps that it will take. */
  plannedSteps: number;
  /** Its result, once it is done. */
  run?: SweepRun;
  /** Why it failed. */
  error?: string;
  /** On a server, the worker that took it last. */
  worker?: string;
  /** On a server, how often it was taken. */
  attempts?: number;
}

/** A sweep, under way or ended. Its lists are in the order of the grid, whichever job finished first. */
export interface Sweep {
  /** One for each method, setting and seed. */
  jobs: SweepJob[];
  /** The runs of the jobs that are done. */
  runs: SweepRun[];
  /** The same as flat rows for a chart: the method, the setting, the seed and the held-out scores. */
  rows: Record<string, unknown>[];
  /** The server's address, without secrets. */
  server?: string;
  /** Whether Stop ended it before every job had ended. */
  stopped: boolean;
  /** Whether the server is out of reach. If so when the sweep was stopped, its jobs may still be queued. */
  offline: boolean;
}

/** How a caller follows and stops a sweep. */
export interface SweepObserver {
  /** Aborting ends the jobs under way and starts no other. What has finished is returned. */
  signal?: AbortSignal;
  onProgress?(sweep: Sweep): void;
}

/** How a runner tells of a change to the job at `index`. */
export type Update = (index: number, change: Partial<SweepJob>) => void;
