/**
 * The attention of "DeBERTa: Decoding-enhanced BERT with Disentangled Attention" (Eq. 4). The score of query i for key
 * j is (qᵢ·kⱼ + qᵢ·K[δ] + Q[δ]·kⱼ) / √(3·size), where Q and K project a table's vector for the distance δ = i − j.
 */
import { normalize } from "../gpu/ops/norm.ts";
import { AddRows, TakeRows } from "../gpu/ops/rows.ts";
import { withGradient } from "../gpu/tape.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import { Attention, type AttentionInput, type AttentionShape, type Linear, type Norm } from "./layers.ts";
import type { Parameter } from "./parameter.ts";
import { packRows, range, type Rows, sequenceOwners } from "./rows.ts";
import type { Pass } from "./site.ts";

/** The table that all blocks share. With `buckets`, far distances share its rows, on a log scale up to `farthest`. */
export interface Distances {
  table: Parameter;
  norm?: Norm;
  buckets: number;
  farthest: number;
}

/** A reach that no text exceeds. It makes a layout say where each query lies among the keys, also after a prefix. */
const EVERYWHERE = 2 ** 28;

/** The row of the table for a distance. Rounding is to float32, as in `transformers`. */
export function distanceRow(
  distance: number,
  { buckets, farthest }: Pick<Distances, "buckets" | "farthest">,
): number {
  const middle = buckets >> 1, span = buckets || farthest, size = Math.abs(distance), { fround } = Math;
  const log = (x: number): number => fround(Math.log(fround(x / middle)));
  const far = buckets > 0 && size > middle;
  const bucket = far
    ? Math.ceil(fround(fround(log(size) / log(farthest - 1)) * (middle - 1))) + middle
    : size;
  return Math.max(0, Math.min(2 * span - 1, span + Math.sign(distance) * bucket));
}

/** The tokens' q, k and v, and the projections Q and K of distances. */
type Inputs = Record<"q" | "k" | "v" | "Q" | "K", Tensor>;

/** One sequence: its runs of the packed rows, each query's place among its keys, and its distances. */
interface Sequence extends Record<"queries" | "keys" | "distances", [first: number, count: number]> {
  places: Int32Array;
  /** The least distance, and for each from there on, which of the sequence's rows of Q and K is its own. */
  least: number;
  slots: Int32Array;
}

/** The tensors of one sequence as [heads, rows, size], and its probabilities as [heads, queries, keys]. */
function open(inputs: Inputs, { queries, keys, distances, places, least, slots }: Sequence, heads: number) {
  const byHead = (x: Tensor, [first, count]: number[]): Tensor =>
    tf.transpose(tf.reshape(tf.slice(x, first, count), [count, heads, -1]), [1, 0, 2]);
  const q = byHead(inputs.q, queries), scale = (3 * q.shape[2]!) ** -0.5;
  const [k, v] = [inputs.k, inputs.v].map((x) => byHead(x, keys));
  const [Q, K] = [inputs.Q, inputs.K].map((x) => byHead(x, distances));
  // Where each pair's two terms lie in the products of all tokens with all distances.
  const ofQuery = new Int32Array(queries[1] * keys[1]), ofKey = new Int32Array(ofQuery.length);
  for (let i = 0, pair = 0; i < queries[1]; i++) {
    for (let j = 0; j < keys[1]; j++, pair++) {
      const slot = slots[places[i] - j - least];
      ofQuery[pair] = i * distances[1] + slot;
      ofKey[pair] = j * distances[1] + slot;
    }
  }
  const p = tf.tidy(() => {
    const term = (x: Tensor, table: Tensor, rows: Int32Array): Tensor =>
      tf.tidy(() =>
        TakeRows({ x: tf.transpose(tf.reshape(tf.matMul(x, table, false, true), [heads, -1])) }, { rows })
      );
    const terms = tf.tidy(() => tf.transpose(tf.add(term(q, K, ofQuery), term(k, Q, ofKey))));
    const content = tf.matMul(q, k, false, true);
    return tf.softmax(tf.tidy(() => tf.mul(tf.add(content, tf.reshape(terms, content.shape)), scale)));
  });
  return { q, k, v, Q, K, p, scale, ofQuery, ofKey, byHead };
}

function packed(x: Tensor): Tensor {
  return tf.reshape(tf.transpose(x, [1, 0, 2]), [x.shape[1]!, -1]);
}

