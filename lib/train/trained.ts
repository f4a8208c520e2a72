import type { Model } from "../models/model.ts";
import type { EvaluationRecord, RunSummary, StepRecord } from "./records.ts";
import type { RunConfig } from "./settings.ts";
import type { Snapshot } from "./snapshot.ts";

/** What saving, export and prediction need of a `Run`, whose methods call them. */
export interface TrainedRun extends RunSummary {
  readonly config: RunConfig;
  readonly snapshot: Snapshot;
  readonly history: readonly StepRecord[];
  readonly evaluations: readonly EvaluationRecord[];
  open(options?: { taskName?: string }): Promise<Model>;
  toJSON(): RunSummary;
}
