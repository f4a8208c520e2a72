/** The two ablations of §4.3 that put the map through a softmax, and so cannot make attention negative. */
import { type Tensor, tf } from "../../gpu/tf.ts";
import { causalMask, type Frame } from "./frame.ts";

/** [map heads, slots, lanes · size] → [map heads, lanes, slots, size] */
function byLane(x: Tensor, { slots, lanes }: Frame): Tensor {
  return tf.transpose(tf.reshape(x, [x.shape[0], slots, lanes, -1]), [0, 2, 1, 3]);
}

/** [lanes, query slots, key slots]: far below any score where a query must not see a key, and otherwise 0. */
function penalties(queries: Frame, keys: Frame, causal: boolean): Tensor {
  const { lanes, slots, first, shape: { sequences } } = keys, present = new Float32Array(lanes * slots);
  for (const { sequence, slot } of keys.tokens) {
    for (let lane = sequence; lane < lanes; lane += sequences) present[lane * slots + slot - first] = 1;
  }
  const order = causal ? causalMask(queries, keys) : tf.fill([queries.slots, slots], 1);
  return tf.mul(tf.sub(tf.mul(tf.tensor(present, [lanes, 1, slots]), order), 1), 1e30);
}

/** q·kᵀ of spread queries and keys: [map heads, lanes, query slots, key slots]. */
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
  const masked = tf.add(tf.expandDims(map, 1), tf.tidy(() => penalties(queries, keys, causal)));
  const weights = tf.softmax(scores ? tf.add(masked, scores) : masked);
  return tf.transpose(tf.matMul(weights, byLane(values, keys)), [0, 2, 1, 3]);
}
