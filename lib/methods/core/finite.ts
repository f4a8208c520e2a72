import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** A scalar that is 0 if all values of these tensors are finite, and otherwise NaN. It needs no read. */
export function finiteMark(tensors: readonly Tensor[]): Tensor {
  return tf.tidy(() => tf.addN(tensors.map((tensor) => tf.tidy(() => tf.sum(tf.sub(tensor, tensor))))));
}

/** The first item whose mark is not zero. Only one item's tensors exist at a time. */
export async function firstNotFinite<T>(
  items: readonly T[],
  markOf: (item: T) => Tensor,
): Promise<T | undefined> {
  if (items.length === 0) return undefined;
  const marks = await valuesOf(() => tf.stack(items.map((item) => tf.tidy(() => markOf(item)))));
  return items.find((_, i) => marks[i] !== 0);
}
