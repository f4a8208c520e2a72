/** Attention over packed sequences: the rows of all sequences end to end, with no padding. */
import { capabilities } from "../capabilities.ts";
import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";
import { takeRows } from "./rows.ts";
import { capSlope, softCap } from "./soft_cap.ts";

/** Which queries see which keys. Queries and keys may differ in number, as with a cache or a prefix. */
export interface AttentionLayout {
  /** Sequence s has the query rows from `queryOffsets[s]` up to `queryOffsets[s + 1]`. */
  queryOffsets: Int32Array;
  keyOffsets: Int32Array;
  /** How many leading keys of its sequence each query sees. All of them when absent. */
  visible?: Int32Array;
  /** Of those, a query sees only the last so many. With a window, `visible` may run past the sequence's end. */
  window?: number;
  heads: number;
  /** A divisor of `heads`; consecutive query heads share a key head. */
  keyHeads: number;
  /** What the scores are multiplied by, usually 1/√(head size). */
  scale: number;
  /** Each scaled score s becomes cap · tanh(s / cap). */
  cap?: number;
}

/** q is [queries, heads · size]; k and v are [keys, keyHeads · size]. */
export type AttentionInputs = { q: Tensor; k: Tensor; v: Tensor };

/** The number of rows in the longest sequence. */
export function longest(offsets: Int32Array): number {
  return offsets.reduce((most, offset, s) => s === 0 ? 0 : Math.max(most, offset - offsets[s - 1]), 0);
}

/** Each query sees the keys of its sequence from `starts[row]` up to `ends[row]`. */
export function keyRanges(layout: AttentionLayout): { starts: Int32Array; ends: Int32Array } {
  const { queryOffsets, keyOffsets, visible, window = Infinity } = layout;
  const starts = new Int32Array(queryOffsets.at(-1)!), ends = new Int32Array(starts.length);
  for (let s = 0; s + 1 < queryOffsets.length; s++) {
    const keys = keyOffsets[s + 1] - keyOffsets[s];
    for (let row = queryOffsets[s]; row < queryOffsets[s + 1]; row++) {
      const reach = visible?.[row] ?? keys;
      starts[row] = Math.max(0, reach - window);
      ends[row] = Math.min(keys, reach);
    }
  }
  return { starts, ends };
}

/** Moves rows between the packed form and [sequences, heads, longest, size]. Padding repeats row 0. */
class Padding {
  readonly length: number;
  readonly #sequences: number;
  readonly #sources: Int32Array;
  readonly #places: Int32Array;

  constructor(offsets: Int32Array) {
    this.length = longest(offsets);
    this.#sequences = offsets.length - 1;
    this.#sources = new Int32Array(this.#sequences * this.length);
    this.#places = new Int32Array(offsets.at(-1)!);
    for (let s = 0; s < this.#sequences; s++) {
      for (let row = offsets[s]; row < offsets[s + 1]; row++) {
        this.#places[row] = s * this.length + row - offsets[s];
        this.#sources[this.#places[row]] = row;
      }
    }
  }

