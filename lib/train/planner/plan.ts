/** Trainable parameters and training memory, from a model's config alone. */
import { TunebookError } from "../../base/errors.ts";
import { checked, checkKeys, whole } from "../../base/options.ts";
import { isRecord } from "../../base/schemas.ts";
import { sum } from "../../base/statistics.ts";
import {
  type Footprint,
  type Overhead,
  type Shape,
  valuesIn,
  type Workload,
} from "../../methods/core/footprint.ts";
import { headParameters } from "../../methods/core/targets.ts";
import { describeMethod, type Method, resolveMethod } from "../../methods/resolve.ts";
import type { Json } from "../../models/files/json.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { checkModelOptions, type ModelOptions } from "../../models/options.ts";
import { countValues } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import type { MemoryBreakdown } from "../records.ts";
import { readConfig } from "./config.ts";
import { outlineModel } from "./outline.ts";
import { type Stage, stagesOf } from "./stages.ts";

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
const FLOAT = 4;

/** Going back through the stages, activations give way to gradients. `update` is what the optimiser then adds. */
function backwardPeak(stages: Stage[], update: number, share = 1): number {
  let saved = 0, gradients = share * sum(stages.map((stage) => stage.gradients));
  let peak = gradients + share * update;
  for (const stage of stages) {
    saved += stage.saved;
    // A stage's gradients appear while its activations and working tensors go.
    const later = gradients - share * stage.gradients;
    peak = Math.max(peak, saved + later + Math.max(stage.working + stage.gradients / 2, stage.gradients));
    gradients = later;
  }
  return Math.ceil(peak);
}

/** The same when gradients are spent as they come. Only that of a table tied to the head has to wait for the stem. */
function spendingPeak(
  stages: Stage[],
  update: number,
  model: NetworkModel,
  footprint: Required<Footprint>,
): number {
  const [own, inHead] = [new Set(footprint.own), parametersIn([model.head])];
  const waiting = countValues(inHead.filter((p) => own.has(p) && p.role === "embedding"));
  const largest = [
    ...parametersIn(model.network.blocks).filter((p) => own.has(p)).map(({ shape }) => shape),
    ...footprint.additions.flatMap(({ trains }) => trains),
  ].reduce((most, shape) => Math.max(most, valuesIn([shape])), 0);
  let saved = 0, peak = waiting + update;
  for (const stage of stages) {
    saved += stage.saved;
    const held = stage === stages.at(-1) ? stage.gradients : waiting + Math.min(stage.gradients, largest);
    peak = Math.max(peak, saved + stage.working + held);
  }
  return Math.ceil(peak);
}

function refuse({ name }: Method, row: string): never {
  throw new TunebookError(
    `Cannot plan "${name}": "${row}" does not declare its costs; tune it for two steps and read peakBytes`,
  );
}

/** What is trained, with what a plug-in adds to it. */
function footprintOf(method: Method, workload: Workload): Required<Footprint> {
  const { trains, plugIn } = method.combination;
  const parts = (plugIn ? [trains, plugIn] : [trains])
    .map((row) => method.rows[row].costs?.trains?.(method.values, workload) ?? refuse(method, row));
  return {
    additions: parts.flatMap(({ additions = [] }) => additions),
    own: [...new Set(parts.flatMap(({ own }) => own ?? headParameters(workload.model)))],
    freed: parts.flatMap(({ freed = [] }) => freed),
    virtualTokens: sum(parts.map(({ virtualTokens = 0 }) => virtualTokens)),
  };
}

function overheads(method: Method, trained: Shape[], workload: Workload): Overhead[] {
  const { combination, values, optimizer } = method;
  const [gradient, step, schedule] = (["gradient", "step", "schedule"] as const)
    .map((slot) => method.rows[combination[slot]].costs?.[slot]?.(values, trained, workload));
  return [
    gradient ?? {},
    step ?? { stateBytes: Math.ceil(FLOAT * optimizer.statePerValue * valuesIn(trained)) },
    schedule ?? (combination.schedule === "descent" ? {} : refuse(method, combination.schedule)),
  ];
}

function planOne(model: NetworkModel, method: Method, tokens: number): MemoryPlan {
  const { combination: { forwardOnly }, values } = method, { batchSize } = values;
  const workload = { model, sequences: batchSize, tokens }, { parameters } = model;
  const footprint = footprintOf(method, workload), { additions, own, freed } = footprint;
  const added = additions.flatMap((addition) => addition.trains),
    trained = [...own.map(({ shape }) => shape), ...added];
  if (trained.length === 0) {
    throw new TunebookError(`Cannot plan "${method.name}": it leaves no weight to train`);
  }
  const pruning = method.rows[method.combination.gradient].costs?.pruning?.(values);
  const usual = (sequences: number, tokens: number): Stage[] =>
    stagesOf(model, footprint, sequences, tokens, pruning);
  const [stages, ...others] =
    method.rows[method.combination.gradient].costs?.passes?.(values, usual, workload) ??
      [usual(batchSize, tokens)];
  const extra = overheads(method, trained, workload);

  // An optimiser with state forms each gradient in full, even that of a table or of seeded noise.
  const formed = forwardOnly
    ? trained
    : own.filter(({ role }) => role === "embedding").map(({ shape }) => shape);
  const update = method.optimizer.statePerValue > 0
    ? formed.reduce((most, shape) => Math.max(most, valuesIn([shape])), 0)
    : 0;
  const share = extra.find(({ gradientShare }) => gradientShare)?.gradientShare;
  const passes = forwardOnly
    ? Math.max(update, ...stages.map(({ probing }) => probing))
    : extra.some(({ spendsGradients }) => spendsGradients)
    ? spendingPeak(stages, update, model, footprint)
    : Math.max(backwardPeak(stages, update, share), ...others.map((other) => backwardPeak(other, 0)));
  const memory = {
    weights: FLOAT * (countValues(parameters) - countValues(freed) + valuesIn(added)) +
      sum(additions.map(({ storedBytes = 0 }) => storedBytes)),
    state: sum(extra.map(({ stateBytes = 0 }) => stateBytes)),
    transient: FLOAT * passes + sum(extra.map(({ stepBytes = 0 }) => stepBytes)),
  };
  return {
    method: method.name,
    model: model.name,
    options: values,
    batchSize,
    tokens,
    parameters: countValues(parameters.filter(({ role }) => role !== "head" && role !== "fixed")),
    trainable: extra.find(({ trainable }) => trainable)?.trainable ?? valuesIn(trained),
    peakBytes: sum(Object.values(memory)),
    memory,
    activationBytes: forwardOnly ? 0 : FLOAT * sum(stages.map(({ saved }) => saved)),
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
      ? await readConfig(model, modelOptions?.config)
      : { ...model, ...modelOptions?.config },
    classes === undefined ? undefined : checked("classes", COUNT, classes),
  );
  const tokens = tokensFor(outline, settings.tokens);
  return methods.map((method) => planOne(outline, method, tokens));
}
