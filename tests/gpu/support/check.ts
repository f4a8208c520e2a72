/** Compares an operation and its gradient with a float64 reference. */
import { assert, assertAlmostEquals, assertEquals } from "@std/assert";
import seedrandom from "seedrandom";
import { liveBytes, owned } from "../../../lib/gpu/memory.ts";
import { Tape } from "../../../lib/gpu/tape.ts";
import { type Tensor, tf } from "../../../lib/gpu/tf.ts";

/** Values in row-major order. */
export interface Array64 {
  shape: number[];
  values: Float64Array;
}

export const sizeOf = (shape: number[]) => shape.reduce((size, length) => size * length, 1);

export function tabulate(shape: number[], entry: (index: number) => number): Array64 {
  const values = new Float64Array(sizeOf(shape));
  for (let i = 0; i < values.length; i++) values[i] = entry(i);
  return { shape, values };
}

/** Uniform values that float32 holds exactly. */
export function random(seed: string, shape: number[], low = -1, high = 1): Array64 {
  const next = seedrandom.alea(`${seed} ${shape}`);
  return tabulate(shape, () => Math.fround(low + (high - low) * next()));
}

export function randomIndices(seed: string, length: number, count: number): Int32Array {
  const next = seedrandom.alea(seed);
  return Int32Array.from({ length }, () => Math.floor(next() * count));
}

export const toTensor = ({ shape, values }: Array64): Tensor => tf.tensor(new Float32Array(values), shape);

const toTensors = (arrays: Record<string, Array64>) =>
  Object.fromEntries(Object.entries(arrays).map(([name, array]) => [name, toTensor(array)]));

/** Every entry must be within `tolerance` times the largest expected entry, or times 1 if that is larger. */
export async function assertMatches(found: Tensor, expected: Array64, what: string, tolerance = 1e-5) {
  assertEquals(
    found.shape,
    expected.shape,
    `${what}: the shape is [${found.shape}], not [${expected.shape}]`,
  );
  const values = await found.data(), wanted = expected.values;
  assertEquals(values.length, wanted.length);
  let largest = 1;
  for (let i = 0; i < wanted.length; i++) largest = Math.max(largest, Math.abs(wanted[i]));
  for (let i = 0; i < wanted.length; i++) {
    if (Math.abs(values[i] - wanted[i]) <= tolerance * largest) continue;
    assert(false, `${what}: entry ${i} of [${found.shape}] is ${values[i]}, not ${wanted[i]}`);
  }
}

/** Fails if `action` leaves a tensor or a backend buffer behind. */
export async function withoutLeaks(what: string, action: () => void | Promise<void>) {
  const count = () => [tf.memory().numTensors, liveBytes(), tf.backend().numDataIds()];
  const before = count();
  await action();
  assertEquals(
    count(),
    before,
    `${what} leaked: tensors, bytes and buffers went from ${before} to ${count()}`,
  );
}

type Arrays = Record<string, Array64>;
type Operation = (inputs: Record<string, Tensor>) => Tensor;

/** Checks the result, that the inputs are unchanged, and that nothing leaks. */
export function checkValue(
  what: string,
  arrays: Arrays,
  run: Operation,
  expected: Array64,
  tolerance?: number,
) {
  return withoutLeaks(what, async () => {
    const inputs = toTensors(arrays), output = run(inputs);
    using _ = owned([output, inputs]);
    // Together, since each read from WebGPU waits about 10 ms.
    await Promise.all([
      assertMatches(output, expected, what, tolerance),
      ...Object.keys(inputs).map((name) =>
        assertMatches(inputs[name], arrays[name], `${what}: input ${name}`, 0)
      ),
    ]);
  });
}

/**
 * As {@link checkValue}, then checks each input's gradient against central differences of the reference along
 * directions of random signs. A wrong entry moves such a slope by its whole error.
 */
export async function checkWithGradient(
  what: string,
  arrays: Arrays,
  run: Operation,
  reference: (arrays: Arrays) => Array64,
  driver: "tape" | "tf.grad" = "tape",
) {
  const expected = reference(arrays), dy = random("cotangent", expected.shape), step = 1e-6;
  await checkValue(what, arrays, (inputs) => tf.tidy(() => run(inputs)), expected);
  await withoutLeaks(`the gradient of ${what}`, async () => {
    const inputs = toTensors(arrays), cotangent = toTensor(dy);
    const gradients = (driver === "tape" ? byTape : byStockDriver)(run, inputs, cotangent);
    using _ = owned([inputs, cotangent, gradients]);
    const read = await Promise.all(Object.keys(arrays).map((name) => gradients[name]?.data()));
    for (const [index, [name, { shape, values }]] of Object.entries(arrays).entries()) {
      assertEquals(gradients[name]?.shape, shape, `${what}: no gradient of [${shape}] for ${name}`);
      const gradient = read[index] as Float32Array;
      const length = Math.sqrt(gradient.reduce((sum, entry) => sum + entry * entry, 0));
      for (const seed of ["first", "second"]) {
        const signs = random(seed + name, shape).values.map(Math.sign);
        const [above, below] = [step, -step].map((h) =>
          reference({ ...arrays, [name]: tabulate(shape, (i) => values[i] + h * signs[i]) }).values
        );
        const slope = dy.values.reduce((sum, weight, i) => sum + weight * (above[i] - below[i]), 0) /
          (2 * step);
        const found = signs.reduce((sum, sign, i) => sum + sign * gradient[i], 0);
        assertAlmostEquals(found, slope, 3e-5 * Math.max(1, length), `${what}: the gradient for ${name}`);
      }
    }
  });
}

function byTape(run: Operation, inputs: Record<string, Tensor>, cotangent: Tensor) {
  const gradients: Record<string, Tensor> = {};
  using tape = new Tape();
  for (const name in inputs) tape.watch(inputs[name], (found) => gradients[name] = tf.keep(found.clone()));
  const output = tape.record(() => run(inputs));
  tape.backward(output, cotangent);
  output.dispose();
  return gradients;
}

function byStockDriver(run: Operation, inputs: Record<string, Tensor>, cotangent: Tensor) {
  const named = (tensors: Tensor[]) =>
    Object.fromEntries(Object.keys(inputs).map((name, i) => [name, tensors[i]]));
  return named(tf.grads((...tensors) => run(named(tensors)))(Object.values(inputs), cotangent));
}
