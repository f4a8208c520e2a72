/** HELENE-F's Algorithms 4 and 5: an n×p matrix kept as n + p sums of magnitudes and one bit for each sign. */
import { FlipSigns, PackSigns } from "../../gpu/ops/signs.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** A matrix in compressed form. One that is never negative has no `signs`. */
export type Factors = {
  /** [n, 1] */
  rows: Tensor;
  /** [1, p] */
  columns: Tensor;
  signs?: Tensor;
};

/** Float32's least normal number: dividing by it keeps 0 / 0 at 0. */
const TINY = 2 ** -126;

/** Whether factors are smaller than the tensor. Leading axes count as rows; vectors stay as they are. */
export function worthFactoring(shape: readonly number[]): boolean {
  const size = tf.util.sizeFromShape([...shape]), columns = shape.at(-1) ?? 1;
  return size / columns + columns < size;
}

/** Algorithm 5. It takes `matrix` over, and disposes it. */
export function compress(matrix: Tensor, signed: boolean): Factors {
  return tf.tidy(() => {
    const signs = signed ? PackSigns({ x: matrix }, {}) : undefined, p = matrix.shape.at(-1)!;
    const sizes = tf.reshape(signs ? FlipSigns({ x: matrix, signs }, {}) : matrix, [-1, p]);
    matrix.dispose();
    const rows = tf.sum(sizes, 1, true), columns = tf.sum(sizes, 0, true); // Eq. 6
    const shares = (sums: Tensor): Tensor => tf.div(sums, tf.maximum(tf.sum(sums), TINY));
    const scaled = rows.size <= p ? { rows: shares(rows), columns } : { rows, columns: shares(columns) };
    return { ...scaled, ...signs && { signs } };
  });
}

/** Algorithm 4: (r·cᵀ) with the stored signs, as a new tensor of `shape`. */
export function decompress({ rows, columns, signs }: Factors, shape: number[]): Tensor {
  return tf.tidy(() => {
    const sizes = tf.mul(rows, columns);
    return tf.reshape(signs ? FlipSigns({ x: sizes, signs }, {}) : sizes, shape);
  });
}
