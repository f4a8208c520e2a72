/** Small bilevel problems, on which claims and tests run the schedule that trains models. */
import { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { BilevelStepper } from "../../methods/bilevel_zofo/schedule.ts";
import { Objective } from "../../methods/core/objective.ts";
import type { Estimator, Step } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import { type Pass, Site } from "../../models/site.ts";

/** The terms of a batch's loss, which are summed. Any noise is drawn from the batch's `seed`. */
export type LevelLoss = (theta: Tensor, adapter: Tensor, seed: number) => Tensor;

/** The two levels' losses, and where θ and both adapters start. */
export interface NestedProblem {
  upper: LevelLoss;
  lower: LevelLoss;
  theta: ArrayLike<number>;
  adapter: ArrayLike<number>;
}

/** An iterate of Algorithm 2. */
export interface Point {
  theta: Float64Array;
  p: Float64Array;
  s: Float64Array;
}

interface LevelBatch extends Batch {
  loss: LevelLoss;
  seed: number;
}

class Weights extends Site<never> {
  protected compute(): Tensor {
    throw new TypeError("These weights are read, not run");
  }
}

class NestedModel extends Model<LevelBatch> {
  constructor(readonly theta: Parameter, readonly adapter: Parameter) {
    super("nested problem", "function", [new Weights("block", "weights", [theta, adapter])]);
  }

  prepare(): LevelBatch {
    throw new TypeError("A nested problem's batches are made for a level");
  }

  forward(pass: Pass, { loss, seed }: LevelBatch): Output {
    return { losses: tf.reshape(tf.sum(loss(pass.read(this.theta), pass.read(this.adapter), seed)), [1]) };
  }
}

/** A run of `bilevel-zofo+sgd`. */
export interface NestedRun extends Disposable {
  /** Takes one outer iteration, and returns where it ended. */
  step(): Promise<Point>;
  /** The seed of the last iteration's probe. */
  readonly probeSeed: number;
}

/** Starts the method with these options. `onGradient` sees the adapter before each backward pass. */
export async function startNested(
  problem: NestedProblem,
  options: Record<string, unknown>,
  seed: number,
  onGradient?: (adapter: Float32Array) => void | Promise<void>,
): Promise<NestedRun> {
  const method = resolveMethod("bilevel-zofo+sgd", options), state = new State();
  const theta = new Parameter("theta", tf.tensor(Float32Array.from(problem.theta)), "backbone");
  const adapter = new Parameter("adapter", tf.tensor(Float32Array.from(problem.adapter)), "adapter");
  const model = new NestedModel(theta, adapter), examples: Example[] = [{}, {}];
  const read = (tensor: Tensor): Promise<Float32Array> => valuesOf(() => tensor.clone());
  const watched: Estimator = async (step) => {
    await onGradient?.(await read(adapter.tensor));
    return await method.estimate(step);
  };
  let steps = 0, probeSeed = NaN;
  const stepper: BilevelStepper = await method.schedule({
    model,
    adapt: () => [adapter],
    estimate: onGradient ? watched : method.estimate,
    optimizer: method.optimizer,
    examples,
    seed,
    state,
    stepFor(index, trainable, purpose = "", own = examples): Step {
      const level = own === stepper.tasks[0].upper ? "upper" : "lower";
      const stepSeed = new Random(seed, purpose, index).seed();
      if (level === "upper") probeSeed = stepSeed;
      const batch: LevelBatch = { examples: own, loss: problem[level], seed: stepSeed };
      const objective = new Objective(model, batch), rate = method.values.learningRate;
      return { objective, trainable, index, plannedSteps: Infinity, seed: stepSeed, state, rate };
    },
  }) as BilevelStepper;
  return {
    get probeSeed(): number {
      return probeSeed;
    },
    async step(): Promise<Point> {
      await stepper.step(steps++);
      // Plain steps keep no moments, so s is all the state there is.
      const [s] = state.tensors.values(),
        values = await Promise.all([theta.tensor, adapter.tensor, s].map(read));
      const [atTheta, atP, atS] = values.map((vector) => Float64Array.from(vector));
      return { theta: atTheta, p: atP, s: atS };
    },
    [Symbol.dispose](): void {
      state[Symbol.dispose]();
      model[Symbol.dispose]();
    },
  };
}
