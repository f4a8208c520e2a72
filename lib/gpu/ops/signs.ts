/** Signs at one bit each: entry i is bit i mod 32 of word ⌊i / 32⌋, set where the entry is negative. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";

/** The int32 words that hold the signs of `size` values. */
export function signWords(size: number): number {
  return Math.ceil(size / 32);
}

/** Refuses signs that were not packed from a tensor of this size. */
export function checkSigns(x: Tensor, signs: Tensor): void {
  if (x.dtype === "float32" && signs.dtype === "int32" && signs.size === signWords(x.size)) return;
  throw new RangeError(`Cannot take the signs of [${x.shape}] from [${signs.shape}] of ${signs.dtype}`);
}

// Float32 holds 16 bits exactly but not 32, so the portable forms work on each word's two halves.
const PLACES = Array.from({ length: 16 }, (_, bit) => 2 ** bit);
const halfWord = (): Tensor => tf.scalar(2 ** 16, "int32");

/** The signs of `x`, as int32 [⌈size / 32⌉]. */
export const PackSigns: Kernel<{ x: Tensor }, object> = defineKernel("PackSigns", ({ x }) => {
  const words = signWords(x.size), negative = tf.cast(tf.less(tf.reshape(x, [-1]), 0), "float32");
  const bits = tf.reshape(tf.pad(negative, [[0, 32 * words - x.size]]), [words, 2, 16]);
  const halves = tf.sum(tf.mul(bits, [PLACES, PLACES.with(15, -(2 ** 15))]), 2); // two's complement
  const [low, high] = tf.unstack(halves, 1).map((half) => tf.cast(half, "int32"));
  return tf.add(tf.mul(high, halfWord()), low);
});

/** `x`, negated where the bit is set. It may take the buffer of `x`, if no other tensor shares it. */
export const FlipSigns: Kernel<{ x: Tensor; signs: Tensor }, object> = defineKernel(
  "FlipSigns",
  ({ x, signs }) => {
    checkSigns(x, signs);
    const high = tf.floorDiv(signs, halfWord()), low = tf.sub(signs, tf.mul(high, halfWord()));
    const halves = tf.reshape(tf.cast(tf.stack([low, high], 1), "float32"), [-1, 1]);
    const shifted = tf.floor(tf.mul(halves, PLACES.map((place) => 1 / place)));
    const bits = tf.reshape(tf.sub(shifted, tf.mul(tf.floor(tf.mul(shifted, 0.5)), 2)), [-1]);
    return tf.mul(x, tf.reshape(tf.sub(1, tf.mul(tf.slice(bits, 0, x.size), 2)), x.shape));
  },
);
