import { defineMethod, tf } from "@tunebook/tunebook";

export const vera = defineMethod({
  name: "vera",
  about: "Trains two vectors that scale a pair of random matrices, which all layers share",
  options: { rank: { default: 64, integer: true, min: 1 } },
  defaults: { learningRate: 1e-2 },
  adapter: ({ inputs, outputs, sharedNoise, options: { rank } }) => ({
    trained: { d: tf.fill([rank], 0.1), b: tf.zeros([outputs]) },
    fixed: { down: sharedNoise("down", [rank, inputs]), up: sharedNoise("up", [outputs, rank]) },
    output(x, { d, b, down, up }, linear) {
      const hidden = tf.mul(linear(x, down), tf.div(d, Math.sqrt(inputs * rank)));
      return tf.mul(linear(hidden, up), b);
    },
  }),
});
