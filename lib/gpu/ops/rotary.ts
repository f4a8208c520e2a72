import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** The cosine and sine of each row's angles, both [rows, pairs]. With `headSize`, a head's other columns stay. */
export type Angles = { cosines: Tensor; sines: Tensor; headSize?: number };

/** Turns the pairs (j, j + pairs) of every head of x by the row's angles, or back when `sign` is −1. */
export const Rotate: Kernel<Record<"x" | "cosines" | "sines", Tensor>, { sign: 1 | -1; headSize: number }> =
  defineKernel("Rotate", ({ x, cosines, sines }, { sign, headSize }) => {
    const [rows, half] = cosines.shape as [number, number], still = headSize - 2 * half;
    const [low, high, ...rest] = tf.split(
      tf.reshape(x, [rows, -1, headSize]),
      still > 0 ? [half, half, still] : 2,
      2,
    );
    const cos = tf.reshape(cosines, [rows, 1, half]), sin = tf.mul(tf.reshape(sines, [rows, 1, half]), sign);
    const turned = [tf.sub(tf.mul(low, cos), tf.mul(high, sin)), tf.add(tf.mul(high, cos), tf.mul(low, sin))];
    return tf.reshape(tf.concat([...turned, ...rest], 2), x.shape);
  });

/** Rotary position embedding of x, [rows, heads · size], in the half-split form that `transformers` uses. */
export function rotate(x: Tensor, { cosines, sines, headSize = 2 * cosines.shape[1]! }: Angles): Tensor {
  if (cosines.shape[0] !== x.shape[0] || x.shape[1]! % headSize !== 0 || headSize < 2 * cosines.shape[1]!) {
    throw new RangeError(`Cannot rotate [${x.shape}] by angles of [${cosines.shape}]`);
  }
  return withGradient({ x }, () => Rotate({ x, cosines, sines }, { sign: 1, headSize }), () => ({
    save: { cosines, sines },
    backward: (dy, { cosines, sines }) => ({ x: Rotate({ x: dy, cosines, sines }, { sign: -1, headSize }) }),
  }));
}
