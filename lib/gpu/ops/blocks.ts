/** Products of matrices whose entries are diagonals, each stored as a vector along the last axis. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** Whether each side's summed axis is its first, and not its second. */
export interface DiagonalAttrs {
  transposeA: boolean;
  transposeB: boolean;
}

/** out[p, q, :] = Σ_s a[p, s, :] ⊙ b[q, s, :] */
export const DiagonalProduct: Kernel<{ a: Tensor; b: Tensor }, DiagonalAttrs> = defineKernel(
  "DiagonalProduct",
  ({ a, b }, { transposeA, transposeB }) => {
    const [left, right] = [a, b].map((side) => tf.transpose(side, [2, 0, 1]));
    return tf.transpose(tf.matMul(left, right, transposeA, !transposeB), [1, 2, 0]);
  },
);

/** v_i = Σ_j diagonals[i, j] ⊙ u_j for each row of u, which is [rows, blocks · r] as the result is. */
export function mixBlocks(u: Tensor, diagonals: Tensor): Tensor {
  const [blocks, columns, rank] = diagonals.shape, shape = u.shape;
  if (diagonals.rank !== 3 || columns !== blocks || shape[1] !== blocks * rank!) {
    throw new RangeError(`Cannot mix the blocks of [${shape}] by diagonals of [${diagonals.shape}]`);
  }
  const split = (x: Tensor): Tensor => tf.reshape(x, [shape[0], blocks, rank!]);
  const mix = (x: Tensor, b: Tensor, transposeB: boolean): Tensor =>
    tf.tidy(() => tf.reshape(DiagonalProduct({ a: split(x), b }, { transposeA: false, transposeB }), shape));
  return withGradient({ u, diagonals }, () => mix(u, diagonals, false), (wanted) => ({
    save: { u: wanted.diagonals && u, diagonals: wanted.u && diagonals },
    backward: (dy, saved) => ({
      u: wanted.u && mix(dy, saved.diagonals, true),
      diagonals: wanted.diagonals &&
        DiagonalProduct({ a: split(dy), b: split(saved.u) }, { transposeA: true, transposeB: true }),
    }),
  }));
}
