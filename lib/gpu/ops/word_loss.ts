/** A language model's loss, from a chunk of the vocabulary at a time: neither pass ever holds all the logits. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { roundsProducts } from "../precision.ts";
import { needsGradient, untaped, withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";
import { Linear, LinearInputGradient, LinearWeightGradient, product } from "./linear.ts";
import { CrossEntropy } from "./loss.ts";
import { AddRows, checkIndices, SliceRows, TakeRows } from "./rows.ts";
import { capSlope, softCap } from "./soft_cap.ts";

/** The vocabulary is read in about this many chunks, each a multiple of so many words. */
const CHUNKS = 32, CHUNK_UNIT = 128;

/** The words in a chunk of a vocabulary. The last may have fewer. */
export function chunkSize(vocabulary: number): number {
  return Math.min(vocabulary, Math.ceil(vocabulary / CHUNKS / CHUNK_UNIT) * CHUNK_UNIT);
}

/** The first word of each chunk, and the number in it. */
export function chunksOf(vocabulary: number): [first: number, count: number][] {
  const size = chunkSize(vocabulary);
  return Array.from(
    { length: Math.ceil(vocabulary / size) },
    (_, c) => [c * size, Math.min(size, vocabulary - c * size)],
  );
}

/**
 * For the logits of the words from `first` on, and each row's target in the whole vocabulary, it gives three things:
 * ln Σ exp of each row, [rows, 1]; −log p of the target within the chunk, or 0 if it is not there, [rows, 1]; and with
 * `others` the softmax with the target's entry zeroed, which may take the buffer of `logits`. With `cap` the
 * logits are soft-capped first, and `others` is multiplied by the cap's slope.
 */
export const ChunkSoftmax: Kernel<
  { logits: Tensor; targets: Tensor },
  { first: number; others: boolean; cap?: number },
  Tensor[]
> = defineKernel("ChunkSoftmax", ({ logits: raw, targets }, { first, others, cap }) => {
  const logits = softCap(raw, cap);
  const words = tf.range(first, first + logits.shape[1]!, 1, "int32");
  const chosen = tf.cast(tf.equal(tf.reshape(targets, [-1, 1]), words), "float32");
  const top = tf.max(logits, 1, true), shifted = tf.sub(logits, top), terms = tf.exp(shifted);
  const total = tf.sum(terms, 1, true), log = tf.log(total);
  const within = tf.sum(tf.mul(chosen, tf.sub(log, shifted)), 1, true);
  if (!others) return [tf.add(top, log), within];
  const rest = tf.mul(tf.div(terms, total), tf.sub(1, chosen));
  return [tf.add(top, log), within, cap ? tf.mul(rest, capSlope(logits, cap)) : rest];
});

/** The table that scores words: [vocabulary, width], and perhaps [vocabulary]. */
export type WordTable = { weight: Tensor; bias?: Tensor };

/** Makes the part of a table for some words. */
export type ChunkReader = (first: number, count: number) => WordTable;

/** The reader of a table that exists in full. */
export function slicesOf({ weight, bias }: WordTable): ChunkReader {
  return (first, count) => ({
    weight: SliceRows({ x: weight }, { first, count }),
    bias: bias && tf.slice(bias, first, count),
  });
}

/**
 * −log p(word) = −log p(word | its chunk) − log p(its chunk). With `wantsMean`, `mean` is Σ p(w)·W[w] over the other
 * words, which is summed as the chunks go by, as attention sums its values. So the gradient for x needs no logits.
 */
function scan(
  x: Tensor,
  read: ChunkReader,
  shape: number[],
  targets: Int32Array,
  wantsMean: boolean,
  cap?: number,
): { losses: Tensor; logSum: Tensor; mean?: Tensor } {
  const rounded = roundsProducts(shape), targetTensor = tf.tensor1d(targets, "int32"), logSums: Tensor[] = [];
  // `mean` is kept divided by exp(top), where top is the largest of the chunks' sums so far.
  let sums: { within?: Tensor; top?: Tensor; mean?: Tensor } = {};
  for (const [first, count] of chunksOf(shape[0])) {
    const { logSum, ...next } = tf.tidy(() => {
      const { weight, bias } = read(first, count), logits = product(Linear, { x, weight, bias }, { rounded });
      const [logSum, own, others] = ChunkSoftmax({ logits, targets: targetTensor }, {
        first,
        others: wantsMean,
        cap,
      });
      const within = sums.within ? tf.add(sums.within, own) : own;
      if (!wantsMean) return { logSum, within };
      const part = product(LinearInputGradient, { dy: others, weight }, { rounded });
      if (!sums.top) return { logSum, within, top: logSum.clone(), mean: part };
      const top = tf.maximum(sums.top, logSum),
        scaled = (values: Tensor, log: Tensor): Tensor => tf.mul(values, tf.exp(tf.sub(log, top)));
      return { logSum, within, top, mean: tf.add(scaled(sums.mean!, sums.top), scaled(part, logSum)) };
    }) as typeof sums & { logSum: Tensor };
    tf.dispose(sums as tf.TensorContainer);
    sums = next;
    logSums.push(logSum);
  }
  const all = tf.concat(logSums, 1), size = chunkSize(shape[0]), logSum = tf.logSumExp(all, 1, true);
  const across = CrossEntropy({ logits: all }, {
    targets: targets.map((target) => Math.floor(target / size)),
  });
  const losses = tf.add(sums.within!, tf.reshape(across, [-1, 1]));
  return { losses, logSum, ...wantsMean && { mean: tf.mul(sums.mean!, tf.exp(tf.sub(sums.top!, logSum))) } };
}

