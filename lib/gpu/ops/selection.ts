/** Choosing a support where the scores are, so that a GPU need not send them to the host. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { AddAt, TakeAt } from "./sparse.ts";
import type { Chunking } from "./support.ts";

const int = (value: number): Tensor => tf.scalar(value, "int32");

/** The ascending offsets of the `count` largest in each row, as floats. Among equals the first are taken. */
function topOffsets(keys: Tensor, count: number): Tensor {
  const offsets = tf.cast(tf.topk(keys, count).indices, "float32");
  return tf.reshape(tf.neg(tf.topk(tf.neg(offsets), count).values), [-1]);
}

/** The smallest or largest |score| in each chunk, in the words that `packOffsets` would make of their indices. */
export const SelectOffsets: Kernel<{ scores: Tensor }, Chunking & { largest: boolean }> = defineKernel(
  "SelectOffsets",
  ({ scores }, { count, chunk, perChunk, largest }) => {
    const sizes = tf.abs(tf.reshape(scores, [-1])), keys = largest ? sizes : tf.neg(sizes);
    const whole = Math.floor(keys.size / chunk), rest = keys.size - whole * chunk;
    const offsets = tf.concat([
      ...whole > 0
        ? [topOffsets(tf.reshape(tf.slice(keys, 0, whole * chunk), [whole, chunk]), perChunk)]
        : [],
      ...rest > 0 ? [topOffsets(tf.slice(keys, whole * chunk, rest), count - whole * perChunk)] : [],
      ...count % 2 === 1 ? [tf.tensor1d([2 ** 15])] : [], // an empty high half
    ]);
    const [low, high] = tf.unstack(tf.reshape(offsets, [-1, 2]), 1).map((half) => tf.cast(half, "int32"));
    return tf.add(tf.mul(tf.sub(high, int(2 ** 15)), int(2 ** 16)), low);
  },
);

/** For each index of `to`, the value that it has among `from`, or else zero. Both are supports of `size` entries. */
export const CarryOver: Kernel<{ values: Tensor; from: Tensor; to: Tensor }, { size: number }> = defineKernel(
  "CarryOver",
  ({ values, from, to }, { size }) => {
    const spread = AddAt({ base: tf.fill([size], 0), indices: from, values: tf.reshape(values, [-1]) }, {});
    return TakeAt({ x: spread, indices: to }, {});
  },
);
