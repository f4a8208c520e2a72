/** What is particular to the cuda backend. These run under `deno task test:cuda`. */
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { PIECE } from "../../lib/gpu/cuda/noise.ts";
import type { NodeBackend } from "../../lib/gpu/cuda/package.ts";
import { startCuda } from "../../lib/gpu/cuda/start.ts";
import type { Device } from "../../lib/gpu/device.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { AddNoise, noise, noiseAt, stream } from "../../lib/gpu/noise.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { deno } from "./support.ts";

const test = (name: string, run: (device: Device) => void | Promise<void>) =>
  testOnBackends(name, run, ["cuda"]);
const backend = () => tf.backend() as NodeBackend;

test("it claims a GPU only if TensorFlow has one, and only then is chosen automatically", async (device) => {
  assertEquals(device.gpu, backend().isUsingGpuDevice);
  assertEquals(device.description.includes("on the CPU"), !device.gpu);
  assertEquals((await useBackend("auto")).name === "cuda", device.gpu);
  if (!device.gpu) await assertRejects(() => startCuda({ needsGpu: true }), TunebookError);
});

test("it starts and exits without a word", async () => {
  const script = `await (await import("./lib/gpu/backend.ts")).useBackend("cuda")`;
  assertEquals(await deno(["eval", script]), { code: 0, stdout: "", stderr: "" });
});

test("noise matches its definition across pieces and where the counter wraps", async () => {
  for (const distribution of ["gaussian", "rademacher"] as const) {
    const source = { ...stream(3, "pieces", distribution), key0: -1000 };
    const cases: [number[], number[]?][] = [[[PIECE + 77]], [[3, PIECE / 2], [4000, 0, 7]], [[2, PIECE + 5], [
      3,
      1,
    ]]];
    for (const [shape, picked] of cases) {
      const rows = picked && Int32Array.from(picked), width = shape.at(-1)!;
      const found = await valuesOf(() => AddNoise({}, { ...source, shape, rows, scale: -2 }));
      assertEquals(found.length, tf.util.sizeFromShape(shape));
      const worst = found.reduce((worst, value, i) => {
        const index = (rows?.[Math.floor(i / width)] ?? 0) * width + i % width;
        return Math.max(worst, Math.abs(value / -2 - noiseAt(source, index)));
      }, 0);
      assertLess(worst, 1e-5); // a few float32 roundings of values up to 5.4
    }
  }
});

test("noise and ReLU's step send only constants from the host", () => {
  const cuda = backend(), { write } = cuda, sizes: number[] = [];
  cuda.write = (values, shape, dtype) => (sizes.push(values.length), write.call(cuda, values, shape, dtype));
  try {
    tf.tidy(() => void tf.step(noise(stream(1, "host"), [300, 300])));
  } finally {
    cuda.write = write;
  }
  assertEquals(Math.max(...sizes), 1);
});

test("large noise holds at most twice its own size", () => {
  using meter = new PeakMeter();
  noise(stream(1, "large"), [6, PIECE]).dispose();
  assertLess(meter.peakBytes, 2.01 * 6 * PIECE * 4);
});

test("a reshape shares its bytes, and one operation can take both shapes", () => {
  tf.tidy(() => {
    const row = tf.neg(tf.tensor([[-1, -2, -3]])), before = liveBytes(), column = tf.reshape(row, [-1, 1]);
    assertEquals(liveBytes(), before);
    assertEquals(tf.sub(row, column).arraySync(), [[0, 1, 2], [-1, 0, 1], [-2, -1, 0]]);
    row.dispose();
    assertEquals(tf.square(column).arraySync(), [[1], [4], [9]]);
  });
});

test("TensorFlow is left holding nothing, even after an operation fails", () => {
  const before = backend().binding.getNumOfTensors();
  tf.tidy(() => {
    const x = tf.reshape(noise(stream(1, "leak"), [6]), [2, 3]);
    tf.grad((x: Tensor) => tf.sum(tf.relu(tf.matMul(x, x, false, true))))(x);
    assertThrows(() => tf.add(x, tf.reshape(x, [3, 2])), Error, "Incompatible shapes");
  });
  assertEquals(backend().binding.getNumOfTensors(), before);
});

const floats = () => tf.tensor([[-1.5, 0, 2], [0.25, -3, 7]]);
const integers = () => tf.tensor([[-2, 0, 3], [1, 2, 2]], undefined, "int32");
const column = () => tf.tensor([[0], [2]], undefined, "int32");
const COMPARISONS = [tf.equal, tf.notEqual, tf.less, tf.lessEqual, tf.greater, tf.greaterEqual];

const STOCK: Record<string, () => Tensor[]> = {
  step: () => [tf.step(tf.tensor([-1, 0, 2, NaN]), 0.25), tf.step(integers())],
  comparisons: () => COMPARISONS.flatMap((compare) => [compare(integers(), column()), compare(floats(), 0)]),
  mean: () => [tf.mean(integers(), 1), tf.mean(floats(), 0, true)],
  exp: () => {
    const x = integers();
    return [tf.exp(x), x];
  },
  gather: () => [tf.gather(floats(), [2, 0], 1), tf.gather(floats(), [2, 0], -1)],
  prelu: () => [tf.prelu(floats(), [0.1, 0.2, 0.3])],
  topk: () => Object.values(tf.topk(floats(), 2)),
  argMax: () => [
    tf.argMax(floats(), 1),
    tf.argMax(tf.greater(floats(), 0), 1),
    tf.argMin(tf.greater(floats(), 0), 1),
  ],
  where: () => [tf.where(tf.greater(column(), 0), floats(), 1)],
  div: () => [tf.div(integers(), 2), tf.div(floats(), 3)],
  stack: () => [tf.stack([floats(), floats()], 1), ...tf.unstack(floats(), 1), tf.expandDims(floats(), -1)],
  norm: () => [tf.norm(floats()), tf.logSumExp(floats(), 1), tf.clipByValue(floats(), -1, 1)],
};

for (const [name, compute] of Object.entries(STOCK)) {
  test(`${name} agrees with the cpu backend`, async () => {
    const read = () => {
      const results: { shape: number[]; dtype: string; values: number[] }[] = [];
      tf.tidy(() => {
        for (const x of compute()) {
          results.push({ shape: x.shape, dtype: x.dtype, values: [...x.dataSync()] });
        }
      });
      return results;
    };
    const found = read();
    await useBackend("cpu");
    for (const [i, { shape, dtype, values }] of read().entries()) {
      assertEquals([found[i].shape, found[i].dtype], [shape, dtype]);
      values.forEach((value, j) => {
        if (Number.isNaN(value)) assert(Number.isNaN(found[i].values[j]));
        else assertAlmostEquals(found[i].values[j], value, 1e-5);
      });
    }
  });
}