/** One sequence's rows of the gradients for q, k, v, Q and K. */
function gradientsOf(inputs: Inputs, upstream: Tensor, sequence: Sequence, heads: number): Tensor[] {
  const { q, k, v, Q, K, p, scale, ofQuery, ofKey, byHead } = open(inputs, sequence, heads);
  const dy = byHead(upstream, sequence.queries);
  const slopes = tf.tidy(() => {
    const dp = tf.matMul(dy, v, false, true);
    return tf.mul(tf.mul(p, tf.sub(dp, tf.sum(tf.mul(p, dp), -1, true))), scale);
  });
  const values = tf.transpose(tf.reshape(slopes, [heads, -1]));
  const byDistance = (x: Tensor, rows: Int32Array): Tensor =>
    tf.tidy(() => {
      const sums = AddRows({ values }, { rows, count: x.shape[1]! * Q.shape[1]!, scale: 1 });
      return tf.reshape(tf.transpose(sums), [heads, x.shape[1]!, -1]);
    });
  const [fromQuery, fromKey] = [byDistance(q, ofQuery), byDistance(k, ofKey)];
  return [
    tf.add(tf.matMul(slopes, k), tf.matMul(fromQuery, K)),
    tf.add(tf.matMul(slopes, q, true), tf.matMul(fromKey, Q)),
    tf.matMul(p, dy, true),
    tf.matMul(fromKey, k, true),
    tf.matMul(fromQuery, q, true),
  ].map(packed);
}

/** Scores exist for one sequence at a time, and the backward pass computes them again. */
function mix(inputs: Inputs, sequences: Sequence[], heads: number): Tensor {
  const asking = ({ queries }: Sequence): boolean => queries[1] > 0, width = inputs.q.shape[1]!;
  const output = (sequence: Sequence): Tensor =>
    tf.tidy(() => {
      const { p, v } = open(inputs, sequence, heads);
      return packed(tf.matMul(p, v));
    });
  return withGradient(inputs, () => tf.tidy(() => tf.concat(sequences.filter(asking).map(output))), () => ({
    save: inputs,
    backward(dy, saved) {
      const parts = sequences.map((sequence) => {
        if (asking(sequence)) return tf.tidy(() => gradientsOf(saved as Inputs, dy, sequence, heads));
        const { queries, keys, distances } = sequence;
        return [queries, keys, keys, distances, distances].map(([, count]) => tf.zeros([count, width]));
      });
      const [q, k, v, Q, K] = range(0, 5).map((i) => {
        const own = parts.map((part) => part[i]), all = tf.concat(own);
        tf.dispose(own);
        return all;
      });
      return { q, k, v, Q, K };
    },
  }));
}

/** Attention that also runs its block's query and key layers on the table of distances. */
export class RelativeAttention extends Attention {
  override readonly fused = false;

  constructor(
    name: string,
    shape: AttentionShape,
    readonly layers: Record<"query" | "key", Linear>,
    readonly distances: Distances,
  ) {
    super(name, { ...shape, reach: EVERYWHERE }, [
      distances.table,
      distances.norm?.weight,
      distances.norm?.bias,
    ]);
  }

  /** The rows of the table that a text of this many tokens reads. */
  rowsFor(tokens: number): number {
    return distanceRow(tokens - 1, this.distances) - distanceRow(1 - tokens, this.distances) + 1;
  }

  protected override compute(pass: Pass, { layout, ...inputs }: AttentionInput, rows: Rows): Tensor {
    const { queryOffsets, keyOffsets, visible, heads } = layout, entries: number[] = [];
    const sequences = range(0, keyOffsets.length - 1).map((s): Sequence => {
      const places = visible!.slice(queryOffsets[s], queryOffsets[s + 1]).map((end) => end - 1 - EVERYWHERE);
      const keys = keyOffsets[s + 1] - keyOffsets[s], least = (places[0] ?? 0) - keys + 1;
      const found = range(least, (places.at(-1) ?? 0) + 1).map((distance) =>
        distanceRow(distance, this.distances)
      );
      const own = range(found[0], found.at(-1)! + 1), first = entries.push(...own) - own.length;
      return {
        queries: [queryOffsets[s], places.length],
        keys: [keyOffsets[s], keys],
        distances: [first, own.length],
        places,
        least,
        slots: Int32Array.from(found, (row) => row - found[0]),
      };
    });
    // Each sequence has its own copy, since a method may adapt or perturb a layer differently for each example.
    const copies = packRows(sequences.map(({ distances }) => distances[1]), sequenceOwners(rows));
    const { table, norm } = this.distances;
    const [Q, K] = tf.tidy(() => {
      const vectors = pass.readRows(table, Int32Array.from(entries));
      const normed = norm
        ? normalize(vectors, norm.attrs, pass.read(norm.weight), pass.read(norm.bias!))
        : vectors;
      return [this.layers.query, this.layers.key].map((layer) => pass.run(layer, normed, copies));
    });
    return mix({ ...inputs, Q, K }, sequences, heads);
  }
}
