/** A plain loss function over named tensors, as a model. */
import { TunebookError } from "../../base/errors.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { type Batch, Model, type Output, type Task } from "../model.ts";
import { Parameter } from "../parameter.ts";
import { type Pass, Site } from "../site.ts";
import { copyWeight, needsDenseLayers, type OwnModel, perExample, taskOutputs } from "./source.ts";

/**
 * The loss of each example, or their mean. With `outputs` (a score for each class, or the number of a regression)
 * the run also reports metrics and can predict. It runs inside `tf.tidy`, and borrows the weights.
 */
export type LossFunction<Name extends string> = (
  weights: Record<Name, Tensor>,
  examples: readonly Example[],
) => Tensor | { losses: Tensor; outputs?: Tensor };

/** Holds the weights. The function that reads them is not divided into sites. */
class WeightStore extends Site<never> {
  protected compute(): Tensor {
    throw new TypeError("The weights of a loss function are read, not run");
  }
}

class LossModel extends Model {
  constructor(name: string, weights: Parameter[], readonly loss: LossFunction<string>, readonly task: Task) {
    super(name, "loss", [new WeightStore("block", name, weights)]);
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(pass: Pass, { examples }: Batch): Output {
    if (pass.options.hook) throw needsDenseLayers(this.name);
    const weights = Object.fromEntries(this.parameters.map((weight) => [weight.name, pass.read(weight)]));
    const result = this.loss(weights, examples);
    const { losses, outputs } = result instanceof tf.Tensor
      ? { losses: result, outputs: undefined }
      : { ...result };
    return {
      losses: perExample(this.name, losses, examples.length),
      ...outputs && taskOutputs(this.name, this.task, outputs, examples.length),
    };
  }
}

/**
 * Makes a model of some weights, as they are now, and a function of them. `run.apply()` assigns the tuned values
 * to those that are variables, and replaces the others in `weights`.
 *
 * @example
 * ```ts
 * import { fromLoss, tf, useBackend } from "../../../mod.ts";
 *
 * await useBackend();
 * const model = fromLoss({ w: tf.zeros([2, 1]) }, ({ w }, examples) =>
 *   tf.squaredDifference(
 *     tf.matMul(examples.map(({ values }) => Array.from(values!)), w),
 *     examples.map(({ label }) => [label!]),
 *   ));
 * ```
 */
export function fromLoss<Name extends string>(
  weights: Record<Name, Tensor>,
  loss: LossFunction<Name>,
  { name = "loss function" }: { name?: string } = {},
): OwnModel {
  const names = Object.keys(weights ?? {}) as Name[];
  if (names.length === 0 || weights instanceof tf.Tensor || typeof loss !== "function") {
    throw new TunebookError(
      "Cannot make a model: give named tensors and a function, as in fromLoss({ w }, loss)",
    );
  }
  const frozen = names.map((key) => weights[key] instanceof tf.Variable && !weights[key].trainable);
  const copies = Promise.all(names.map((key) => copyWeight(key, weights[key])));
  return {
    name,
    async load(task): Promise<Model> {
      const parameters = (await copies).map(({ values, shape }, i) =>
        new Parameter(names[i], tf.tensor(values, shape), frozen[i] ? "fixed" : "backbone")
      );
      return new LossModel(name, parameters, loss, task);
    },
    async apply(tuned): Promise<void> {
      const tunedValues = await Promise.all(
        tuned.parameters.map(({ name, tensor }) => copyWeight(name, tensor)),
      );
      tunedValues.forEach(({ values, shape }, i) => {
        const old = weights[names[i]];
        if (old instanceof tf.Variable) tf.tidy(() => old.assign(tf.tensor(values, shape)));
        else weights[names[i]] = tf.tensor(values, shape);
      });
    },
  };
}
