/** The smooth bound that Gemma 2 puts on attention scores and on logits. */
import { type Tensor, tf } from "../tf.ts";

/** cap · tanh(x / cap), or x itself without a cap. */
export function softCap(x: Tensor, cap: number | undefined): Tensor {
  return cap ? tf.tidy(() => tf.mul(tf.tanh(tf.div(x, cap)), cap)) : x;
}

/** The slope of {@link softCap}, from its result. */
export function capSlope(capped: Tensor, cap: number): Tensor {
  return tf.tidy(() => tf.sub(1, tf.square(tf.div(capped, cap))));
}
