import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreaterOrEqual,
  assertLess,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData } from "../../lib/data/load.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { OutOfMemoryError } from "../../lib/gpu/device.ts";
import { owned, valuesOf } from "../../lib/gpu/memory.ts";
import { AddNoise, noise, noiseAt, stream } from "../../lib/gpu/noise.ts";
import { attend } from "../../lib/gpu/ops/attention.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { crossEntropy } from "../../lib/gpu/ops/loss.ts";
import { normalize } from "../../lib/gpu/ops/norm.ts";
import { AddRows, SliceRows, takeRows } from "../../lib/gpu/ops/rows.ts";
import { Dot } from "../../lib/gpu/ops/update.ts";
import { tf } from "../../lib/gpu/tf.ts";
import type { WgslBackend } from "../../lib/gpu/webgpu/backend.ts";
import { WEBGPU } from "../../lib/gpu/webgpu/start.ts";
import { loadModel } from "../../lib/models/load.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { Pass } from "../../lib/models/site.ts";
import { openSession } from "../../lib/train/session.ts";
import { configureRun } from "../../lib/train/settings.ts";
import { testOnBackends } from "../support/backends.ts";
import { Kernel } from "../support/kernel.ts";
import { random, randomIndices } from "./support/check.ts";
import { runScript } from "./support/run.ts";

const testWebGpu: typeof testOnBackends = (name, test) => testOnBackends(name, test, ["webgpu"]);
const backend = () => tf.backend() as WgslBackend;
const draw = (name: string, ...shape: number[]) => noise(stream(0, name), shape);

/** Adds up `measure` over the calls of a WebGPU method, until it is disposed. */
// deno-lint-ignore no-explicit-any
function tally(prototype: any, method: string, measure: (result: any, args: any[]) => number) {
  const original = prototype[method],
    count = { total: 0, [Symbol.dispose]: () => void (prototype[method] = original) };
  prototype[method] = function (...args: unknown[]) {
    const result = original.apply(this, args);
    count.total += measure(result, args);
    return result;
  };
  return count;
}

/** Bytes cross between host and device only by a write to the queue or through a mapped range. */
async function bytesMoved(action: () => Promise<unknown>) {
  using written = tally(GPUQueue.prototype, "writeBuffer", (_, [, , data]) => data.byteLength);
  using mapped = tally(GPUBuffer.prototype, "getMappedRange", (range) => range.byteLength);
  await action();
  return written.total + mapped.total;
}

testWebGpu("no training step moves anything near a weight's size between host and device", async () => {
  const widths = [4, 512, 512, 2], weightBytes = 4 * 512 * 512;
  const values = new Float32Array(512 * 512).fill(1);
  assertGreaterOrEqual(
    await bytesMoved(() => valuesOf(() => tf.tensor(values))),
    2 * weightBytes,
    "the count is blind",
  );

  const data = Array.from(
    { length: 20 },
    (_, i) => ({ values: [...random(`${i}`, [4]).values], label: i % 2 }),
  );
  const model = { name: "mlp", load: () => new Mlp(widths, 0) };
  for (const method of ["mezo", "agzo", "zoop", "lora", "full"]) {
    using session = await openSession(await configureRun({ method, model, data, options: { batchSize: 4 } }));
    // The first step also makes the optimiser's state.
    for (const step of [0, 1]) {
      assertLess(await bytesMoved(() => session.stepper.step(step)), weightBytes / 32, method);
    }
  }
});

testWebGpu("MiniLM gives the logits that it gives on cpu", async () => {
  const task = await loadData("reviews"),
    examples = [{ text: "Superb.", label: 1 }, { text: "It broke in a day.", label: 0 }];
  const logitsOn = async (name: string) => {
    await useBackend(name);
    using model = await loadModel("minilm", task);
    return await valuesOf(() => model.forward(new Pass(), model.prepare(examples)).logits!);
  };
  const [found, expected] = [await logitsOn("webgpu"), await logitsOn("cpu")];
  assertEquals(found.length, 4);
  expected.forEach((logit, i) => assertAlmostEquals(found[i], logit, 1e-3));
});