/** −log p of each row's target, [rows, 1], for a table of this `shape` that is never formed. It has no gradient. */
export function chunkedWordLosses(
  x: Tensor,
  read: ChunkReader,
  shape: number[],
  targets: Int32Array,
  cap?: number,
): Tensor {
  checkIndices(targets, shape[0], "word");
  return untaped(() => tf.tidy(() => scan(x, read, shape, targets, false, cap).losses));
}

/** The gradients of a table, for which each chunk's logits are computed again. `miss` is dy·(p(target) − 1). */
function tableGradients(
  { x, logSum, ...table }: Record<string, Tensor>,
  { dy, miss }: Record<"dy" | "miss", Tensor>,
  targets: Int32Array,
  rounded: boolean,
  cap?: number,
): WordTable {
  const [words, width] = table.weight.shape as number[], targetTensor = tf.tensor1d(targets, "int32");
  const added = (base: Tensor | undefined, values: Tensor, rows: Int32Array): Tensor =>
    AddRows({ base, values }, { rows, count: words, scale: 1, overwrite: true });
  let sums: WordTable = {
    weight: added(undefined, tf.mul(x, miss), targets),
    bias: table.bias && added(undefined, miss, targets),
  };
  for (const [first, count] of chunksOf(words)) {
    const next = tf.tidy(() => {
      const logits = product(Linear, { x, ...slicesOf(table as WordTable)(first, count) }, { rounded });
      const [own, , others] = ChunkSoftmax({ logits, targets: targetTensor }, { first, others: true, cap });
      const slopes = tf.mul(others, tf.mul(dy, tf.exp(tf.sub(own, logSum))));
      const rows = new Int32Array(count).map((_, i) => first + i);
      return {
        weight: added(
          sums.weight,
          product(LinearWeightGradient, { dy: slopes, x }, { shape: [count, width], rounded }),
          rows,
        ),
        bias: sums.bias && added(sums.bias, tf.reshape(tf.sum(slopes, 0), [-1, 1]), rows),
      } as tf.TensorContainerObject;
    }) as WordTable;
    tf.dispose(sums as tf.TensorContainer);
    sums = next;
  }
  return { weight: sums.weight, bias: sums.bias && tf.reshape(sums.bias, [-1]) };
}

/** −log softmax(x·Wᵀ + b)[target] for each row, [rows, 1], with the logits soft-capped at `cap`. */
export function wordLosses(
  x: Tensor,
  { weight, bias }: WordTable,
  targets: Int32Array,
  cap?: number,
): Tensor {
  checkIndices(targets, weight.shape[0], "word");
  const rounded = roundsProducts(weight.shape), wantsMean = needsGradient(x);
  return tf.tidy(() => {
    const { losses, logSum, mean } = untaped(() =>
      tf.tidy(() => scan(x, slicesOf({ weight, bias }), weight.shape, targets, wantsMean, cap))
    );
    return withGradient({ x, weight, bias }, () => losses, (wanted) => ({
      save: {
        losses,
        mean,
        weight,
        ...cap && { logSum },
        ...(wanted.weight || wanted.bias) && { x, bias, logSum },
      },
      backward(dy, { losses, mean, ...saved }) {
        // p − 1 is taken from the loss, since it is lost to rounding where p is near 1.
        const missing = tf.expm1(tf.neg(losses));
        const shortfall = cap ? tf.mul(missing, capSlope(tf.sub(saved.logSum, losses), cap)) : missing;
        return {
          ...saved.x && tableGradients(saved, { dy, miss: tf.mul(dy, shortfall) }, targets, rounded, cap),
          x: wanted.x &&
            tf.mul(dy, tf.add(mean, tf.mul(shortfall, TakeRows({ x: saved.weight }, { rows: targets })))),
        };
      },
    }));
  });
}
