/** Picking and replacing the columns of a matrix. None of it is differentiated. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";

/** Column c of the result is column `columns[c]` of `x`. The indices are int32, and may be unknown to the host. */
export const TakeColumns: Kernel<{ x: Tensor; columns: Tensor }, object> = defineKernel(
  "TakeColumns",
  ({ x, columns }) => tf.gather(x, columns, 1),
);

/** The indices that {@link PutColumns} sends: where each column of its result is, with `values` beside `base`. */
export function columnSources(width: number, columns: Int32Array): Int32Array {
  const sources = Int32Array.from({ length: width }, (_, column) => column);
  columns.forEach((column, c) => sources[column] = width + c);
  return sources;
}

/** `base` with column `columns[c]` replaced by column c of `values`. With `overwrite` it may take its buffer. */
export const PutColumns: Kernel<
  { base: Tensor; values: Tensor },
  { columns: Int32Array; overwrite?: boolean }
> = defineKernel("PutColumns", ({ base, values }, { columns }) => {
  return tf.gather(
    tf.concat([base, values], 1),
    tf.tensor1d(columnSources(base.shape[1]!, columns), "int32"),
    1,
  );
});

/** The given columns of a matrix. */
export function takeColumns(x: Tensor, columns: Int32Array): Tensor {
  return tf.tidy(() => TakeColumns({ x, columns: tf.tensor1d(columns, "int32") }, {}));
}
