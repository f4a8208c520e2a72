/**
 * A method is three independent choices: what is trained, how its gradient is obtained, and how the step is taken.
 * A schedule puts them to work; all but a few methods use plain descent.
 */
import type { Options } from "../../base/options.ts";
import type { Example } from "../../data/dataset.ts";
import type { Tensor } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Model, Task } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { LazyStored, LazyTensor } from "./lazy_tensor.ts";
import type { Objective } from "./objective.ts";
import type { State } from "./state.ts";

/** What is trained. It attaches its adapters, if any, to the model and returns the parameters to train. */
export interface Adaptation {
  (model: Model, seed: number): Parameter[] | Promise<Parameter[]>;
  /** Is given each linear layer of a checkpoint as it is read, so that it can shrink one before the next arrives. */
  onLoaded?(layer: Linear, task: Task): void | Promise<void>;
}

/** One step's view of the problem. */
export interface Step {
  readonly objective: Objective;
  readonly trainable: readonly Parameter[];
  /** From 0. */
  readonly index: number;
  readonly plannedSteps: number;
  /** The source of all this step's randomness. */
  readonly seed: number;
  readonly state: State;
  /** The learning rate for this step. */
  readonly rate: number;
  /** Cuts a gradient down to the entries that will be used. An estimator that holds gradients calls it on each. */
  narrow?(parameter: Parameter, gradient: LazyStored): LazyStored;
}

/** A parameter's gradient on a batch. */
export type Gradient = LazyTensor & {
  /** Where all examples were probed along one direction: example b's own gradient is slopes[b] · direction. */
  readonly byExample?: { readonly direction: LazyTensor; readonly slopes: readonly number[] };
};

/** Takes a parameter's gradient, which it borrows. */
export type GradientSink = (parameter: Parameter, gradient: Gradient) => void;

/** A gradient that has been measured and found finite. */
export interface Estimate extends Partial<Disposable> {
  /** The mean loss on the batch. */
  readonly loss: number;
  /** `forEach` makes each gradient as it goes, and holding them all would undo the method's saving. */
  readonly streamed?: boolean;
  /**
   * Hands over each parameter's gradient once, one at a time and synchronously, so that a step cannot be
   * interrupted half done. `sink` may update the parameter at once. Parameters with no gradient are left out.
   */
  forEach(sink: GradientSink): void;
}

/** How the gradient is obtained. It changes no weight, so if it throws the model is whole. */
export interface Estimator {
  (step: Step): Promise<Estimate>;
  /** Sees the examples of the coming steps before training, or resuming, while the weights are the starting ones. */
  prePass?(step: Step): Promise<void>;
  /** The parameters that it estimates, where it may leave some out. */
  reaches?(model: Model, trainable: readonly Parameter[]): Parameter[];
}

/** A parameter's next values, and its next state by the names that it has in the `State`. */
export interface Proposal {
  weight: Tensor;
  state: ReadonlyMap<string, Tensor>;
}

/** How the step is taken. */
export interface Optimizer {
  update(parameter: Parameter, gradient: Gradient, step: Step): void;
  /** The floats of state that it keeps for each trained value. */
  readonly statePerValue: number;
  /** For a user's rule, which may fail: what `update` would store. The step is checked with it before it is taken. */
  propose?(parameter: Parameter, gradient: Gradient, step: Step): Proposal;
  /** For a user's rule: its results for standard values in a parameter's shape. */
  sample?(parameter: Parameter): Tensor[];
}

/** What a schedule is given. */
export interface TrainingContext {
  readonly model: Model;
  readonly adapt: Adaptation;
  readonly estimate: Estimator;
  readonly optimizer: Optimizer;
  /** The training examples. Held-out ones never reach a method. */
  readonly examples: readonly Example[];
  readonly seed: number;
  /** A saved state is put here after the schedule has started. */
  readonly state: State;
  /**
   * Step `index` for these parameters. A `purpose` gives it a batch order and seed of its own, over `examples`.
   * In a stage that begins at step `first`, the rate's schedule and the step's own index start again there.
   */
  stepFor(
    index: number,
    trainable: readonly Parameter[],
    purpose?: string,
    examples?: readonly Example[],
    first?: number,
  ): Step;
}

/** A started method. */
export interface Stepper {
  /** What may change, and so what is saved. */
  readonly trainable: readonly Parameter[];
  /** Takes one whole step and returns its loss. */
  step(index: number): Promise<number>;
  /** How many values it trains at one time, where that is not all of `trainable`. */
  trainedValues?(): number;
  /** The flat indices, borrowed, of the only entries of a parameter that can have changed. Only those are saved. */
  supportOf?(parameter: Parameter): Tensor | undefined;
  /** Puts the weights that it keeps for one of several tasks in the model, until the result is disposed. */
  useTask?(taskName: string): Disposable & { keep(): void };
}

/** The order in which a method uses its parts. */
export type Schedule = (context: TrainingContext) => Promise<Stepper>;

/** A configurable maker of one of the four kinds above. */
// deno-lint-ignore no-explicit-any
export interface Part<Made, Values = any> {
  readonly options: Options<Values>;
  create(values: Values): Made;
}

/** Defines a part, inferring the type of its values from its options. */
export function part<Values, Made>(
  options: Options<Values>,
  create: (values: Values) => Made,
): Part<Made, Values> {
  return { options, create };
}

/** Makes a part from its defaults and `overrides`, for code that uses it directly. */
export function make<Made, Values>(maker: Part<Made, Values>, overrides: Partial<Values> = {}): Made {
  const entries = Object.entries<{ default: unknown }>(maker.options as Options<Record<string, unknown>>);
  return maker.create(
    {
      ...Object.fromEntries(entries.map(([name, option]) => [name, option.default])),
      ...overrides,
    } as Values,
  );
}
