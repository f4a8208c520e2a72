import { assertAlmostEquals, assertEquals, assertLess } from "@std/assert";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { AddNoise, noise, noiseAt, type Stream, stream } from "../../lib/gpu/noise.ts";
import { testOnBackends } from "../support/backends.ts";
import { checkValue, tabulate } from "./support/check.ts";
import { matrix, normalCdf, sum } from "./support/reference.ts";

const DRAWS = 2 ** 20;
/** Standard errors allowed. A sound generator misses one such bound in 1.7 million. */
const SIGMAS = 5;

const draw = (source: Stream, count = DRAWS) => valuesOf(() => noise(source, [count]));

function assertMean(
  what: string,
  count: number,
  term: (i: number) => number,
  mean: number,
  variance: number,
) {
  assertAlmostEquals(sum(count, term) / count, mean, SIGMAS * Math.sqrt(variance / count), what);
}

/** For standard normals, neither the values nor their squares may be correlated. */
function assertIndependent(what: string, a: Float32Array, b: Float32Array) {
  const count = Math.min(a.length, b.length);
  assertMean(what, count, (i) => a[i] * b[i], 0, 1);
  assertMean(`${what}, squared`, count, (i) => (a[i] * a[i] - 1) * (b[i] * b[i] - 1), 0, 4);
}

testOnBackends("a seed gives the noise that noiseAt defines", async () => {
  for (const distribution of ["gaussian", "rademacher"] as const) {
    for (const shape of [[], [1], [3, 5], [1027], [263, 1001]]) {
      const source = stream(shape.length, "weight", distribution);
      const expected = tabulate(shape, (i) => 2 * noiseAt(source, i));
      await checkValue(`${distribution} [${shape}]`, {}, () => noise(source, shape, 2), expected, 2e-6);
    }
  }
});

testOnBackends("chosen rows draw the noise that they have in the whole table", async () => {
  for (const [picks, width] of [[1, 1], [5, 3], [47, 387], [3, 1031]]) {
    const source = stream(0, "table"),
      rows = Int32Array.from({ length: picks }, (_, r) => (49151 + r % 4 * 7919) % 49152);
    const expected = matrix(picks, width, (r, j) => noiseAt(source, rows[r] * width + j));
    await checkValue(
      `${[picks, width]}`,
      {},
      () => AddNoise({}, { ...source, shape: [picks, width], scale: 1, rows }),
      expected,
      2e-6,
    );
  }
});

testOnBackends("gaussian noise has the moments, the shape and the tails of a standard normal", async () => {
  const z = await draw(stream(0, "moments"));
  for (const [power, mean, variance] of [[1, 0, 1], [2, 1, 2], [3, 0, 15], [4, 3, 96], [6, 15, 10170]]) {
    assertMean(`moment ${power}`, DRAWS, (i) => z[i] ** power, mean, variance);
  }
  for (const edge of [-4, -3.5, -3, -2, -1, -0.3, 0, 0.3, 1, 2, 3, 3.5, 4]) {
    const share = normalCdf(edge);
    assertMean(`the share below ${edge}`, DRAWS, (i) => +(z[i] < edge), share, share * (1 - share));
  }
  assertLess(z.reduce((most, value) => Math.max(most, Math.abs(value))), 5.43);
});

testOnBackends("rademacher noise is fair and serially independent", async () => {
  const z = await draw(stream(0, "signs", "rademacher"));
  assertEquals(z.filter((value) => Math.abs(value) !== 1).length, 0);
  assertMean("the mean", DRAWS, (i) => z[i], 0, 1);
  assertMean("neighbours", DRAWS - 1, (i) => z[i] * z[i + 1], 0, 1);
});

testOnBackends("entries of a stream are independent at vector, row and block distances", async () => {
  const z = await draw(stream(0, "serial"));
  for (const lag of [1, 2, 3, 4, 64, 384, 1024, 2 ** 14, 2 ** 16]) {
    assertIndependent(`lag ${lag}`, z, z.subarray(lag));
  }
});

testOnBackends("streams of neighbouring seeds and names are independent", async () => {
  const sources = [
    stream(1, "layer.1"),
    stream(2, "layer.1"),
    stream(1, "layer.2"),
    stream(11, "ayer.1"),
    stream(0, ""),
  ];
  const draws = await Promise.all(sources.map((source) => draw(source, DRAWS / 4)));
  for (const [i, a] of draws.entries()) {
    for (const [j, b] of draws.slice(0, i).entries()) {
      assertIndependent(`streams ${i} and ${j}`, a, b);
      assertIndependent(`streams ${i} and ${j}, one apart`, a, b.subarray(1));
    }
  }
});

Deno.test("one entry is standard normal and independent across consecutive seeds", () => {
  const across = (index: number) =>
    Float32Array.from({ length: 2 ** 16 }, (_, seed) => noiseAt(stream(seed, "w"), index));
  const z = across(0);
  assertMean("the mean", z.length, (i) => z[i], 0, 1);
  assertMean("the variance", z.length, (i) => z[i] ** 2, 1, 2);
  assertIndependent("consecutive seeds", z, z.subarray(1));
  assertIndependent("neighbouring entries", z, across(1));
});
