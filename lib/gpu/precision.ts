/** The precision in which linear layers multiply. Sums, and all other arithmetic, are float32. */
import { type Tensor, tf } from "./tf.ts";

/** With "bfloat16", both operands of a product are rounded to 8 significant bits. */
export type Precision = "float32" | "bfloat16";

let current: Precision = "float32";

/** Runs `forward` with its products in `precision`. Their gradients take the same, whenever they are computed. */
export function withPrecision<T>(precision: Precision, forward: () => T): T {
  const before = current;
  current = precision;
  try {
    return forward();
  } finally {
    current = before;
  }
}

/** A matrix with a side shorter than this, such as an adapter's factor, would gain no speed by rounding. */
const LEAST_SIDE = 32;

/** Whether products with a weight of this shape are now rounded to bfloat16. */
export function roundsProducts(shape: readonly number[]): boolean {
  return current === "bfloat16" && shape.length === 2 && Math.min(...shape) >= LEAST_SIDE;
}

/** The nearest values with 8 significant bits, by Veltkamp's split, for a backend that has no bfloat16. */
export function roundToBfloat16(x: Tensor): Tensor {
  return tf.tidy(() => {
    const scaled = tf.mul(x, 2 ** 16 + 1);
    return tf.sub(scaled, tf.sub(scaled, x));
  });
}
