/** The precision in which linear layers multiply. Sums, and all other arithmetic, are float32. */
import { AsyncLocalStorage } from "node:async_hooks";
import { type Tensor, tf } from "./tf.ts";

/** With "bfloat16", both operands of a product are rounded to 8 significant bits. */
export type Precision = "float32" | "bfloat16";

const current = new AsyncLocalStorage<Precision>();

/** Runs `work` with its products in `precision`. Other work that runs while it waits keeps its own. */
export function withPrecision<T>(precision: Precision, work: () => T): T {
  return current.run(precision, work);
}

/** A matrix with a side shorter than this, such as an adapter's factor, would gain no speed by rounding. */
const LEAST_SIDE = 32;

/** Whether products with a weight of this shape are now rounded to bfloat16. */
export function roundsProducts(shape: readonly number[]): boolean {
  return current.getStore() === "bfloat16" && shape.length === 2 && Math.min(...shape) >= LEAST_SIDE;
}

/** The nearest values with 8 significant bits, by Veltkamp's split, for a backend that has no bfloat16. */
export function roundToBfloat16(x: Tensor): Tensor {
  return tf.tidy(() => {
    const scaled = tf.mul(x, 2 ** 16 + 1);
    return tf.sub(scaled, tf.sub(scaled, x));
  });
}
