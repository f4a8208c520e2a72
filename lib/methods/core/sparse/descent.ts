/** A step that moves only the entries on a support. Gradients and optimiser state have the support's length. */
import { TakeAt } from "../../../gpu/ops/sparse.ts";
import { PutAt, TakeAtRows } from "../../../gpu/ops/support.ts";
import { type Tensor, tf } from "../../../gpu/tf.ts";
import { Parameter } from "../../../models/parameter.ts";
import { descend } from "../descent.ts";
import { LazyStored, type LazyTensor } from "../lazy_tensor.ts";
import type { Estimator, Optimizer, Step } from "../parts.ts";

/** A parameter's trained entries as ascending int32 indices, or nothing if all are trained. Called inside a tidy. */
export type Supports = (parameter: Parameter) => Tensor | undefined;

/** What AdamW calls a parameter's two moments in the state. */
export function momentNames(name: string): string[] {
  return [`${name}.exp_avg`, `${name}.exp_avg_sq`];
}

/** The entries of a matrix stay a matrix, since weight decay goes by that. */
export function shapeOnSupport({ shape }: Parameter, count: number): number[] {
  return shape.length > 1 ? [count, 1] : [count];
}

/** A gradient's entries on a support. One that has been cut down already is returned as it is. */
export function onSupport(parameter: Parameter, gradient: LazyTensor, indices: Tensor): LazyStored {
  const shape = shapeOnSupport(parameter, indices.size);
  const stored = gradient instanceof LazyStored ? gradient : new LazyStored(gradient.shape, gradient.dense());
  const { values: x, rows, factor } = stored;
  if (tf.util.arraysEqual(gradient.shape, shape)) return stored;
  if (!rows) return new LazyStored(shape, tf.reshape(TakeAt({ x, indices }, {}), shape), undefined, factor);
  const places = new Int32Array(parameter.shape[0]).fill(-1);
  rows.forEach((row, place) => places[row] = place);
  return new LazyStored(shape, tf.reshape(TakeAtRows({ x, indices }, { places }), shape), undefined, factor);
}

/** The optimiser, shown only the entries on each support. */
export function restricted(optimizer: Optimizer, supports: Supports): Optimizer {
  return {
    statePerValue: optimizer.statePerValue,
    update(parameter, gradient, step): void {
      const indices = supports(parameter);
      if (!indices) return optimizer.update(parameter, gradient, step);
      const lazy = onSupport(parameter, gradient, indices);
      const values = tf.reshape(tf.tidy(() => TakeAt({ x: parameter.tensor, indices }, {})), lazy.shape);
      const entries = new Parameter(parameter.name, values, parameter.role);
      try {
        optimizer.update(entries, lazy, step);
        parameter.assign(PutAt({ base: parameter.tensor, indices, values: entries.tensor }, {}));
      } finally {
        entries.dispose();
      }
    },
  };
}

/** One step on the supports. Backpropagation cuts each gradient down as soon as it exists. */
export function descendOn(
  supports: Supports,
  step: Step,
  estimate: Estimator,
  optimizer: Optimizer,
): Promise<number> {
  const narrow: Step["narrow"] = (parameter, gradient) => {
    const indices = supports(parameter);
    return indices ? onSupport(parameter, gradient, indices) : gradient;
  };
  return descend({ ...step, narrow }, estimate, restricted(optimizer, supports));
}
