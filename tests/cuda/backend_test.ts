/** What is particular to the cuda backend. These run under `deno task test:cuda`. */
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { whyNotCompiled } from "../../lib/gpu/cuda/fusion.ts";
import type { Binding, NodeBackend } from "../../lib/gpu/cuda/package.ts";
import { CUDA } from "../../lib/gpu/cuda/start.ts";
import { type Device, OutOfMemoryError } from "../../lib/gpu/device.ts";
import { KERNEL_TOLERANCE } from "../../lib/gpu/kernel_checks.ts";
import { capabilities } from "../../lib/gpu/capabilities.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { AddNoise, noise, noiseAt, stream } from "../../lib/gpu/noise.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { deno } from "./support.ts";

const PIECE = 2 ** 17;

const test = (name: string, run: (device: Device) => void | Promise<void>) =>
  testOnBackends(name, run, ["cuda"]);
const backend = () => tf.backend() as NodeBackend;

test("it claims a GPU only if TensorFlow has one, and only then can be chosen automatically", async (device) => {
  assertEquals(device.gpu, backend().isUsingGpuDevice);
  assertEquals(device.description.includes("on the CPU"), !device.gpu);
  if (device.gpu) return assert(await CUDA.findGpu());
  assert((await useBackend("auto")).name !== "cuda");
});

test("it starts and exits without a word", async () => {
  const script = `await (await import("./lib/gpu/backend.ts")).useBackend("cuda")`;
  assertEquals(await deno(["eval", script]), { code: 0, stdout: "", stderr: "" });
});

test("noise matches its definition in large tensors, in chosen rows and where the counter wraps", async () => {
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

test("a weight's noise is one compiled kernel, which holds nothing but its result", () => {
  const shape = [6, PIECE];
  using meter = new PeakMeter();
  AddNoise({}, { ...stream(1, "large"), shape, scale: 1, fixedShape: true }).dispose();
  assertLess(meter.peakBytes, 1.01 * 6 * PIECE * 4);
  assertEquals(whyNotCompiled(), undefined);
});

test("a seed's noise is the same whether or not its names were foreseen", async () => {
  for (const [seed, names] of [[1, "abc"], [2, "abc"], [3, "cxa"], [2, "xb"], [4, "yxb"]] as const) {
    for (const name of names) {
      const source = stream(seed, name), found = await valuesOf(() => noise(source, [40]));
      found.forEach((value, i) => assertAlmostEquals(value, noiseAt(source, i), 1e-5));
    }
  }
});

/** Has TensorFlow throw `message` for the operations that match. */
function failing(operations: RegExp, message: string) {
  const cuda = backend(), { binding } = cuda;
  const executeOp: Binding["executeOp"] = (name, ...rest) => {
    if (operations.test(name)) throw new Error(message);
    return binding.executeOp(name, ...rest);
  };
  cuda.binding = Object.create(binding, { executeOp: { value: executeOp } });
  return { [Symbol.dispose]: () => void (cuda.binding = binding) };
}

test("a full device is an error that says what to do", () => {
  using _ = failing(/Neg/, "OOM when allocating tensor with shape[9] and type float");
  assertThrows(() => tf.tidy(() => tf.neg([1])), OutOfMemoryError, "use a smaller model or batch");
});

test("if XLA cannot compile, every kernel is still right, and the backend says why it is slow", async () => {
  const script = `
    import { useBackend } from "./lib/gpu/backend.ts";
    import { CUDA } from "./lib/gpu/cuda/start.ts";
    import { kernelErrors } from "./lib/gpu/kernel_checks.ts";
    import { tf } from "./lib/gpu/tf.ts";
    const cuda = tf.findBackend((await CUDA.start()).registeredAs), { binding } = cuda;
    const value = (name, ...rest) => {
      if (name.startsWith("TunebookCompiled")) throw new Error("libdevice not found");
      return binding.executeOp(name, ...rest);
    };
    cuda.binding = Object.create(binding, { executeOp: { value } });
    const device = await useBackend("cuda"), errors = (await kernelErrors()).map(({ error }) => error);
    console.log(JSON.stringify({ worst: Math.max(...errors), warning: device.warning }));`;
  const { worst, warning } = JSON.parse((await deno(["eval", script])).stdout);
  assertLess(worst ?? NaN, KERNEL_TOLERANCE);
  assertStringIncludes(warning, "XLA could not compile for this device (libdevice not found)");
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
  capabilities().trim!();
  const before = backend().binding.getNumOfTensors();
  tf.tidy(() => {
    const x = tf.reshape(noise(stream(1, "leak"), [6]), [2, 3]);
    tf.grad((x: Tensor) => tf.sum(tf.relu(tf.matMul(x, x, false, true))))(x);
    assertThrows(() => tf.add(x, tf.reshape(x, [3, 2])), Error, "Incompatible shapes");
  });
  capabilities().trim!();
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
