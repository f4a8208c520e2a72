import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** The cosine and sine of each row's angles: both [rows, head size / 2]. */
export type Angles = { cosines: Tensor; sines: Tensor };

/** Turns the pairs (j, j + size/2) of every head of x by the row's angles, or back when `sign` is −1. */
export const Rotate: Kernel<Angles & { x: Tensor }, { sign: 1 | -1 }> = defineKernel(
  "Rotate",
  ({ x, cosines, sines }, { sign }) => {
    const [rows, half] = cosines.shape as [number, number];
    const [low, high] = tf.split(tf.reshape(x, [rows, -1, 2 * half]), 2, 2);
    const cos = tf.reshape(cosines, [rows, 1, half]), sin = tf.mul(tf.reshape(sines, [rows, 1, half]), sign);
    const turned = [tf.sub(tf.mul(low, cos), tf.mul(high, sin)), tf.add(tf.mul(high, cos), tf.mul(low, sin))];
    return tf.reshape(tf.concat(turned, 2), x.shape);
  },
);

/** Rotary position embedding of x, [rows, heads · size], in the half-split form that `transformers` uses. */
export function rotate(x: Tensor, { cosines, sines }: Angles): Tensor {
  if (cosines.shape[0] !== x.shape[0] || x.shape[1]! % (2 * cosines.shape[1]!) !== 0) {
    throw new RangeError(`Cannot rotate [${x.shape}] by angles of [${cosines.shape}]`);
  }
  return withGradient({ x }, () => Rotate({ x, cosines, sines }, { sign: 1 }), () => ({
    save: { cosines, sines },
    backward: (dy, saved) => ({ x: Rotate({ ...saved as Angles, x: dy }, { sign: -1 }) }),
  }));
}
