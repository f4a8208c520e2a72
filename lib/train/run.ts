import { TunebookError, unknownName } from "../base/errors.ts";
import type { Rows } from "../data/options.ts";
import { checkedMerge } from "../methods/core/merge.ts";
import { targetsOf } from "../models/heads/targets.ts";
import type { Model } from "../models/model.ts";
import type { OwnModel } from "../models/own/source.ts";
import { type GgufOptions, saveGguf } from "./exchange/gguf.ts";
import { type MergedOptions, writeMerged } from "./exchange/merged.ts";
import { writePeft } from "./exchange/peft_export.ts";
import { type Prediction, type PredictOptions, predictRows } from "./predict.ts";
import type { EvaluationRecord, Progress, RunReport, RunSummary, StepRecord } from "./records.ts";
import { type Review, type ReviewOptions, reviewRun } from "./review.ts";
import { checkVacant, type WriteOptions } from "./saving/folder.ts";
import { saveRun } from "./saving/save.ts";
import { openSession } from "./session.ts";
import type { RunConfig } from "./settings.ts";
import { restoreState, restoreWeights, type Snapshot } from "./snapshot.ts";
import { replay } from "./trajectory.ts";

/** What a run has recorded. */
export interface RunRecords {
  summary: RunSummary;
  history: readonly StepRecord[];
  evaluations: readonly EvaluationRecord[];
}

/** The summary's fields are the run's own. */
export interface Run extends RunSummary {}

/** A finished or stopped run. It holds host arrays and no tensors, so there is nothing to dispose. */
export class Run implements Progress {
  /** One record for each step. */
  readonly history: readonly StepRecord[];
  /** The held-out evaluations, from the one before training on. */
  readonly evaluations: readonly EvaluationRecord[];
  readonly #summary: RunSummary;
  readonly #config: RunConfig;
  readonly #snapshot: Snapshot;

  /** Runs come from `tune`, `compare` and `loadRun`. */
  constructor(config: RunConfig, snapshot: Snapshot, { summary, history, evaluations }: RunRecords) {
    Object.assign(this, summary);
    this.history = history;
    this.evaluations = evaluations;
    this.#summary = summary;
    this.#config = config;
    this.#snapshot = snapshot;
  }

  /** The settings it ran with, defaults filled in. @internal */
  get config(): RunConfig {
    return this.#config;
  }

  /** The released name of `config`. @internal */
  get plan(): RunConfig {
    return this.#config;
  }

  /** The trained tensors and the method's state. @internal */
  get snapshot(): Snapshot {
    return this.#snapshot;
  }

  /** Loads the tuned model, with the adapter of `taskName` if the run has one for each. The caller disposes it. */
  async open({ taskName }: { taskName?: string } = {}): Promise<Model> {
    const { taskNames } = this.#config.data;
    if (taskName !== undefined && !taskNames?.includes(taskName)) {
      if (taskNames) throw unknownName("task", String(taskName), taskNames);
      throw new TunebookError(
        `Cannot use "taskName": this run was trained on a single task, so leave it out`,
      );
    }
    const session = await openSession(this.#config);
    try {
      restoreWeights(this.#snapshot.trained, session.stepper.trainable);
      if (taskName !== undefined && session.stepper.useTask) {
        restoreState(this.#snapshot, session.state);
        session.stepper.useTask(taskName).keep();
      }
    } catch (error) {
      session[Symbol.dispose]();
      throw error;
    }
    session.state[Symbol.dispose]();
    targetsOf(session.model)?.foldUnits();
    return session.model;
  }

  /**
   * Rebuilds the model as it was after `steps` steps, by default all, from the seeds and slopes that MeZO's option
   * `trajectory` keeps. It needs no data and no forward pass. The caller disposes it.
   */
  replay({ steps }: { steps?: number } = {}): Promise<Model> {
    return replay(this, steps);
  }

  /** Saves the run to a new or empty folder, for `loadRun`, `resume` and `deno task predict`. */
  save(folder: string, options?: WriteOptions): Promise<void> {
    return saveRun(this, folder, options);
  }

  /** Saves the LoRA adapters as a folder for `PeftModel.from_pretrained`. */
  async savePeft(folder: string, options: WriteOptions = {}): Promise<void> {
    await checkVacant(folder, options);
    await writePeft(this, folder);
  }

  /** Saves the whole tuned model, with adapters merged in, as a folder for `transformers`. `taskName` is as in `open`. */
  async saveMerged(folder: string, options: MergedOptions = {}): Promise<void> {
    await checkVacant(folder, options);
    using model = await this.open({ taskName: options.taskName });
    await writeMerged(model, folder, this.labels, options.dtype);
  }

  /** Saves a tuned decoder, with adapters merged in, as one GGUF file for llama.cpp and Ollama. */
  saveGguf(file: string, options?: GgufOptions): Promise<void> {
    return saveGguf(this, file, options);
  }

  /**
   * Applies the tuned model to texts, rows or a file. Each row comes back with its answer added. The list's `report`
   * says which columns were read, and what was dropped or cut.
   */
  async predict(source: Rows, options?: PredictOptions): Promise<Prediction[] & { report: RunReport }> {
    const { rows, report } = await predictRows(this, source, options);
    return Object.defineProperty(rows, "report", { value: report }) as Prediction[] & { report: RunReport };
  }

  /** A classifier's confusion matrix and worst errors on the held-out examples. */
  review(options?: ReviewOptions): Promise<Review> {
    return reviewRun(this, options);
  }

  /** Writes the tuned weights, with adapters merged, into the model given to `fromLayers` or `fromLoss`. */
  async apply(): Promise<void> {
    const source = this.#config.model as Partial<OwnModel>;
    if (!source.apply) {
      throw new TunebookError(
        `Cannot apply the run to "${this.model}", which is not a model of your own: use saveMerged or open`,
      );
    }
    using model = await this.open();
    using _ = await checkedMerge(model);
    await source.apply(model);
  }

  /** The summary, as one row of `tune --json`. */
  toJSON(): RunSummary {
    return this.#summary;
  }
}
