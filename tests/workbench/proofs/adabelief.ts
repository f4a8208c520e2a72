import { defineMethod, tf } from "@tunebook/tunebook";

const decay = (initial: number) => ({ default: initial, min: 0, below: 1 });

export const adabelief = defineMethod({
  name: "adabelief",
  about: "Adam, scaled by how far each gradient is from its running mean",
  options: { beta1: decay(0.9), beta2: decay(0.999), floor: { default: 1e-12, above: 0 } },
  state: (shape) => ({ m: shape, s: shape }),
  step({ weight, gradient, state, rate, index, options: { beta1, beta2, floor } }) {
    const blend = (old: tf.Tensor, fresh: tf.Tensor, beta: number) =>
      tf.add(tf.mul(old, beta), tf.mul(fresh, 1 - beta));
    const m = blend(state.m, gradient, beta1);
    const s = tf.add(blend(state.s, tf.squaredDifference(gradient, m), beta2), floor);
    const spread = tf.add(tf.sqrt(tf.div(s, 1 - beta2 ** (index + 1))), floor);
    const move = tf.mul(tf.div(m, spread), rate / (1 - beta1 ** (index + 1)));
    return { weight: tf.sub(weight, move), state: { m, s } };
  },
});
