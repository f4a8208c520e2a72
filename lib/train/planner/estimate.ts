/** The one estimate of a step's memory, from the costs that a method's parts declare. */
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import { currentDevice } from "../../gpu/backend.ts";
import { capabilities } from "../../gpu/capabilities.ts";
import {
  type Footprint,
  type Overhead,
  type Shape,
  valuesIn,
  type Workload,
} from "../../methods/core/footprint.ts";
import { headParameters } from "../../methods/core/targets.ts";
import type { Method } from "../../methods/resolve.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { countValues } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import type { MemoryBreakdown } from "../records.ts";
import { type Stage, stagesOf } from "./stages.ts";

/** The fields of a plan that depend on the method's work. */
export interface MemoryEstimate {
  trainable: number;
  peakBytes: number;
  memory: MemoryBreakdown;
  activationBytes: number;
}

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

/** Each block that saves anything saves its input alone, and holds the rest only while it is run again. */
function checkpointed(stages: Stage[], input: number): Stage[] {
  return stages.map((stage, i) =>
    i === 0 || i === stages.length - 1 || stage.saved === 0
      ? stage
      : { ...stage, saved: input, working: stage.working + stage.saved + input }
  );
}

/** Later passes add to gradients that all exist already, and a table's are then no longer of some rows only. */
function accumulatingPeak(stages: Stage[], gradients: number, update: number): number {
  const passes = backwardPeak(stages.map((stage) => ({ ...stage, gradients: 0 })), 0);
  return Math.ceil(gradients + Math.max(passes + stages.at(-1)!.gradients, update));
}

/** What a step of a method holds. It reads only the model's shapes, and the method must not have started on it. */
export function estimateMemory(
  model: NetworkModel,
  method: Method,
  sequences: number,
  tokens: number,
): MemoryEstimate {
  const { combination: { forwardOnly }, values } = method;
  const workload = { model, sequences, tokens };
  const footprint = footprintOf(method, workload), { additions, own, freed } = footprint;
  const added = additions.flatMap((addition) => addition.trains),
    trained = [...own.map(({ shape }) => shape), ...added];
  if (trained.length === 0) {
    throw new TunebookError(`Cannot plan "${method.name}": it leaves no weight to train`);
  }
  const pruning = method.rows[method.combination.gradient].costs?.pruning?.(values);
  const extra = overheads(method, trained, workload),
    has = (key: keyof Overhead): boolean => extra.some((one) => one[key]);
  const copiesWeights = !has("probesAlongNoise") ||
    currentDevice() !== undefined && !capabilities().fusesNoise;
  const usual = (sequences: number, tokens: number): Stage[] =>
    stagesOf(model, footprint, sequences, tokens, pruning, copiesWeights, workload.tokens);
  const [main, ...others] =
    method.rows[method.combination.gradient].costs?.passes?.(values, usual, workload) ??
      [usual(sequences, tokens)];
  const stages = has("checkpoints")
    ? checkpointed(main, sequences * (tokens + footprint.virtualTokens) * model.network.width)
    : main;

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
    : has("accumulates")
    ? accumulatingPeak(stages, (share ?? 1) * valuesIn(trained), update)
    : has("spendsGradients")
    ? spendingPeak(stages, update, model, footprint)
    : Math.max(backwardPeak(stages, update, share), ...others.map((other) => backwardPeak(other, 0)));
  const thawed = new Set([...own, ...freed]);
  const frozen = model.parameters.filter((parameter) =>
    !thawed.has(parameter) && parameter.role !== "adapter"
  );
  const memory = {
    weights: sum(frozen, ({ bytes }) => bytes) + FLOAT * valuesIn(trained) +
      sum(additions.map(({ storedBytes = 0 }) => storedBytes)),
    state: sum(extra.map(({ stateBytes = 0 }) => stateBytes)),
    transient: FLOAT * passes + sum(extra.map(({ stepBytes = 0 }) => stepBytes)),
  };
  return {
    trainable: extra.find(({ trainable }) => trainable)?.trainable ?? valuesIn(trained),
    peakBytes: sum(Object.values(memory)),
    memory,
    activationBytes: forwardOnly ? 0 : FLOAT * sum(stages, ({ saved }) => saved),
  };
}
