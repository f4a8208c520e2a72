import { defineMethod, tf } from "@tunebook/tunebook";

export const pissa = defineMethod({
  name: "pissa",
  about: "LoRA that starts from the weight's leading singular vectors",
  options: { rank: { default: 8, integer: true, min: 1 }, iterations: { default: 4, integer: true, min: 1 } },
  defaults: { learningRate: 2e-4 },
  adapter({ weight, inputs, noise, options: { rank, iterations } }) {
    let v = noise("start", [rank, inputs]);
    for (let i = 0; i < iterations; i++) { // subspace iteration
      v = tf.linalg.gramSchmidt(
        tf.matMul<tf.Tensor2D>(tf.matMul(v, weight, false, true), weight),
      ) as tf.Tensor;
    }
    const us = tf.matMul(weight, v, false, true), root = tf.sqrt(tf.norm(us, 2, 0));
    const a = tf.mul(v, tf.expandDims(root, 1)), b = tf.div(us, root);
    return {
      trained: { a, b },
      fixed: { a0: a, b0: b },
      output: (x, { a, b, a0, b0 }, linear) => tf.sub(linear(linear(x, a), b), linear(linear(x, a0), b0)),
    };
  },
});
