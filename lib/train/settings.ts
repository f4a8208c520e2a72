import { checked, checkKeys, whole } from "../base/options.ts";
import type { Dataset } from "../data/dataset.ts";
import { type DataOptions, type DataSource, loadData } from "../data/load.ts";
import type { Rows } from "../methods/registry.ts";
import { resolveMethod } from "../methods/resolve.ts";
import type { ModelOptions } from "../models/load.ts";
import type { ModelSource } from "../models/model.ts";
import type { Definitions } from "./definitions.ts";
import { anchorModel, anchorModelOptions, type DataOrigin, dataOrigin } from "./origin.ts";
import { PRECISION } from "./precision.ts";
import { readFor } from "./reading.ts";
import { checkOneLength, evaluationPace, readStopping, stepsInEpochs, type Stopping } from "./stopping.ts";

/** What to train, on what, and how. */
export interface RunSettings extends Stopping {
  /** A catalogue name such as "lora", one from `defineMethod`, or several joined by "+", such as "agzo+lora". */
  method: string;
  /** A built-in name, a folder, a hub id, or a model of your own. By default "minilm", or "mlp" for numbers and pictures. */
  model?: string | ModelSource;
  /** A built-in name, a file, or rows. By default "reviews". */
  data?: DataSource;
  /** By default the method's own number, which the catalogue gives. */
  steps?: number;
  /** Passes over the training rows, in place of `steps`. */
  epochs?: number;
  /** Decides the starting adapters, the batch order and all noise, but not the split. By default 0. */
  seed?: number;
  /** The method's options, such as `rank`, `learningRate` and `batchSize`. */
  options?: Record<string, unknown>;
  /** The head, the longest input and the like. */
  modelOptions?: ModelOptions;
  /** The columns, the split and the like. */
  dataOptions?: DataOptions;
  /** Steps between held-out evaluations, or 0 for the start and end only. By default a quarter of the run, or with `keepBest` a twentieth. */
  evaluateEvery?: number;
  /** "cpu", "webgpu", "cuda" or "auto". By default the one in use. */
  backend?: string;
  /**
   * The precision of matrix products in a step. By default "auto": bfloat16 for backpropagation through a bfloat16 or
   * quantised checkpoint, where the processor has instructions for it, and otherwise float32.
   */
  precision?: "auto" | "float32" | "bfloat16";
  /** What charts and tables call the run. By default the method's name. */
  label?: string;
}

/** SHA-256 digests of what a run started from. */
export interface Digests {
  model: string;
  data: string;
}

/**
 * Settings with the data read and every default filled in.
 *
 * @internal
 */
export interface RunConfig
  extends
    Required<Omit<RunSettings, "data" | "dataOptions" | "backend" | "epochs" | keyof Stopping>>,
    Stopping {
  /** It has no examples in a run that was loaded from a folder. */
  data: Dataset;
  origin?: DataOrigin;
  /** The model as the user named it, where `model` is a full path. */
  modelName?: string;
  digests?: Digests;
  definitions?: Definitions;
}

/** `loadData`, or a stand-in that reads once for many runs. */
export type DataReader = typeof loadData;

const KEYS = [
  "method",
  "model",
  "data",
  "steps",
  "epochs",
  "keepBest",
  "earlyStopping",
  "seed",
  "options",
  "modelOptions",
  "dataOptions",
  "evaluateEvery",
  "backend",
  "precision",
  "label",
  "out",
  "saveEvery",
  "overwrite",
  "resume",
];

/** A count that the user gave. */
export function count(name: string, given: unknown): number {
  return checked(name, whole(0, "", { min: 0 }), given);
}

/** Refuses an unknown setting. It may be one of the method's `options`, put in the wrong place. */
export function checkSettingKeys(settings: object, options: readonly string[]): void {
  checkKeys("setting", settings, KEYS, options);
}

/** Checks all that can be checked without a model, so that a typo costs no time. */
export async function configureRun(
  settings: RunSettings,
  read: DataReader = loadData,
  pinned?: Rows,
): Promise<RunConfig> {
  const method = resolveMethod(settings.method, settings.options, pinned);
  checkSettingKeys(settings, Object.keys(method.options));
  checkOneLength(settings);
  const { data: source = "reviews", epochs } = settings, stopping = readStopping(settings);
  const given = count("steps", settings.steps ?? method.steps);
  const { data, options, model } = await readFor(settings, read);
  const steps = epochs === undefined ? given : stepsInEpochs(epochs, data, method.values, stopping);
  const pace = evaluationPace(settings.evaluateEvery, Math.max(25, Math.ceil(steps / 4)), steps, stopping);
  return {
    method: method.name,
    label: settings.label ?? method.name,
    options: method.values,
    steps,
    precision: checked("precision", PRECISION, settings.precision ?? "auto"),
    seed: count("seed", settings.seed ?? 0),
    evaluateEvery: count("evaluateEvery", pace),
    ...stopping,
    model: typeof model === "string" ? await anchorModel(model) : model,
    modelName: typeof model === "string" ? model : undefined,
    modelOptions: await anchorModelOptions(settings.modelOptions),
    data,
    origin: await dataOrigin(source, options),
    ...Object.keys(method.defined).length > 0 && { definitions: { rows: method.defined, sketches: {} } },
  };
}
