/** What the parts of a method cost, from shapes alone. A catalogue row declares it, and the planner adds it up. */
import { sum } from "../../base/statistics.ts";
import type { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Site } from "../../models/site.ts";
import { targetLayers } from "./targets.ts";

/** A tensor's sizes. */
export type Shape = readonly number[];

/** One batch on one model. */
export interface Workload {
  /** Its sites and shapes are real, but its parameters hold no values: never read a `tensor` or attach an adapter. */
  readonly model: Model;
  readonly sequences: number;
  /** The length of each sequence, so that a block sees `sequences · tokens` rows. */
  readonly tokens: number;
}

/** What an adapter costs at one site. Floats take four bytes, and are counted for the whole batch. */
export interface Addition {
  readonly site: Site;
  /** The shapes of the tensors that it adds and trains. */
  readonly trains: readonly Shape[];
  /** What it stores and does not train, such as indices. */
  readonly storedBytes?: number;
  /** Whether the backward pass needs the site's input, as it does by default. Sites that share one keep it once. */
  readonly savesInput?: boolean;
  /** The floats that it keeps for the backward pass, besides that input. */
  readonly savedFloats?: number;
  /** The most floats that it makes and frees again within the site, such as a dense weight. Only the largest counts. */
  readonly workingFloats?: number;
}

/** What is trained. */
export interface Footprint {
  readonly additions?: readonly Addition[];
  /** The model's own parameters that are trained. By default, those of a new head. */
  readonly own?: readonly Parameter[];
  /** The model's own parameters that are freed, because additions take their place. */
  readonly freed?: readonly Parameter[];
  /** The rows added to every sequence. */
  readonly virtualTokens?: number;
}

/** What an estimator, an optimiser or a schedule holds, besides the weights and the passes themselves. */
export interface Overhead {
  /** Kept from step to step. */
  readonly stateBytes?: number;
  /** Held for the length of one step. */
  readonly stepBytes?: number;
  /** Each gradient is used and freed as soon as the backward pass completes it. */
  readonly spendsGradients?: boolean;
  /** Each probe is along one stream of noise, which the native kernels draw inside the product, with no copy. */
  readonly probesAlongNoise?: boolean;
  /** A block saves only its input, and is computed again. */
  readonly checkpoints?: boolean;
  /** The gradients of earlier passes are held during the later ones. */
  readonly accumulates?: boolean;
  /** The values that it trains at one time, where that is not all of them. */
  readonly trainable?: number;
  /** The share of each gradient that it keeps, where it cuts them down as they appear. */
  readonly gradientShare?: number;
}

/** What one top-level site holds during a pass, in floats. The planner's `Stage` describes each field. */
export type PassStage = Record<"saved" | "gradients" | "probing" | "working", number>;

/** The shares of what backpropagation would hold in the blocks that a gradient part holds instead. */
export interface Pruning {
  /** Of the inputs of trained dense layers. */
  readonly inputs: number;
  /** Of the gradients of their weights. */
  readonly gradients: number;
  /** Of the queries, keys and values. Recomputed ones cost what they are made from, unless a norm has saved that. */
  readonly attention: number | "recomputed";
  /** Of what the activation and its gate read. */
  readonly activation: number | "recomputed";
}

/** The cost of each slot that a row fills, given the method's checked options. */
// deno-lint-ignore no-explicit-any
export interface Costs<Values = any> {
  /** A row that decides what is trained must give this, or the planner refuses it by name. */
  trains?(values: Values, workload: Workload): Footprint;
  /** By default nothing, beyond a forward pass or, unless the row is `forwardOnly`, backpropagation. */
  gradient?(values: Values, trained: readonly Shape[], workload: Workload): Overhead;
  /**
   * For an estimator that replaces backpropagation's pass: the stages of its own, and then of any other that it makes
   * at another time. `usual` gives the stem, blocks and head under backpropagation, for a batch of any size.
   */
  passes?(
    values: Values,
    usual: (sequences: number, tokens: number) => PassStage[],
    workload: Workload,
  ): PassStage[][];
  /** For a gradient part that saves less than backpropagation does. */
  pruning?(values: Values): Pruning;
  /** By default the optimiser's `statePerValue` floats for each trained value. */
  step?(values: Values, trained: readonly Shape[], workload: Workload): Overhead;
  /** A schedule other than plain descent must give this, or the planner refuses it by name. */
  schedule?(values: Values, trained: readonly Shape[], workload: Workload): Overhead;
}

/** The footprint of one adapter on each target layer. `cost` is also told the number of rows in the batch. */
export function onTargets(
  { model, sequences, tokens }: Workload,
  targets: readonly string[],
  cost: (layer: Linear, rows: number) => Omit<Addition, "site">,
): Footprint {
  const layers = targetLayers(model, targets);
  return { additions: layers.map((site) => ({ site, ...cost(site, sequences * tokens) })) };
}

/** The number of values in tensors of these shapes. */
export function valuesIn(shapes: readonly Shape[]): number {
  return sum(shapes, (shape) => shape.reduce((size, side) => size * side, 1));
}
