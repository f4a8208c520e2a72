/** A support: the entries of a tensor that are trained, as ascending flat indices. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { AddAt, TakeAt } from "./sparse.ts";

/** `base` with values[t] in place of entry indices[t]. It may take the buffer of `base`. */
export const PutAt: Kernel<{ base: Tensor; indices: Tensor; values: Tensor }, object> = defineKernel(
  "PutAt",
  // Adding the difference would round. Clearing the entries first does not.
  ({ base, indices, values }) => {
    const cleared = AddAt({ base, indices, values: tf.neg(TakeAt({ x: base, indices }, {})) }, {});
    return AddAt({ base: cleared, indices, values: tf.reshape(values, [-1]) }, {});
  },
);

/** The entries at `indices` of a matrix whose row r is row places[r] of `x`, or zero where that is −1. */
export const TakeAtRows: Kernel<{ x: Tensor; indices: Tensor }, { places: Int32Array }> = defineKernel(
  "TakeAtRows",
  ({ x, indices }, { places }) => {
    const width = tf.scalar(x.shape[1]!, "int32"), row = tf.floorDiv(indices, width);
    const place = tf.gather(tf.tensor1d(places.map((place) => place + 1), "int32"), row);
    const at = tf.add(tf.mul(tf.sub(place, row), width), indices);
    return TakeAt({ x: tf.pad(x, [[1, 0], [0, 0]]), indices: at }, {});
  },
);

/** The longest chunk that 16 bits can address. */
export const LONGEST_CHUNK: number = 2 ** 16;

/** A support of `count` entries, with `perChunk` in each run of `chunk` values but perhaps the last. */
export interface Chunking {
  count: number;
  chunk: number;
  perChunk: number;
}

/** Two offsets to an int32: the first in the low half, and the second, less 2¹⁵, in the high half. */
export function packOffsets(indices: Int32Array, chunk: number): Int32Array {
  const words = new Int32Array(Math.ceil(indices.length / 2));
  for (let t = 0; t < indices.length; t++) {
    words[t >> 1] |= t & 1 ? indices[t] % chunk - 2 ** 15 << 16 : indices[t] % chunk;
  }
  return words;
}

/** Refuses words that were not packed from this many offsets. */
export function checkOffsets(words: Tensor, { count }: Chunking): void {
  if (words.dtype === "int32" && words.size === Math.ceil(count / 2)) return;
  throw new RangeError(`Cannot take ${count} offsets from [${words.shape}] of ${words.dtype}`);
}

/** The flat int32 indices that {@link packOffsets} was given. */
export const UnpackOffsets: Kernel<{ words: Tensor }, Chunking> = defineKernel(
  "UnpackOffsets",
  ({ words }, chunking) => {
    checkOffsets(words, chunking);
    const { count, chunk, perChunk } = chunking, int = (value: number): Tensor => tf.scalar(value, "int32");
    const high = tf.floorDiv(words, int(2 ** 16)), low = tf.sub(words, tf.mul(high, int(2 ** 16)));
    const offsets = tf.slice(tf.reshape(tf.stack([low, tf.add(high, int(2 ** 15))], 1), [-1]), 0, count);
    return tf.add(offsets, tf.mul(tf.floorDiv(tf.range(0, count, 1, "int32"), int(perChunk)), int(chunk)));
  },
);
