/** Questions with known answers, which a set of kernels must pass at start-up before it is trusted. */
import { noiseAt, stream } from "../noise.ts";
import { type Engine, multiply } from "./multiply.ts";

function expect(what: string, found: Float32Array, wanted: (index: number) => number): void {
  const index = found.findIndex((value, i) => !(Math.abs(value - wanted(i)) <= 1e-4 * (1 + Math.abs(value))));
  if (index >= 0) throw new Error(`${what} gave ${found[index]} where ${wanted(index)} is right`);
}

/** Throws if a product, in each precision and on a stored weight, the noise or an activation comes out wrong. */
export function checkEngine(engine: Engine): void {
  const { heap, pool, set } = engine, [m, n, k] = [67, 66, 65];
  const arrays = [heap.floats(m * k), heap.floats(n * k), heap.floats(n * k), heap.floats(m * n)];
  const [x, weight, room, out] = arrays,
    [xAt, weightAt, halvesAt, outAt] = arrays.map((one) => heap.addressOf(one));
  const halves = new Float16Array(room.buffer, room.byteOffset, n * k), exact = new Float64Array(m * n);
  try {
    for (let i = 0; i < x.length; i++) x[i] = i % 7 - 3;
    for (let i = 0; i < weight.length; i++) halves[i] = weight[i] = i % 11 - 5;
    for (let i = 0; i < exact.length; i++) {
      for (let p = 0; p < k; p++) exact[i] += x[Math.floor(i / n) * k + p] * weight[i % n * k + p];
    }
    const cases = [[m, "F32", false], [13, "F16", false], [m, "F16", set?.bfloat !== undefined]] as const;
    for (const [rows, format, rounded] of cases) {
      const source = { address: format === "F32" ? weightAt : halvesAt, format };
      out.fill(NaN);
      multiply(engine, {
        batches: 1,
        sizes: [rows, n, k],
        a: [xAt, 0, k, 1],
        b: [source, 0, 1, k],
        c: [outAt, 0, n],
        rounded,
      });
      expect(`a product with ${format}`, out.subarray(0, rows * n), (i) => exact[i]);
    }
    const source = stream(1, "known answer");
    pool.run("addNoise", 257, 257, 0, 0, 257, source.key0, source.key1, 0, 1, outAt);
    expect("the noise", out.subarray(0, 257), (i) => noiseAt(source, i));
    pool.run("silu", 37, 37, xAt, 0, outAt);
    expect("an activation", out.subarray(0, 37), (i) => x[i] / (1 + Math.exp(-x[i])));
  } finally {
    for (const array of arrays) heap.free(array);
  }
}