  /** The arrays that it sends to the device. */
  get indices(): Int32Array[] {
    return [this.#sources, this.#places];
  }

  pad(x: Tensor, heads: number): Tensor {
    return tf.transpose(tf.reshape(takeRows(x, this.#sources), [this.#sequences, this.length, heads, -1]), [
      0,
      2,
      1,
      3,
    ]);
  }

  pack(x: Tensor): Tensor {
    return takeRows(tf.reshape(tf.transpose(x, [0, 2, 1, 3]), [this.#sources.length, -1]), this.#places);
  }
}

/** The padded tensors of one attention call, with the query heads of a group stacked as extra rows. */
function padded({ q, k }: { q: Tensor; k: Tensor }, layout: AttentionLayout) {
  const { queryOffsets, keyOffsets, heads, keyHeads, scale, cap } = layout;
  const queries = new Padding(queryOffsets),
    keys = new Padding(keyOffsets),
    sequences = queryOffsets.length - 1;
  const grouped = (x: Tensor): Tensor => tf.reshape(x, [sequences, keyHeads, -1, x.shape[3]!]);
  const byHead = (x: Tensor): Tensor => tf.reshape(x, [sequences, heads, queries.length, -1]);

  const spreadOf = (values: Int32Array): Int32Array => {
    const spread = new Int32Array(sequences * queries.length); // 0 for padding queries
    for (let s = 0; s < sequences; s++) {
      spread.set(values.subarray(queryOffsets[s], queryOffsets[s + 1]), s * queries.length);
    }
    return spread;
  };
  const bound = (spread: Int32Array): Tensor => {
    const limits = tf.tensor(spread, [sequences, 1, queries.length, 1], "int32");
    return tf.cast(tf.less(tf.range(0, keys.length, 1, "int32"), limits), "float32");
  };
  const ranges = keyRanges(layout),
    ends = spreadOf(ranges.ends),
    starts = layout.window ? spreadOf(ranges.starts) : undefined;
  capabilities().foresee?.([...queries.indices, ...keys.indices, ends, ...starts ? [starts] : []]);
  const allowed = starts ? tf.tidy(() => tf.sub(bound(ends), bound(starts))) : bound(ends);

  const paddedQ = grouped(queries.pad(q, heads)), paddedK = keys.pad(k, keyHeads);
  const scores = (): Tensor => softCap(tf.mul(byHead(tf.matMul(paddedQ, paddedK, false, true)), scale), cap);
  const probabilities = tf.tidy(() =>
    tf.mul(tf.softmax(tf.add(scores(), tf.mul(tf.sub(allowed, 1), 1e30))), allowed)
  );
  return { queries, keys, grouped, byHead, paddedQ, paddedK, scores, probabilities };
}

/** softmax(scale · q·kᵀ)·v for each sequence and head, shaped like q. */
export const Attention: Kernel<AttentionInputs, AttentionLayout> = defineKernel(
  "Attention",
  (inputs, layout) => {
    const { queries, keys, grouped, byHead, probabilities } = padded(inputs, layout);
    return queries.pack(byHead(tf.matMul(grouped(probabilities), keys.pad(inputs.v, layout.keyHeads))));
  },
);

/** The gradients of {@link Attention} for q, k and v. */
export const AttentionGradient: Kernel<AttentionInputs & { dy: Tensor }, AttentionLayout, Tensor[]> =
  defineKernel(
    "AttentionGradient",
    (inputs, layout) => {
      const { queries, keys, grouped, byHead, paddedQ, paddedK, scores, probabilities } = padded(
        inputs,
        layout,
      );
      const p = grouped(probabilities), dy = grouped(queries.pad(inputs.dy, layout.heads));
      const dScores = tf.tidy(() => {
        const dp = tf.matMul(dy, keys.pad(inputs.v, layout.keyHeads), false, true);
        const slopes = tf.mul(tf.mul(p, tf.sub(dp, tf.sum(tf.mul(p, dp), -1, true))), layout.scale);
        return layout.cap ? tf.mul(slopes, capSlope(grouped(scores()), layout.cap)) : slopes;
      });
      return [
        queries.pack(byHead(tf.matMul(dScores, paddedK))),
        keys.pack(tf.matMul(dScores, paddedQ, true, false)),
        keys.pack(tf.matMul(p, dy, true, false)),
      ];
    },
  );

function checkLayout({ q, k, v }: AttentionInputs, layout: AttentionLayout): void {
  const { queryOffsets, keyOffsets, visible, window, heads, keyHeads } = layout, size = q.shape[1]! / heads;
  let fits = queryOffsets.length === keyOffsets.length && queryOffsets[0] === 0 && keyOffsets[0] === 0 &&
    queryOffsets.at(-1) === q.shape[0] && keyOffsets.at(-1) === k.shape[0] && Number.isInteger(size) &&
    heads % keyHeads === 0 && k.shape[1] === keyHeads * size && tf.util.arraysEqual(k.shape, v.shape);
  for (let s = 0; fits && s + 1 < keyOffsets.length; s++) {
    const keys = keyOffsets[s + 1] - keyOffsets[s];
    fits = keys > 0 && (window ?? 1) >= 1 && queryOffsets[s + 1] >= queryOffsets[s];
    for (let row = queryOffsets[s]; visible && row < queryOffsets[s + 1]; row++) {
      fits &&= visible[row] >= 1 && visible[row] < keys + (window ?? 1);
    }
  }
  if (!fits) {
    throw new RangeError(
      `Cannot attend: q [${q.shape}], k [${k.shape}] and v [${v.shape}] do not fit the layout`,
    );
  }
}

/** Attention. Only q, k and v are kept for the backward pass, which computes the probabilities again. */
export function attend(inputs: AttentionInputs, layout: AttentionLayout): Tensor {
  checkLayout(inputs, layout);
  const { q, k, v } = inputs;
  return withGradient({ q, k, v }, () => Attention({ q, k, v }, layout), () => ({
    save: { q, k, v },
    backward: (dy, saved) => {
      const [q, k, v] = AttentionGradient({ ...saved as AttentionInputs, dy }, layout);
      return { q, k, v };
    },
  }));
}

/** The probabilities that {@link attend} uses: [sequences, heads, longest queries, longest keys], 0 on padding. */
export function attentionProbabilities(inputs: { q: Tensor; k: Tensor }, layout: AttentionLayout): Tensor {
  return tf.tidy(() => padded(inputs, layout).probabilities);
}
