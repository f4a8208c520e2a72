import type { Example } from "../../data/dataset.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { sumRows, takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { type Rows, rowSequences } from "../rows.ts";

/** The score of an option that an example lacks. It is finite, so that a softmax and its gradient stay so. */
const ABSENT = -1e30;

/** Each example's label, or 0 where there is none, as in prediction. */
export function labelsOf(examples: readonly Example[]): Int32Array {
  return Int32Array.from(examples, ({ label }) => label ?? 0);
}

/** Cross-entropy against the labels or, for a single output, the squared error. */
export function labelLosses(logits: Tensor, examples: readonly Example[]): Tensor {
  if (logits.shape[1] !== 1) return crossEntropy(logits, labelsOf(examples));
  return tf.square(tf.sub(tf.reshape(logits, [-1]), Float32Array.from(examples, ({ label }) => label ?? 0)));
}

/** The mean of each sequence's rows: [sequences, width]. */
export function meanPool(hidden: Tensor, rows: Rows): Tensor {
  const lengths = Float32Array.from(rows.offsets.subarray(1), (end, s) => end - rows.offsets[s]);
  return tf.div(sumRows(hidden, rowSequences(rows), lengths.length), tf.tensor(lengths, [lengths.length, 1]));
}

/** Lays the [options, 1] scores of examples with `counts` options each out as [examples, most options]. */
export function optionLogits(scores: Tensor, counts: readonly number[]): Tensor {
  const most = Math.max(...counts), sources = new Int32Array(counts.length * most).fill(scores.shape[0]);
  let next = 0;
  counts.forEach((count, i) => {
    for (let option = 0; option < count; option++) sources[i * most + option] = next++;
  });
  return tf.reshape(takeRows(tf.concat([scores, tf.fill([1, 1], ABSENT)]), sources), [counts.length, most]);
}
