/** What a user writes to define a method. Tensors that these functions are given are lent, and all that they make is freed. */
import type { OptionValues, PlainOptions } from "../../base/plain_options.ts";
import type { Tensor } from "../../gpu/tf.ts";

/** One of a model's own weights. */
export interface WeightInfo {
  /** Its Hugging Face name, where it has one. */
  name: string;
  /** Its sizes. A linear layer's matrix is [outputs, inputs]. */
  shape: readonly number[];
  /** What it is a part of. A norm that follows the embedding tables counts with them. */
  kind: "embedding" | "linear" | "norm" | "other";
  /** The role of its linear layer, as in {@link LayerInfo}. */
  role?: string;
}

/** A linear layer. */
export interface LayerInfo {
  /** Its path in the model. */
  name: string;
  /** In a block: "query", "key", "value", "output", "gate", "up" or "down". */
  role?: string;
  /** The width of its input. */
  inputs: number;
  /** The width of its output. */
  outputs: number;
}

/** What `adapter` is given for each target layer. */
export interface AdapterContext<Options> extends LayerInfo {
  /** The layer's frozen weight: [outputs, inputs]. */
  readonly weight: Tensor;
  /** The method's own options. */
  options: Options;
  /** Standard normal values, decided by the run's seed, this layer and `name`. */
  noise(name: string, shape: readonly number[]): Tensor;
  /** The same, but equal in every layer that asks for this name and shape, and stored once. */
  sharedNoise(name: string, shape: readonly number[]): Tensor;
}

/** What is added to one linear layer. */
export interface LayerAdapter {
  /** The starting values of the tensors that are trained and saved. */
  trained: Record<string, Tensor>;
  /** Tensors that never change. They are not saved, but made again whenever the run is opened. */
  fixed?: Record<string, Tensor>;
  /**
   * What is added to the layer's output, [rows, outputs], for its input `x`, [rows, inputs]. `linear(x, w)` is
   * x·wᵀ. Use it for trained matrices, so that AGZO and other methods that work on linear layers see them.
   */
  output(x: Tensor, tensors: Record<string, Tensor>, linear: (x: Tensor, w: Tensor) => Tensor): Tensor;
}

/** A vector with a value for each trainable parameter. It is a recipe, of which one tensor at a time is formed. */
export interface Direction {
  /** This, multiplied by a number. */
  times(factor: number): Direction;
  /** The sum of two directions. */
  plus(other: Direction): Direction;
  /** This, with each tensor changed. `change` is called whenever the tensor is needed, so it must be pure. */
  map(change: (values: Tensor, of: { name: string; weight: Tensor }) => Tensor): Direction;
  /** The inner product, over all tensors. */
  dot(other: Direction): Promise<number>;
}

/** What `gradient` is given in each step. */
export interface GradientContext<Options> {
  /** This step's random direction number `draw`, by default 0: standard normal, or ±1. Each step has new ones. */
  direction(draw?: number, distribution?: "gaussian" | "rademacher"): Direction;
  /** The batch's mean loss at the weights θ, or at θ + distance · direction. It costs one forward pass. */
  loss(direction?: Direction, distance?: number): Promise<number>;
  /** The batch's gradient, by backpropagation. The definition must say `backpropagates: true`. */
  exact(): Promise<Direction>;
  /** Numbers that you keep from step to step. They are saved with the run. */
  memory: Record<string, number | undefined>;
  /** This step's learning rate. */
  rate: number;
  /** The step's number, from 0. */
  index: number;
  /** The method's own options. */
  options: Options;
}

/** What `step` is given for each trained tensor. */
export interface StepContext<Options, StateName extends string> {
  /** The tensor's name. */
  name: string;
  /** Its values. */
  weight: Tensor;
  /** Its gradient, or the estimate of it. */
  gradient: Tensor;
  /** Its state after the step before, or zeros. */
  state: Record<StateName, Tensor>;
  /** This step's learning rate. */
  rate: number;
  /** The step's number, from 0. */
  index: number;
  /** The method's own options. */
  options: Options;
}

/** A method of your own: a name, and at least one of `trains`, `adapter`, `gradient` and `step`. */
export interface MethodDefinition<
  Declared extends PlainOptions = PlainOptions,
  StateName extends string = string,
> {
  /** Letters, digits, "-" and "_". */
  name: string;
  /** What it does, in a line. */
  about?: string;
  /** A saved run opens only with the version that made it. By default it is a digest of the functions' text. */
  version?: string;
  /** Its own options, by their defaults. */
  options?: Declared;
  /** Its defaults for `steps`, `learningRate` and other options that it does not declare itself. */
  defaults?: Record<string, unknown>;
  /** Whether one of the model's own weights is trained. A new head always is, and a frozen weight never. */
  trains?(weight: WeightInfo, options: OptionValues<Declared>): boolean;
  /** Makes the adapter of each linear layer that the option `targets` names. */
  adapter?(layer: AdapterContext<OptionValues<Declared>>): LayerAdapter | Promise<LayerAdapter>;
  /** Estimates the batch's gradient. It is called once in each step. */
  gradient?(context: GradientContext<OptionValues<Declared>>): Direction | Promise<Direction>;
  /** Whether `gradient` calls `exact`. If not, the method is zeroth-order, and has MeZO's defaults. */
  backpropagates?: boolean;
  /** The names and shapes of the tensors that `step` keeps for a weight of this shape. */
  state?(shape: number[], options: OptionValues<Declared>): Record<StateName, readonly number[]>;
  /** Gives a tensor's new values and state. It is called once to check the step and again to take it, so it must be pure. */
  step?(
    context: StepContext<OptionValues<Declared>, NoInfer<StateName>>,
  ): { weight: Tensor; state?: Record<NoInfer<StateName>, Tensor> };
}

/**
 * The checked values of a definition's own options.
 *
 * @internal
 */
export type OwnOptions = OptionValues<PlainOptions>;
