import { barChart, inspect, tf } from "@tunebook/tunebook";

export const chart = await inspect({ method: "agzo" }, async ({ layers, gradient, estimate }) => {
  const [truth, guess] = [await gradient(), await estimate()];
  const cosine = (a: tf.Tensor, b: tf.Tensor) => tf.div(tf.sum(tf.mul(a, b)), tf.mul(tf.norm(a), tf.norm(b)));
  const rows = layers.filter(({ weightName }) => weightName in truth)
    .map(({ name, weightName }) => ({ layer: name, cosine: cosine(guess[weightName], truth[weightName]) }));
  return barChart(rows, { category: "layer", value: "cosine" });
});
