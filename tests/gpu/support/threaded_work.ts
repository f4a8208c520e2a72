/** Runs every kernel that the cpu backend shares among threads, checks it, and prints what it ran on as JSON. */
import { useBackend } from "../../../lib/gpu/backend.ts";
import type { SimdBackend } from "../../../lib/gpu/cpu/backend.ts";
import { valuesOf } from "../../../lib/gpu/memory.ts";
import { AddNoise, noise, stream } from "../../../lib/gpu/noise.ts";
import { activate } from "../../../lib/gpu/ops/activation.ts";
import { attend } from "../../../lib/gpu/ops/attention.ts";
import { AddProduct, linear } from "../../../lib/gpu/ops/linear.ts";
import { crossEntropy } from "../../../lib/gpu/ops/loss.ts";
import { normalize } from "../../../lib/gpu/ops/norm.ts";
import { rotate } from "../../../lib/gpu/ops/rotary.ts";
import { Adam, AddScaled } from "../../../lib/gpu/ops/update.ts";
import { tf } from "../../../lib/gpu/tf.ts";
import { createHash } from "node:crypto";
import { checkWithGradient, random, randomIndices } from "./check.ts";
import * as exact from "./reference.ts";

const { description } = await useBackend("cpu"), { pool } = tf.backend() as SimdBackend;
await valuesOf(() => noise(stream(0, "wakes the workers"), [2 ** 20]));
while (pool.workersReady < pool.threads - 1 && !pool.failure) {
  await new Promise((wake) => setTimeout(wake, 10));
}

for (
  const [rows, shape] of [[13, [263, 389]], [389, [263, 19]], [1, [389, 1031]], [71, [2, 67, 65]]] as [
    number,
    number[],
  ][]
) {
  const groups = shape.length === 3 ? shape[0] : 1;
  const arrays = {
    x: random("x", [rows, groups * shape.at(-1)!]),
    weight: random("w", shape),
    bias: random("b", [groups * shape.at(-2)!]),
  };
  await checkWithGradient(`[${shape}]`, arrays, (t) => linear(t.x, t.weight, t.bias), exact.linear);
}

const [rows, width] = [517, 390], draw = (name: string, ...shape: number[]) => noise(stream(0, name), shape);
const offsets = Int32Array.of(0, 140, 141, 300, rows);
const layout = { queryOffsets: offsets, keyOffsets: offsets, heads: 3, keyHeads: 3, scale: 0.1 };
const withoutProducts = await valuesOf(() => {
  const x = AddNoise({ base: draw("x", rows, width) }, {
    ...stream(1, "x"),
    shape: [rows, width],
    scale: 0.5,
  });
  const gradient = tf.grad((x) => {
    const unit = normalize(tf.mul(x, draw("scale", width)), { centred: true, epsilon: 1e-5 });
    const q = rotate(activate(unit, "gelu"), {
      cosines: draw("cos", rows, 65),
      sines: draw("sin", rows, 65),
    });
    const mixed = attend({ q, k: activate(unit, "silu"), v: activate(unit, "geluTanh") }, layout);
    return tf.sum(crossEntropy(activate(mixed, "relu"), randomIndices("targets", rows, width)));
  })(x);
  const first = AddScaled({ base: x, x: gradient }, { keep: 0.5, scale: 2 });
  const attrs = { beta1: 0.9, beta2: 0.99, keep: 1, rate: 0.1, correction: 1, epsilon: 1e-8 };
  return tf.sum(Adam({ weight: x, first, second: tf.square(x), gradient }, attrs)[0], 1);
});
const product = await valuesOf(() =>
  tf.sum(
    AddProduct({ base: draw("w", rows, width), left: draw("l", rows, 9), right: draw("r", width, 9) }, {
      scale: 0.1,
    }),
    1,
  )
);

console.log(JSON.stringify({
  description,
  workers: pool.workersReady,
  finite: withoutProducts.every(Number.isFinite),
  digest: createHash("sha256").update(withoutProducts).digest("hex"),
  product: [...product],
}));
