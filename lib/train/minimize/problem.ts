/** A function of a vector, dressed as the model and the objective that methods work on. */
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { DivergedError, Objective } from "../../methods/core/objective.ts";
import type { TrainingContext } from "../../methods/core/parts.ts";
import type { State } from "../../methods/core/state.ts";
import { type Method, rateAt } from "../../methods/resolve.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import { Pass, Site } from "../../models/site.ts";

/** The function to minimise. It is given a copy of the point, which it may keep or change. */
export type VectorFunction = (x: Float32Array) => number | Promise<number>;

/** A method asked for more than the function's values. */
export class NeedsLayersError extends TunebookError {
  constructor(method: string) {
    super(
      `Cannot minimize with "${method}": it works through a network's layers, and a function has none; ` +
        `use "mezo", or tune a model made by fromLayers`,
    );
  }
}

/** Vectors end to end, as a new tensor. */
export function joined(pieces: Tensor[]): Tensor {
  return pieces.length === 1 ? pieces[0].clone() : tf.concat(pieces);
}

class Vector extends Site<never> {
  protected compute(): Tensor {
    throw new TypeError("A vector is read, not run");
  }
}

/** A point as one parameter for each of its pieces, and no layers. */
export class VectorModel extends Model {
  readonly #pieces: Parameter[];

  constructor(pieces: readonly Float32Array[], readonly method: string) {
    const parameters = pieces.map((piece, i) =>
      new Parameter(`x.${i}`, tf.tensor(piece.slice()), "backbone")
    );
    super("function", "function", [new Vector("block", "function", parameters)]);
    this.#pieces = parameters;
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(): Output {
    throw new NeedsLayersError(this.method);
  }

  /** A copy of the point that `pass` sees. */
  async point(pass: Pass = new Pass()): Promise<Float32Array> {
    const values = await valuesOf(() => joined(this.#pieces.map((piece) => pass.read(piece))));
    return values.slice();
  }
}

const ONE_EXAMPLE: readonly Example[] = [{}];

/** Calls the function in place of a forward pass. */
export class FunctionObjective extends Objective {
  constructor(override readonly model: VectorModel, readonly f: VectorFunction) {
    super(model, model.prepare(ONE_EXAMPLE));
  }

  override async losses(pass: Pass = new Pass()): Promise<Float32Array> {
    if (pass.options.hook) throw new NeedsLayersError(this.model.method);
    const value = await this.f(await this.model.point(pass));
    if (!Number.isFinite(value)) throw new DivergedError("function's value", value);
    // Methods only do arithmetic on these, and float32 would lose a small difference between large values.
    return Float64Array.of(value) as unknown as Float32Array;
  }
}

/** What a schedule needs to minimise `f` in `steps` steps. */
export function functionWorkshop(
  f: VectorFunction,
  { model, state }: { model: VectorModel; state: State },
  { method, steps, seed }: { method: Method; steps: number; seed: number },
): TrainingContext {
  const objective = new FunctionObjective(model, f);
  return {
    model,
    adapt: method.adapt,
    estimate: method.estimate,
    optimizer: method.optimizer,
    examples: ONE_EXAMPLE,
    seed,
    state,
    stepFor: (index, trainable, purpose = "") => ({
      objective,
      trainable,
      index,
      plannedSteps: steps,
      seed: new Random(seed, "step", purpose, index).seed(),
      state,
      rate: rateAt(method.values, index, steps),
    }),
  };
}
