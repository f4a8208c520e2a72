/** Trainable parameters and training memory, from a model's config alone. */
import { TunebookError } from "../../base/errors.ts";
import { checked, checkKeys, whole } from "../../base/options.ts";
import { isRecord } from "../../base/schemas.ts";
import { describeMethod, type Method, resolveMethod } from "../../methods/resolve.ts";
import type { Json } from "../../models/files/json.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { checkModelOptions, type ModelOptions } from "../../models/options.ts";
import { countValues } from "../../models/parameter.ts";
import type { MemoryBreakdown } from "../records.ts";
import { describeModel } from "./config.ts";
import { estimateMemory } from "./estimate.ts";
import { outlineModel } from "./outline.ts";

/**
 * A method with options of its own.
 *
 * @internal
 */
export interface PlannedMethod {
  method: string;
  label?: string;
  options?: Record<string, unknown>;
}

/** What to plan. */
export interface PlanSettings {
  /** A config as an object or a file, a folder, a built-in name or a hub id. By default "minilm". */
  model?: string | Json;
  /** One method, or several to set side by side. */
  method: string | readonly (string | PlannedMethod)[];
  /** Each option goes to the methods that have it. */
  options?: Record<string, unknown>;
  /** By default the method's. */
  batchSize?: number;
  /** The mean length of a sequence. By default 128, or the model's limit if that is less; an image's is fixed. */
  tokens?: number;
  /** Adds a new head with this many outputs. Without it a decoder predicts words, and no head is trained. */
  classes?: number;
  /** Overrides of the model's config. */
  modelOptions?: Pick<ModelOptions, "config">;
}

/** One method's plan: one row of `plan --json`. The fields that a run also has mean the same there. */
export interface MemoryPlan {
  /** The method's name, or its label. */
  method: string;
  /** The model's name. */
  model: string;
  /** Every option of the method, defaults included. */
  options: Record<string, unknown>;
  /** Sequences in a batch. */
  batchSize: number;
  /** The length of each sequence. */
  tokens: number;
  /** The values of the model itself, without a classifier or adapters. */
  parameters: number;
  /** The number of values trained. */
  trainable: number;
  /** The most bytes of live tensors during a step, weights included. */
  peakBytes: number;
  /** What the peak is made of. */
  memory: MemoryBreakdown;
  /** All that a forward pass saves for the backward one. */
  activationBytes: number;
}

const KEYS = ["model", "method", "options", "batchSize", "tokens", "classes", "modelOptions"];
const COUNT = whole(1, "", { min: 1 });

function planOne(model: NetworkModel, method: Method, tokens: number): MemoryPlan {
  const { name, values } = method;
  return {
    method: name,
    model: model.name,
    options: values,
    batchSize: values.batchSize,
    tokens,
    parameters: countValues(model.parameters.filter(({ role }) => role !== "head" && role !== "fixed")),
    ...estimateMemory(model, method, values.batchSize, tokens),
  };
}

function methodsOf({ method, options = {}, batchSize }: PlanSettings): Method[] {
  const list = (Array.isArray(method) ? method : [method])
    .map((one): PlannedMethod => isRecord(one) ? one as unknown as PlannedMethod : { method: one });
  if (list.length === 0 || list.some(({ method }) => typeof method !== "string")) {
    throw new TunebookError('Cannot plan without a method: name one, such as "lora"');
  }
  if (!isRecord(options)) {
    throw new TunebookError('Cannot plan: give "options" as an object, such as { rank: 8 }');
  }
  if (batchSize !== undefined && options.batchSize !== undefined) {
    throw new TunebookError('"batchSize" is given both by itself and among the options: keep one');
  }
  const known = list.map(({ method }) => Object.keys(describeMethod(method).options));
  checkKeys("option", options, known.flat());
  return list.map(({ method, options: own = {}, label }, i) => {
    const shared = Object.entries({ batchSize, ...options }).filter(([key]) => known[i].includes(key));
    const name = label ?? method + Object.entries(own).map(([key, value]) => ` ${key}=${value}`).join("");
    return { ...resolveMethod(method, { ...Object.fromEntries(shared), ...own }), name };
  });
}

function tokensFor({ name, network: { kind, maxTokens } }: NetworkModel, given?: number): number {
  if (given === undefined) return kind === "vision" ? maxTokens : Math.min(128, maxTokens);
  const tokens = checked("tokens", COUNT, given);
  if (kind === "vision" ? tokens === maxTokens : tokens <= maxTokens) return tokens;
  throw new TunebookError(
    `Cannot set "tokens" to ${tokens}: "${name}" takes ${
      kind === "vision" ? "exactly" : "at most"
    } ${maxTokens}`,
  );
}

/** A plan for each method. It reads no weights, makes no tensor and starts no backend. */
export async function planMemory(settings: PlanSettings): Promise<MemoryPlan[]> {
  if (!isRecord(settings as unknown)) {
    throw new TunebookError('Cannot plan: give settings, such as { method: "lora" }');
  }
  checkKeys("setting", settings, KEYS);
  const { model = "minilm", modelOptions = {}, classes } = settings, methods = methodsOf(settings);
  if (!isRecord(model) && (typeof model !== "string" || model === "")) {
    throw new TunebookError('Cannot plan: give "model" as a name, a folder, a hub id or a config');
  }
  const other = Object.keys(modelOptions ?? {}).find((key) => key !== "config");
  if (other !== undefined) {
    throw new TunebookError(
      `The model option "${other}" does not apply to a plan: set "tokens" or "classes", or leave it out`,
    );
  }
  checkModelOptions("a plan", { ...modelOptions });
  const outline = await outlineModel(
    typeof model === "string" ? model : `${model.model_type ?? "the"} config`,
    typeof model === "string"
      ? await describeModel(model, modelOptions?.config)
      : { config: { ...model, ...modelOptions?.config } },
    classes === undefined ? undefined : checked("classes", COUNT, classes),
  );
  const tokens = tokensFor(outline, settings.tokens);
  return methods.map((method) => planOne(outline, method, tokens));
}