testWebGpu("a table of 49152 × 576, past one row of workgroups, is drawn, summed and read", async () => {
  const shape = [49152, 576],
    source = stream(0, "table", "rademacher"),
    rows = Int32Array.of(0, 30521, 49151);
  const table = AddNoise({}, { ...source, shape, scale: 1 });
  using _ = owned(table);
  assertEquals([...await valuesOf(() => Dot({ a: table, b: table }, {}))], [table.size]);
  const negated = await valuesOf(() => takeRows(tf.neg(table), rows));
  assertEquals(negated, negated.map((_, i) => -noiseAt(source, rows[Math.floor(i / 576)] * 576 + i % 576)));
});

testWebGpu(
  "a table beyond one binding is looked up, multiplied, updated and read across its parts",
  async () => {
    const width = 768, seam = Math.floor(backend().dispatcher.windowBytes / 4 / width);
    const count = Math.floor(backend().dispatcher.bindingBytes / 4 / width) + 64,
      rows = Int32Array.of(count - 1, seam, 0, seam + 1);
    const source = stream(0, "split", "rademacher"),
      at = (i: number) => rows[Math.floor(i / width)] * width + i % width;
    const wanted = Float32Array.from({ length: rows.length * width }, (_, i) => noiseAt(source, at(i)));
    let table = noise(source, [count, width]);
    using _ = { [Symbol.dispose]: () => table.dispose() };
    assertEquals(await valuesOf(() => takeRows(table, rows)), wanted);
    const scores = await valuesOf(() =>
      linear(takeRows(table, Int32Array.of(seam)), SliceRows({ x: table }, { first: seam - 1, count: 3 }))
    );
    assertEquals(scores[1], width);

    const base = table;
    table = tf.tidy(() =>
      AddRows({ base, values: tf.ones([4, width]) }, { rows, count, scale: 3, overwrite: true })
    );
    base.dispose();
    // `maximum` is a stock shader.
    assertEquals(
      await valuesOf(() => takeRows(tf.maximum(table, 3), rows)),
      wanted.map((z) => Math.max(z + 3, 3)),
    );
    assertThrows(() => tf.transpose(table), OutOfMemoryError, "in this operation");
  },
);

testWebGpu("reads that are asked for together share one wait, and each gets its own values", async () => {
  using maps = tally(GPUBuffer.prototype, "mapAsync", () => 1);
  const found = await Promise.all([1, 2, 3].map((count) => valuesOf(() => tf.fill([count], count))));
  assertEquals([maps.total, found.map((values) => [...values])], [1, [[1], [2, 2], [3, 3, 3]]]);
});

testWebGpu("a product as deep as a vocabulary is complete", async () => {
  const [total] = await valuesOf(() => linear(tf.ones([1, 151_936]), tf.ones([1, 151_936])));
  assertEquals(total, 151_936);
});

testWebGpu("a tensor beyond the adapter's limit is refused before any work", () => {
  const size = backend().device.limits.maxBufferSize;
  assertThrows(() => draw("huge", size), TunebookError, "in one buffer: use a smaller model");
});

/** The gradient of an embedding table through one small block, for a batch of `rows` tokens. */
function tableGradient(rows: number) {
  const offsets = Int32Array.of(0, 3, rows),
    layout = { queryOffsets: offsets, keyOffsets: offsets, heads: 2, keyHeads: 2, scale: 1 };
  return valuesOf(() =>
    tf.grad((table) => {
      const x = normalize(takeRows(table, randomIndices("tokens", rows, 5)), {
        centred: true,
        epsilon: 1e-5,
      });
      const hidden = tf.add(x, attend({ q: x, k: x, v: x }, layout));
      return tf.mean(crossEntropy(linear(hidden, table), randomIndices("targets", rows, 5)));
    })(draw("table", 5, 16))
  );
}

testWebGpu("a new number of rows compiles no shader, and a repeat gives the same bits", async () => {
  const first = await tableGradient(67);
  await tableGradient(68); // stock kernels have a second form for multiples of four
  using compiled = tally(GPUDevice.prototype, "createShaderModule", () => 1);
  for (const rows of [17, 18, 33, 64, 100, 131]) await tableGradient(rows);
  assertEquals(compiled.total, 0);
  assertEquals(await tableGradient(67), first);
});

