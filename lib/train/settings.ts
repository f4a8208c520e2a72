import { unknownName } from "../base/errors.ts";
import type { Dataset } from "../data/dataset.ts";
import { type DataOptions, type DataSource, loadData } from "../data/load.ts";
import { checked, whole } from "../methods/options.ts";
import { resolveMethod } from "../methods/resolve.ts";
import type { ModelOptions } from "../models/load.ts";
import type { ModelSource } from "../models/model.ts";

/** What to train, on what, and how. */
export interface TuneSettings {
  /** A catalogue name such as "lora", or several joined by "+", such as "agzo+lora". */
  method: string;
  /** A built-in name, a folder, a hub id, or a model of your own. By default "minilm". */
  model?: string | ModelSource;
  /** A built-in name, a file, or rows. By default "reviews". */
  data?: DataSource;
  /** By default 200, or 600 for a method that uses only forward passes. */
  steps?: number;
  /** Decides the starting adapters, the batch order and all noise, but not the split. By default 0. */
  seed?: number;
  /** The method's options, such as `rank`, `learningRate` and `batchSize`. */
  options?: Record<string, unknown>;
  modelOptions?: ModelOptions;
  dataOptions?: DataOptions;
  /** Steps between held-out evaluations, or 0 for the start and end only. By default a quarter of the run. */
  evaluateEvery?: number;
  /** "cpu", "webgpu", "cuda" or "auto". By default the one in use. */
  backend?: string;
  /** What charts and tables call the run. By default the method's name. */
  label?: string;
}

/** Settings with the data read and every default filled in. */
export type Plan = Required<Omit<TuneSettings, "data" | "dataOptions" | "backend">> & { data: Dataset };

const KEYS: (keyof TuneSettings)[] = [
  "method",
  "model",
  "data",
  "steps",
  "seed",
  "options",
  "modelOptions",
  "dataOptions",
  "evaluateEvery",
  "backend",
  "label",
];

/** A count that the user gave. */
export function count(name: string, given: unknown): number {
  return checked(name, whole(0, "", { min: 0 }), given);
}

/** Checks all that can be checked without a model, so that a typo costs no time. */
export async function planRun(settings: TuneSettings): Promise<Plan> {
  const method = resolveMethod(settings.method, settings.options);
  const typo = Object.keys(settings).find((key) => !KEYS.includes(key as keyof TuneSettings));
  if (typo !== undefined) {
    throw unknownName("setting", typo, [
      ...KEYS,
      ...Object.keys(method.options).map((key) => `options.${key}`),
    ]);
  }
  const steps = count("steps", settings.steps ?? method.steps);
  return {
    method: method.name,
    label: settings.label ?? method.name,
    options: method.values,
    steps,
    seed: count("seed", settings.seed ?? 0),
    evaluateEvery: count("evaluateEvery", settings.evaluateEvery ?? Math.max(25, Math.ceil(steps / 4))),
    model: settings.model ?? "minilm",
    modelOptions: settings.modelOptions ?? {},
    data: await loadData(settings.data ?? "reviews", settings.dataOptions),
  };
}
