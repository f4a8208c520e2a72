/** Holds the counts of `deno task bench launches`, on a model with MiniLM's layers but narrow ones, to be quick. */
import { assertEquals, assertGreater } from "@std/assert";
import { countTraffic } from "../../bench/device_traffic.ts";
import { COUNTED_METHODS, countStep, excesses } from "../../bench/launches.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";

const GPUS = ["webgpu", "cuda"] as const;
const config = {
  model_type: "bert",
  num_hidden_layers: 6,
  hidden_size: 16,
  intermediate_size: 32,
  num_attention_heads: 1,
};
const NARROW = { model: "random", modelOptions: { config, maxTokens: 8 } };

testOnBackends("the counts see each upload, launch and value read", async () => {
  const work = () => valuesOf(() => tf.neg(tf.tensor(new Float32Array(70_000).fill(1))));
  const { launches, ...copies } = await countTraffic(work, work);
  assertEquals(copies, { uploads: 1, valuesRead: 70_000 });
  assertGreater(launches, 0);
}, GPUS);

testOnBackends("the counts see int32 arithmetic, which TensorFlow does on the host", async () => {
  const work = () => valuesOf(() => tf.cast(tf.neg(tf.cast(tf.fill([500], 1), "int32")), "float32"));
  const { uploads, valuesRead } = await countTraffic(work, work);
  assertEquals([uploads, valuesRead], [1, 1000]);
}, ["cuda"]);

for (const method of COUNTED_METHODS) {
  testOnBackends(`a step of ${method} stays within the limits on launches, uploads and reads`, async () => {
    const row = await countStep(method, NARROW);
    assertGreater(row.launches, 50 * row.passes);
    assertEquals(excesses(row), [], JSON.stringify(row));
  }, GPUS);
}