testWebGpu("device memory stays bounded when every batch has another size", async () => {
  using made = tally(GPUDevice.prototype, "createBuffer", (buffer) => buffer.size);
  const allocated = () => backend().memory().numBytesAllocatedInGPU;
  await valuesOf(() => tf.scalar(0));
  for (let rows = 256; rows < 4096; rows += 31) {
    tf.tidy(() => void tf.engine().makeTensorFromTensorInfo(backend().zeros([rows, 1024])));
    assertLess(allocated(), 40 * 2 ** 20);
  }
  assertLess(4 * 40 * 2 ** 20, made.total, "the batches were too small to fill the pool");
});

testWebGpu("an upload never overtakes a queued kernel that still reads the same buffer", async () => {
  const results = Array.from(
    { length: 5 },
    (_, i) => tf.tidy(() => tf.neg(tf.tensor(new Float32Array(2000).fill(i + 1)))),
  );
  using _ = owned(results);
  for (const [i, result] of results.entries()) assertEquals(new Set(await result.data()), new Set([-i - 1]));
});

testWebGpu("a failure on the device is raised by the next read, and work can go on", async () => {
  backend().device.createBuffer({ size: 2 ** 50, usage: GPUBufferUsage.STORAGE });
  await assertRejects(() => valuesOf(() => draw("z", 3)), TunebookError, "recent results are void");
  assertAlmostEquals((await valuesOf(() => draw("z", 3)))[2], noiseAt(stream(0, "z"), 2), 1e-5);
});

testWebGpu("a synchronous read, or use on another backend, says what to do", async () => {
  const z = draw("z", 3);
  using _ = owned(z);
  assertThrows(() => z.dataSync(), TunebookError, "await tensor.data()");
  await useBackend("cpu");
  assertThrows(() => tf.neg(z), TunebookError, "load a model after choosing its backend");
});

testWebGpu("a script starts it in silence and exits by itself", async (device) => {
  const { success, output, errors } = await runScript("start_backend.ts", ["webgpu"]);
  assertEquals([success, errors], [true, ""]);
  assertEquals(JSON.parse(output), { ...device, loadedWebGpu: true });
});

testWebGpu(
  "the automatic choice passes over a software adapter, in silence and without loading it",
  async ({ gpu }) => {
    const { output, errors } = await runScript("start_backend.ts", ["auto"]),
      { name, reason, loadedWebGpu } = JSON.parse(output);
    assertEquals(errors, "");
    if (gpu) return assertStringIncludes(reason, "trial");
    assertEquals([name, loadedWebGpu], ["cpu", false]);
    assertEquals(await WEBGPU.findGpu!(), undefined);
  },
);

testWebGpu("with no adapter, asking for it by name is an error with the fix", async () => {
  const absent = Deno.build.os === "darwin" ? "dx12" : "metal";
  const { error } = JSON.parse(
    (await runScript("start_backend.ts", ["webgpu"], { DENO_WEBGPU_BACKEND: absent })).output,
  );
  for (const part of ["TunebookError", "found no adapter", "driver"]) assertStringIncludes(error, part);
});

testWebGpu("it works across cells of the Jupyter kernel", async () => {
  await using kernel = await Kernel.start({ stock: true });
  const started = await kernel.run(`
    import { useBackend } from "./lib/gpu/backend.ts";
    import { tf } from "./lib/gpu/tf.ts";
    const device = await useBackend("webgpu"), x = tf.square([2, 3]);`);
  assertEquals(started.text, "");
  assertEquals((await kernel.run("console.log(device.name, await tf.sum(x).array())")).text, "webgpu 13");
});

testOnBackends(
  "looking for an adapter does not load libEGL, which can crash the process at exit",
  async () => {
    if (Deno.build.os === "linux") assert(!(await Deno.readTextFile("/proc/self/maps")).includes("libEGL"));
  },
  ["webgpu"],
);
