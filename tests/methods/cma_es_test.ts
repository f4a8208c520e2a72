import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { dot, multiply, transpose } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { adapt, startSearch } from "../../lib/methods/baselines/cma_es.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { Model } from "../../lib/models/model.ts";
import { Pass } from "../../lib/models/site.ts";
import { normals } from "../../lib/theory/shared/draws.ts";
import { minimize } from "../../lib/train/minimize.ts";
import { train } from "../../lib/train/train.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

Deno.test("one generation gives the tutorial's mean, covariance and step size", () => {
  const search = startSearch(2),
    draws = [[1, 0.5], [-0.5, 1], [9, 9], [7, 7]].map((z) => Float64Array.from(z));
  const move = adapt(search, draws), [a, b] = draws;
  const w = Math.log(2.5) / Math.log(2.5 * 1.25), mass = 1 / (w * w + (1 - w) ** 2);
  const y = a.map((value, i) => w * value + (1 - w) * b[i]), c = (4 + mass / 2) / (6 + mass);
  const one = 2 / (3.3 ** 2 + mass),
    mu = 2 * (mass - 2 + 1 / mass) / (16 + mass),
    s = (mass + 2) / (7 + mass);
  move.forEach((value, i) => assertAlmostEquals(value, y[i], 1e-12));
  multiply(transpose(search.factor, 2), search.factor, 2).forEach((value, at) => {
    const i = at >> 1, j = at & 1, fromPath = one * c * (2 - c) * mass * y[i] * y[j];
    const fromBest = mu * (w * a[i] * a[j] + (1 - w) * b[i] * b[j]);
    assertAlmostEquals(value, (i === j ? 1 - one - mu : 0) + fromPath + fromBest, 1e-12);
  });
  const length = Math.sqrt(s * (2 - s) * mass * dot(y, y) / (Math.PI / 2)); // E‖z‖ = √(π/2)
  assertAlmostEquals(search.scale, Math.exp(s / (1 + s) * (length - 1)), 1e-3);
});

Deno.test("CMA-ES solves a skewed ellipsoid of condition above 10⁴, and uses only the ranks", async () => {
  const random = new Random(0), axes = Array.from({ length: 5 }, () => normals(5, random));
  const f = (x: Float32Array) => axes.reduce((sum, axis, i) => sum + 20 ** i * dot(axis, x) ** 2, 0);
  const settings = { method: "cma-es+full", steps: 250, options: { learningRate: 1 } },
    start = [1, 1, 1, 1, 1];
  const { value, evaluations } = await minimize(f, start, settings);
  assertLess(value, 1e-8);
  assertEquals(evaluations, 2 + 250 * 8);
  const short = { ...settings, steps: 10 };
  assertEquals((await minimize((x) => Math.log(f(x)), start, short)).x, (await minimize(f, start, short)).x);
});

Deno.test("CMA-ES refuses another step rule, one sample, and too many values", async () => {
  assertThrows(() => resolveMethod("cma-es+adamw"), TunebookError, 'leave "adamw" out');
  assertThrows(() => resolveMethod("cma-es", { population: 1 }), TunebookError, 'raise "population"');
  await assertRejects(() => train({ ...TINY_DECODER, method: "cma-es+full" }), TunebookError, "at most 4096");
});

/** A named parameter's values. */
function read(model: Model, name: string) {
  return valuesOf(() => model.parameters.find((parameter) => parameter.name === name)!.tensor.clone());
}

/** The prompt that the first of two sequences is given, and that of the second. */
async function promptsOf(model: Model) {
  let seen: number[] = [];
  const pass = new Pass({
    hook(site, input, rows, pass) {
      const output = site.forward(pass, input, rows);
      if (site.name === "prompt_embeddings") seen = [...output.dataSync()];
      return output;
    },
  });
  await valuesOf(() => model.forward(pass, model.prepare(TINY_DECODER.data.test)).losses);
  return [seen.slice(0, seen.length / 2), seen.slice(seen.length / 2)];
}

for (const method of ["zosa", "cma-es", "backprop"]) {
  Deno.test(`${method} moves a subspace prompt only within p₀ + range(A), and saves only v`, async () => {
    const settings = {
      ...TINY_DECODER,
      method: `${method}+subspace-prompt`,
      options: { virtualTokens: 3, dimensions: 5 },
    };
    const run = await train({ ...settings, steps: 2 }), [v] = run.snapshot.trained.values();
    assertEquals([run.trainable, run.snapshot.trained.size], [5, 1]);
    assert(v.values.every((value) => value !== 0));
    using before = await (await train({ ...settings, steps: 0 })).open(), after = await run.open();
    const offset = multiply(await read(before, "prompt_projection.weight"), v.values as Float32Array, 5);
    const [start] = await promptsOf(before);
    assertEquals(start.length, 3 * 32);
    for (const prompt of await promptsOf(after)) {
      prompt.forEach((value, i) => assertAlmostEquals(value, start[i] + offset[i], 1e-6));
    }
  });
}

Deno.test("a subspace prompt is refused on a model that reads no text", async () => {
  await assertRejects(() => train({ ...TINY_MLP, method: "subspace-prompt" }), TunebookError, "reads text");
});
