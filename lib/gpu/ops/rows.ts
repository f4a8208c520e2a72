/** Picking and summing the rows of a matrix, by indices that the host knows. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** Refuses an index outside [0, count), which a kernel would turn into a stray read or write. */
export function checkIndices(indices: Int32Array, count: number, what: string): void {
  for (const index of indices) {
    if (index < 0 || index >= count) {
      throw new RangeError(`Cannot use ${what} ${index}: expected 0 to ${count - 1}`);
    }
  }
}

/** Row r of the result is row `rows[r]` of `x`. */
export const TakeRows: Kernel<{ x: Tensor }, { rows: Int32Array }> = defineKernel(
  "TakeRows",
  ({ x }, { rows }) => tf.gather(x, tf.tensor1d(rows, "int32")),
);

/** `count` rows of a matrix from `first` on, to be used and freed at once: a backend may share the matrix's memory. */
export const SliceRows: Kernel<{ x: Tensor }, { first: number; count: number }> = defineKernel(
  "SliceRows",
  ({ x }, { first, count }) => tf.slice(x, first, count),
);

/** The settings of {@link AddRows}. */
export interface AddRowsAttrs {
  /** Where each row of `values` goes. They may repeat. */
  rows: Int32Array;
  /** The rows of the result. */
  count: number;
  scale: number;
  /** The result may take the buffer of `base`, if no other tensor shares it. */
  overwrite?: boolean;
}

/** `base`, or zeros, with scale · values[r] added to row `rows[r]`. */
export const AddRows: Kernel<{ base?: Tensor; values: Tensor }, AddRowsAttrs> = defineKernel(
  "AddRows",
  ({ base, values }, { rows, count, scale }) => {
    const indices = tf.tensor2d(rows, [rows.length, 1], "int32");
    const sums = tf.scatterND(indices, tf.mul(values, scale), [count, values.shape[1]!]);
    return base ? tf.add(base, sums) : sums;
  },
);

/** The given rows of a matrix, as in an embedding lookup. */
export function takeRows(x: Tensor, rows: Int32Array): Tensor {
  const count = x.shape[0];
  checkIndices(rows, count, "row");
  return withGradient({ x }, () => TakeRows({ x }, { rows }), () => ({
    backward: (dy) => ({ x: AddRows({ values: dy }, { rows, count, scale: 1 }) }),
  }));
}

/** A matrix of `count` rows, in which row s is the sum of the rows of `x` whose `segments` entry is s. */
export function sumRows(x: Tensor, segments: Int32Array, count: number): Tensor {
  if (segments.length !== x.shape[0]) {
    throw new RangeError(`Cannot sum ${x.shape[0]} rows by ${segments.length} segment numbers`);
  }
  checkIndices(segments, count, "segment");
  return withGradient({ x }, () => AddRows({ values: x }, { rows: segments, count, scale: 1 }), () => ({
    backward: (dy) => ({ x: TakeRows({ x: dy }, { rows: segments }) }),
  }));
}
