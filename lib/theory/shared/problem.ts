/** A model, a fixed batch and the weights under study, on which claims call the code that trains. */
import type { Example } from "../../data/dataset.ts";
import { owned } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { backprop } from "../../methods/core/backprop.ts";
import type { LazyTensor } from "../../methods/core/lazy_tensor.ts";
import { Objective } from "../../methods/core/objective.ts";
import { type Estimator, make, type Step } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";

/** It borrows the model. */
export class Problem {
  readonly objective: Objective;

  constructor(model: Model, examples: readonly Example[], readonly trainable: readonly Parameter[]) {
    this.objective = new Objective(model, model.prepare(examples));
  }

  /** A training step on the batch. By default it is the first, and moves nothing. */
  step(seed: number, overrides: Partial<Step> = {}): Step {
    const { objective, trainable } = this;
    return {
      objective,
      trainable,
      seed,
      index: 0,
      plannedSteps: 1,
      state: new State(),
      rate: 0,
      ...overrides,
    };
  }

  /** Runs an estimator once and reads the tensors that `pick` makes of each gradient, in `trainable`'s order. */
  async inspect(
    estimator: Estimator,
    seed: number,
    pick: (gradient: LazyTensor) => Tensor[],
  ): Promise<Float32Array[][]> {
    const step = this.step(seed), picked = new Map<Parameter, Tensor[]>();
    using _state = step.state;
    const estimate = await estimator(step);
    estimate.forEach((parameter, gradient) =>
      picked.set(parameter, tf.tidy(() => pick(gradient)).map(tf.keep))
    );
    estimate[Symbol.dispose]?.();
    using _picked = owned([...picked.values()]);
    const read = (parameter: Parameter): Promise<Float32Array[]> =>
      Promise.all(
        picked.get(parameter)?.map((tensor) => tensor.data<"float32">()) ??
          [new Float32Array(parameter.size)],
      );
    return await Promise.all(this.trainable.map(read));
  }

  /** One estimate of each trained parameter's gradient. */
  async estimate(estimator: Estimator, seed: number): Promise<Float32Array[]> {
    return (await this.inspect(estimator, seed, (gradient) => [gradient.dense()])).map(([values]) => values);
  }

  /** The true gradients, by backpropagation. */
  gradient(): Promise<Float32Array[]> {
    return this.estimate(make(backprop), 0);
  }
}
