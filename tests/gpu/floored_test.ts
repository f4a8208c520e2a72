import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { owned } from "../../lib/gpu/memory.ts";
import { FlooredStep, NO_LIMIT } from "../../lib/gpu/ops/floored.ts";
import { FlipSigns, PackSigns } from "../../lib/gpu/ops/signs.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { assertMatches, random, tabulate, toTensor, withoutLeaks } from "./support/check.ts";

const SHAPES = [[1, 1], [7, 5], [8, 8], [173, 387]];

async function checkStep(shape: number[], limit: number, inPlace: boolean) {
  const attrs = { beta1: 0.9, gain1: -2, beta2: 0.8, gain2: 0.3, floor: 0.4, gamma: 2, epsilon: 0.01 };
  const w = random("w", shape), m = random("m", shape), h = random("h", shape, 0, 1), z = random("z", shape);
  const newM = tabulate(shape, (i) => 0.9 * m.values[i] - 2 * z.values[i]);
  const newH = tabulate(shape, (i) => 0.8 * h.values[i] + 0.3 * z.values[i] ** 2);
  const newW = tabulate(shape, (i) => {
    const ratio = newM.values[i] / (2 * Math.max(newH.values[i], 0.4) + 0.01);
    return 0.99 * w.values[i] - 0.1 * Math.max(-limit, Math.min(limit, ratio));
  });
  await withoutLeaks("FlooredStep", async () => {
    const [weight, first, second, direction] = [w, m, h, z].map(toTensor), shared = weight.clone();
    const results = FlooredStep({ weight, first, second, direction }, {
      ...attrs,
      limit,
      keep: 0.99,
      rate: 0.1,
    });
    using _ = owned([weight, first, second, direction, shared, results]);
    await Promise.all([
      ...[newW, newM, newH].map((expected, i) => assertMatches(results[i], expected, `result ${i}`)),
      assertMatches(shared, w, "the shared weight", 0),
    ]);
    if (inPlace) assertStrictEquals(results[1].dataId, first.dataId);
  });
}

async function checkSigns(shape: number[]) {
  const start = random("x", shape), words = new Int32Array(Math.ceil(start.values.length / 32));
  start.values[start.values.length >> 1] = 0;
  start.values.forEach((value, i) => words[i >> 5] |= +(value < 0) << i % 32);
  await withoutLeaks("signs", async () => {
    const x = toTensor(start), shared = x.clone(), restored = tf.tensor(words);
    const signs = PackSigns({ x }, {}), sizes = FlipSigns({ x, signs: restored }, {});
    using _ = owned([x, shared, restored, signs, sizes]);
    assertEquals(await signs.data(), words);
    await assertMatches(sizes, tabulate(shape, (i) => Math.abs(start.values[i])), "the magnitudes", 0);
    await assertMatches(shared, start, "the shared input", 0);
  });
}

testOnBackends("a floored step matches float64 and spares a shared weight", async ({ name }) => {
  for (const shape of SHAPES) {
    for (const limit of [0.5, NO_LIMIT]) await checkStep(shape, limit, name !== "cuda");
  }
});

testOnBackends("signs are packed 32 to a word, and flipping by them gives the magnitudes", async () => {
  for (const shape of SHAPES) await checkSigns(shape);
});

testOnBackends("the portable floored step and signs give the same", async () => {
  await tf.setBackend("cpu"); // the stock backend, which has none of our kernels
  Object.assign(tf.backend(), { firstUse: false }); // or it prints an advertisement
  for (const shape of SHAPES.slice(0, -1).concat([[31, 33]])) {
    await checkStep(shape, 0.5, false);
    await checkSigns(shape);
  }
}, ["cpu"]);

testOnBackends("signs of the wrong size or type are refused", () =>
  tf.tidy(() => {
    const x = tf.ones([33]);
    assertThrows(() => FlipSigns({ x, signs: tf.zeros([1], "int32") }, {}), RangeError);
    assertThrows(() => FlipSigns({ x, signs: tf.zeros([2]) }, {}), RangeError);
  }));
