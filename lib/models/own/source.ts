/** What users' own models have in common. */
import { TunebookError } from "../../base/errors.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Model, ModelSource, Output, Task } from "../model.ts";

/**
 * A user's model. Runs train copies of its weights; only `apply` changes it.
 *
 * @internal
 */
export interface OwnModel extends ModelSource {
  /** Writes the weights of a tuned copy, with its adapters merged, into the user's model. */
  apply(tuned: Model): Promise<void>;
}

/** A weight's values at one moment. */
export interface HostWeight {
  shape: number[];
  values: Float32Array;
}

/** Copies a weight as it is now, whatever is done to it before the copy arrives. */
export function copyWeight(name: string, weight: Tensor): Promise<HostWeight> {
  if (!(weight instanceof tf.Tensor) || weight.isDisposed || weight.dtype !== "float32") {
    throw new TunebookError(
      `Cannot tune the weight "${name}": it must be a float32 tensor that is not disposed`,
    );
  }
  const held = tf.keep(weight.clone());
  return held.data().then((values) => ({ shape: held.shape, values: Float32Array.from(values) }))
    .finally(() => held.dispose());
}

/** The loss of each of `count` examples. A single number for the batch stands for each of them. */
export function perExample(name: string, loss: unknown, count: number): Tensor {
  if (loss instanceof tf.Tensor && loss.size === count) return tf.reshape(loss, [count]);
  if (loss instanceof tf.Tensor && loss.size === 1) return tf.mul(tf.reshape(loss, [1]), tf.ones([count]));
  const found = loss instanceof tf.Tensor ? `[${loss.shape}]` : "no tensor";
  throw new TunebookError(
    `The loss of "${name}" is ${found}: return, without awaiting, a tensor with a value for each of the ${count} examples`,
  );
}

/** The error for a method that steps into layers, on a model that has none it can use. */
export function needsDenseLayers(name: string): TunebookError {
  return new TunebookError(
    `Cannot use this method on "${name}": it works through dense layers, and there are none; use full or mezo`,
  );
}

/** A user's outputs as the class scores or the numbers that the task expects. */
export function taskOutputs(
  name: string,
  task: Task,
  outputs: Tensor,
  count: number,
): Omit<Output, "losses"> {
  const width = task.task === "regression" ? 1 : task.labels.length;
  if (width > 0 && (outputs.shape[0] !== count || outputs.size !== count * width)) {
    const need = task.task === "regression" ? "one number" : `a score for each of its ${width} classes`;
    throw new TunebookError(
      `"${name}" gives [${outputs.shape}] for ${count} examples, but "${task.name}" needs ${need}: change its last layer`,
    );
  }
  return { logits: tf.reshape(outputs, [count, -1]) };
}
