/** A tensor's largest entries, stored as their values in order and a bitmap laid out as in signs.ts. */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { FlipSigns, PackSigns } from "./signs.ts";

/** The portable forms count entries in float32. */
const MOST_KEPT = 2 ** 24;

/** The `count` entries of largest magnitude, and their bitmap. Among equals the first are kept. */
export const Prune: Kernel<{ x: Tensor }, { count: number }, Tensor[]> = defineKernel(
  "Prune",
  ({ x }, { count }) => {
    if (count > MOST_KEPT) throw new RangeError(`Cannot keep ${count} entries: at most ${MOST_KEPT} fit`);
    const flat = tf.reshape(x, [-1]), sizes = tf.abs(flat), least = tf.min(tf.topk(sizes, count).values);
    const [above, tied] = [tf.greater(sizes, least), tf.equal(sizes, least)].map((is) =>
      tf.cast(is, "float32")
    );
    const fits = tf.lessEqual(tf.cumsum(tied), tf.sub(count, tf.sum(above)));
    const kept = tf.add(above, tf.mul(tied, tf.cast(fits, "float32")));
    // A dropped entry adds zero to the place of the last kept one.
    const places = tf.cast(tf.maximum(tf.sub(tf.cumsum(kept), 1), 0), "int32");
    return [
      tf.scatterND(tf.reshape(places, [-1, 1]), tf.mul(flat, kept), [count]),
      PackSigns({ x: tf.neg(kept) }, {}),
    ];
  },
);

/** What {@link Prune} kept, with zeros between. */
export const Expand: Kernel<{ values: Tensor; bitmap: Tensor }, { shape: number[] }> = defineKernel(
  "Expand",
  ({ values, bitmap }, { shape }) => {
    const signs = FlipSigns({ x: tf.fill([tf.util.sizeFromShape(shape)], 1), signs: bitmap }, {});
    const kept = tf.mul(tf.sub(1, signs), 0.5);
    const places = tf.cast(tf.maximum(tf.sub(tf.cumsum(kept), 1), 0), "int32");
    return tf.reshape(tf.mul(tf.gather(values, places), kept), shape);
  },
);
