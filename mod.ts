/**
 * Tunebook: run efficient fine-tuning methods on real models, and check the theorems behind them.
 *
 * @example
 * ```ts
 * import { tune, verify } from "./mod.ts";
 *
 * await verify("agzo/cosine");
 * await tune({ model: "minilm", data: "reviews", method: "bora", steps: 100 });
 * ```
 *
 * @module
 */

export { TunebookError } from "./lib/base/errors.ts";

// Training
export { minimize, MinimizeError, type MinimizeSettings, type Minimum } from "./lib/cells/minimize.ts";
export { type MemoryPlan, plan, type PlanSettings } from "./lib/cells/plan.ts";
export { compare, tune, type Watching } from "./lib/cells/tune.ts";
export type { CompareSettings, Contender } from "./lib/train/compare.ts";
export type { EvaluationRecord, Progress, RunSummary, Scores, StepRecord } from "./lib/train/records.ts";
export type { Run } from "./lib/train/run.ts";
export type { Traffic } from "./lib/methods/ho_sfl/ledger.ts";
export { trafficOf } from "./lib/train/traffic.ts";
export type { TuneSettings } from "./lib/train/job.ts";
export { supportSummary } from "./lib/train/sparse_summary.ts";
export { type ResumeSettings, type StepWatching, TrainingError } from "./lib/train/train.ts";

// Methods of your own
export { defineMethod } from "./lib/methods/define/define.ts";
export type {
  AdapterContext,
  Direction,
  GradientContext,
  LayerAdapter,
  LayerInfo,
  MethodDefinition,
  StepContext,
  WeightInfo,
} from "./lib/methods/define/definition.ts";

// Looking inside
/**
 * TensorFlow.js's core. Choose a backend before you make a tensor outside a callback of Tunebook's.
 *
 * @example
 * ```ts
 * import { tf, useBackend } from "./mod.ts";
 *
 * await useBackend();
 * const length = tf.tidy(() => tf.norm(tf.tensor([3, 4])));
 * console.log(await length.array());
 * length.dispose();
 * ```
 *
 * @internal Supported like every export. The tag only keeps `deno doc` out of the package's own declarations.
 */
export * as tf from "@tensorflow/tfjs-core";
export { inspect } from "./lib/train/inspect.ts";
export type { BatchChoice, EstimateChoice, Inspector } from "./lib/train/inspector.ts";

// Sweeps, here or on the workers of a NATS server
export { sweep } from "./lib/cells/sweep.ts";
export type { ServerOptions, TlsOptions } from "./lib/cluster/connection.ts";
export type { Sweep, SweepJob, SweepMethod, SweepRun, SweepSettings } from "./lib/cluster/sweep.ts";

// Prompts for a model that is only a service
export {
  type ModelService,
  modelService,
  type Prompt,
  PromptError,
  type PromptQuery,
  type PromptRun,
  type PromptService,
  type PromptSettings,
  scorePrompt,
  type ScoreSettings,
  type ServiceSettings,
  tunePrompt,
} from "./lib/cells/black_box.ts";

// Saved runs and your own models
export { fromLayers, type LayersOptions } from "./lib/models/own/layers.ts";
export { fromLoss, type LossFunction } from "./lib/models/own/loss.ts";
export { loadPeft, type PeftSettings } from "./lib/train/exchange/peft_import.ts";
export type { Prediction } from "./lib/train/predict.ts";
export { loadRun } from "./lib/train/saving/load.ts";

// Theorems
export * from "./lib/cells/theorems.ts";

// Models, data and backends
export type { Dataset, Example, Message } from "./lib/data/dataset.ts";
export { type DataOptions, type DataSource, loadData } from "./lib/data/load.ts";
export { useBackend } from "./lib/gpu/backend.ts";
export type { BackendName, Device } from "./lib/gpu/device.ts";
export { generate, type GenerateOptions } from "./lib/models/generate.ts";
export { loadModel, type ModelOptions } from "./lib/models/load.ts";
export type { Model, ModelSource } from "./lib/models/model.ts";

// Reactive cells
export { button, checkbox, numberInput, select, slider } from "./lib/cells/controls/mod.ts";
export { graphRows } from "./lib/cells/graph_rows.ts";
export { type Cell, cell, cellGraph, type Input } from "./lib/cells/reactive/mod.ts";

// Charts and tables
export {
  accuracyVsCost,
  barChart,
  type Chart,
  heatMap,
  highlightTokens,
  lineChart,
  measuredVsPredicted,
  memoryBreakdown,
  plot,
  scatterChart,
  spectrum,
  trainingCurves,
} from "./lib/cells/charts/mod.ts";
/** Observable Plot, with a `plot` that needs no document. */
export * as Plot from "./lib/cells/charts/observable.ts";
export { htmlReport, runTable, table, verdictTable, type View } from "./lib/cells/views/mod.ts";

// The options and records that the signatures above mention
export type { BarOptions } from "./lib/cells/charts/bars.ts";
export type { PngOptions } from "./lib/cells/charts/chart.ts";
export type { CostOptions } from "./lib/cells/charts/costs.ts";
export type { Titles } from "./lib/cells/charts/frame.ts";
export type { HeatMapOptions } from "./lib/cells/charts/heat_map.ts";
export type { ScatterOptions, XYOptions } from "./lib/cells/charts/rows.ts";
export type { ChartOptions } from "./lib/cells/charts/series.ts";
export type { SpectrumOptions } from "./lib/cells/charts/spectrum.ts";
export type { ScoredToken, TokenOptions } from "./lib/cells/charts/tokens.ts";
export type { TrainingCurveOptions } from "./lib/cells/charts/training.ts";
export type { SelectOptions } from "./lib/cells/controls/choices.ts";
export type { NumberOptions, SliderOptions } from "./lib/cells/controls/numbers.ts";
export type { CellContext, CellOptions, CellState } from "./lib/cells/reactive/node.ts";
export type { Report } from "./lib/cells/views/report.ts";
export type { TableOptions } from "./lib/cells/views/table.ts";
export type { DataReport, TaskKind } from "./lib/data/dataset.ts";
export type { SortedScore } from "./lib/methods/core/sparse/curve.ts";
export type { SupportSummary } from "./lib/methods/core/sparse/stages.ts";
export type { VectorFunction } from "./lib/train/minimize/problem.ts";
export type { PredictOptions } from "./lib/train/predict.ts";
export type { Review, ReviewOptions } from "./lib/train/review.ts";
export type { Stopping } from "./lib/train/stopping.ts";
export type { Baseline, Cost, Interval, MemoryBreakdown, RunReport } from "./lib/train/records.ts";
export type { WriteOptions } from "./lib/train/saving/folder.ts";
export type { LoadOptions } from "./lib/train/saving/load.ts";
export type { SaveSettings } from "./lib/train/job.ts";
export type { RunSettings } from "./lib/train/settings.ts";
