/** The two ablations of §4.3 that put the map through a softmax, and so cannot make attention negative. */
import { withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Frame } from "./frame.ts";

/** [map heads, slots, lanes · size] → [lanes, map heads, slots, size] */
function byLane(x: Tensor, { slots, lanes }: Frame): Tensor {
  return tf.transpose(tf.reshape(x, [x.shape[0], slots, lanes, -1]), [2, 0, 1, 3]);
}

/** [lanes, map heads, query slots, key slots]: far below any score where a query must not see a key, and else 0. */
function penalties(queries: Frame, keys: Frame, causal: boolean): Tensor {
  const { lanes, slots, first, shape: { sequences, mapHeads } } = keys, square = queries.slots * slots;
  const bySequence = new Float32Array(sequences * square).fill(-1e30);
  for (const { sequence, slot } of keys.tokens) {
    for (let row = causal ? Math.max(0, slot - queries.first) : 0; row < queries.slots; row++) {
      bySequence[sequence * square + row * slots + slot - first] = 0;
    }
  }
  const all = new Float32Array(lanes * mapHeads * square);
  for (let i = 0; i < lanes * mapHeads; i++) {
    const sequence = Math.floor(i / mapHeads) % sequences;
    all.set(bySequence.subarray(sequence * square, (sequence + 1) * square), i * square);
  }
  return tf.tensor(all, [lanes, mapHeads, queries.slots, slots]);
}

/** Along the last axis. The cpu backend runs these operations much faster than it does `tf.softmax`. */
function softmax(x: Tensor): Tensor {
  let y: Tensor;
  const forward = (): Tensor =>
    y = tf.tidy(() => {
      const powers = tf.exp(tf.sub(x, tf.max(x, -1, true)));
      return tf.div(powers, tf.sum(powers, -1, true));
    });
  return withGradient({ x }, forward, () => ({
    save: { y },
    backward: (dy, { y }) => ({ x: tf.mul(y, tf.sub(dy, tf.sum(tf.mul(dy, y), -1, true))) }),
  }));
}

/** q·kᵀ of spread queries and keys: [lanes, map heads, query slots, key slots]. */
export function laneScores(q: Tensor, k: Tensor, queries: Frame, keys: Frame): Tensor {
  return tf.matMul(byLane(q, queries), byLane(k, keys), false, true);
}

/** softmax(map + scores)·V over the keys that each query may see, from spread values and in their form. */
export function softmaxMix(
  { map, scores, values }: { map: Tensor; scores?: Tensor; values: Tensor },
  queries: Frame,
  keys: Frame,
  causal: boolean,
): Tensor {
  const masked = tf.add(map, penalties(queries, keys, causal));
  const weights = softmax(scores ? tf.add(masked, scores) : masked);
  return tf.transpose(tf.matMul(weights, byLane(values, keys)), [1, 2, 0, 3]);
}
