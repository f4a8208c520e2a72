import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { cosine, dot, norm, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { zosa } from "../../lib/methods/zosa/estimator.ts";
import { readProbes } from "../../lib/methods/zosa/rule.ts";
import { Lab } from "../../lib/theory/claim.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { normals, repeat } from "../../lib/theory/shared/draws.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { Surface } from "../../lib/theory/shared/surface.ts";
import { bowl } from "../../lib/theory/zosa/landscapes.ts";
import { probesFrom, settings, stepFrom, walk } from "../../lib/theory/zosa/vectors.ts";
import { minimize, MinimizeError } from "../../lib/train/minimize.ts";
import { train } from "../../lib/train/train.ts";
import { hessianNorm, meanFieldLoss, TEST_FUNCTIONS } from "../../notebooks/support/zosa/functions.ts";
import { promptContenders } from "../../notebooks/support/zosa/prompts.ts";
import { ablationMeans, whereAscentMattersMore, winners } from "../../notebooks/support/zosa/reported.ts";
import { cosinesAlongRuns, RIVALS, valleyDrift } from "../../notebooks/support/zosa/synthetic.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const { Quadratic, Cubic, Levy, Rosenbrock } = TEST_FUNCTIONS;
const start = Float32Array.from(normals(24, new Random(0)));
const BASE = { directions: 3, epsilon: 2 ** -7, rho: 1e-3, learningRate: 1e-3 };

/** One run on a black box, with every point that it asked for. */
async function recorded(options = {}, steps = 1, f = Cubic.value, from = start) {
  const points: Float32Array[] = [];
  const result = await minimize((x) => (points.push(x), f(x)), from, {
    method: "zosa",
    steps,
    options: { ...BASE, ...options },
  });
  return { ...result, points: points.slice(1, -1) };
}

const minus = (a: Float32Array, b: Float32Array) => Float64Array.from(a, (value, j) => value - b[j]);

/** ĝ and σ of one round, worked out from its points alone. */
function fromPoints([centre, ...probed]: Float32Array[]) {
  const losses = [centre, ...probed].map(Cubic.value), offsets = probed.map((x) => minus(x, centre));
  const g = Float64Array.from(
    centre,
    (_, j) =>
      offsets.reduce((sum, u, i) => sum + (losses[i + 1] - losses[0]) * Math.sign(u[j]), 0) /
      (3 * BASE.epsilon),
  );
  return { g, offsets, sigma: Math.sqrt(new Sample(losses).variance) };
}

function assertNear(actual: Float32Array, expected: (j: number) => number) {
  actual.forEach((value, j) => assertAlmostEquals(value, expected(j), 2e-6));
}

Deno.test("a step asks a black box for two rounds of ±ε probes, the second fresh and around θ + δ", async () => {
  const { points, x } = await recorded();
  assertEquals([points.length, points[0]], [8, start]);
  const first = fromPoints(points.slice(0, 4)), second = fromPoints(points.slice(4));
  const offsets = [...first.offsets, ...second.offsets];
  for (const u of offsets) for (const entry of u) assertAlmostEquals(Math.abs(entry), BASE.epsilon, 1e-6);
  offsets.forEach((u, i) => offsets.slice(0, i).forEach((v) => assertLess(Math.abs(cosine(u, v)), 0.99)));
  assertNear(points[4], (j) => start[j] + BASE.rho * first.g[j] / first.sigma);
  assertNear(x, (j) => start[j] - BASE.learningRate * second.g[j] / second.sigma);
});

Deno.test("equal-shaped tensors get their own signs, in every probe of both rounds", async () => {
  using surface = new Surface(new Float32Array(64), new Float32Array(64));
  const points: Float32Array[] = [];
  await surface.estimate(make(zosa, { directions: 3 }), (x) => points.push(Float32Array.from(x)), 0);
  assertEquals(points.length, 8);
  for (const [centre, ...probed] of [points.slice(0, 4), points.slice(4)]) {
    // Unrelated vectors of 64 signs have a cosine of 0 ± 1/8.
    for (const u of probed.map((x) => minus(x, centre))) {
      assertLess(Math.abs(cosine(u.slice(0, 64), u.slice(64))), 0.5);
    }
  }
});

Deno.test("the readings and ablations change the step as they say", async () => {
  const plain = await recorded(), literal = await recorded({ subtractAscent: true });
  assertNear(literal.x, (j) => plain.x[j] - (plain.points[4][j] - start[j]));

  const unscaled = await recorded({ scaling: false }), { g } = fromPoints(unscaled.points.slice(4));
  assertNear(unscaled.points[4], (j) => start[j] + BASE.rho * fromPoints(unscaled.points.slice(0, 4)).g[j]);
  assertNear(unscaled.x, (j) => start[j] - BASE.learningRate * g[j]);

  const { rho: _, ...options } = BASE, level = await recorded({ rho: 0, excludeBase: true }, 3);
  assertEquals(level.points.length, 3 * 4);
  assertEquals((await minimize(Cubic.value, start, { method: "fzoo", steps: 3, options })).x, level.x);
  assertAlmostEquals(readProbes([0, 1, 3], { epsilon: 1, excludeBase: true }).sigma ** 2, 2);
  assertAlmostEquals(readProbes([0, 1, 3], { epsilon: 1, excludeBase: false }).sigma ** 2, 7 / 3);
  assertThrows(() => resolveMethod("fzoo", { directions: 1 }), TunebookError, 'raise "directions"');
});

Deno.test("the verifiers' float64 step is the step that trains, whether or not δ is held", async () => {
  for (const d of [24, 2 ** 16 + 1]) {
    const from = Float32Array.from({ length: d }, (_, j) => j < 24 ? start[j] : 0);
    const f = (x: Float32Array | Float64Array) => Cubic.value(x.subarray(0, 24)) + x[d - 1];
    const { x, points } = await recorded({}, 1, f, from);
    const signs = [1, 2, 3, 5, 6, 7].map((i) => minus(points[i], points[i < 4 ? 0 : 4]).map(Math.sign));
    const probes = () => signs.shift()!;
    const { next } = await stepFrom(f, Float64Array.from(from), BASE.learningRate, settings(BASE), probes);
    assertLess(squaredDistance(x, next), 1e-7 * squaredDistance(x, from));
  }
});

Deno.test("the ascent goes about ρ/ε along the gradient for any m, not ρ/√κ", async () => {
  const lab = new Lab(0), { loss, point } = bowl(200), probes = probesFrom(lab, "ascent");
  for (const directions of [4, 8, 64]) {
    const options = settings({ directions, epsilon: 1e-5, rho: 1e-5 });
    const climb = async () => dot((await stepFrom(loss, point, 0, options, probes)).top, point) - 1;
    const climbs = new Sample(await repeat(200, lab, climb));
    assertAlmostEquals(climbs.mean, 1, climbs.tolerance() + 0.5 / directions); // ĝ and σ share their probes
  }
});

Deno.test("a rate of zero, a flat loss or a failed probe leaves the weights bit-identical", async () => {
  assertEquals((await recorded({ learningRate: 0, directions: 1, subtractAscent: true }, 1000)).x, start);
  assertEquals((await recorded({}, 2, () => 1)).x, start);
  const model = Chain.random([4, 2], 0), [weight] = model.parameters;
  const problem = new Problem(model, model.examples(2, new Random(0)), [weight]);
  const before = (await weight.tensor.data()).slice(),
    losses = problem.objective.losses.bind(problem.objective);
  for (const failing of [2, 7]) {
    let calls = 0;
    problem.objective.losses = (pass) =>
      ++calls === failing ? Promise.reject(new Error("lost")) : losses(pass);
    await assertRejects(() => make(zosa)(problem.step(0, { rate: 1 })), Error, "lost");
    assertEquals(await weight.tensor.data(), before);
  }
  model[Symbol.dispose]();
  let calls = 0;
  await assertRejects(
    () => recorded({}, 1, (x) => ++calls === 3 ? NaN : Cubic.value(x)),
    MinimizeError,
    "NaN",
  );
});

Deno.test("multiplying the loss by 1,000 leaves the path as it was", async () => {
  const { x } = await recorded({}, 5), scaled = await recorded({}, 5, (x) => 1000 * Cubic.value(x));
  assertLess(squaredDistance(x, scaled.x), 1e-6 * squaredDistance(x, start));
});

Deno.test("all probes share one batch, so a step hardly changes when ε and η shrink tenfold", async () => {
  const weightsAfter = async (size: number, steps = 1) => {
    const options = { epsilon: 1e-3 * size, learningRate: 1e-4 * size, rho: 1e-6 * size };
    const { snapshot } = await train({ ...TINY_MLP, method: "zosa", steps, options });
    return Float32Array.from([...snapshot.trained.values()].flatMap(({ values }) => [...values]));
  };
  const [before, coarse, fine] = [await weightsAfter(1, 0), await weightsAfter(1), await weightsAfter(0.1)];
  assertLess(norm(minus(coarse, fine)), 0.1 * norm(minus(coarse, before)));
});

Deno.test("memory does not grow with m, and a step makes 2(m + 1) passes and keeps no tensor", async () => {
  const run = (directions: number) =>
    train({ ...TINY_DECODER, method: "zosa", steps: 1, options: { directions, embeddings: true } });
  const [few, many] = [await run(2), await run(12)];
  assertEquals([many.forwardPasses, many.backwardPasses, many.memory.state], [26, 0, 0]);
  assertEquals(many.peakBytes, few.peakBytes);
});

Deno.test("a probe too small for float32 is reported, and not turned into a step", async () => {
  const run = (steps: number) =>
    train({ ...TINY_MLP, method: "zosa", steps, options: { epsilon: 1e-9, rho: 1e-12 } });
  assertEquals((await run(2)).snapshot.trained, (await run(0)).snapshot.trained);
  await assertRejects(() => run(10), TunebookError, 'raise "epsilon"');
});

Deno.test("only with the ascent does a run drift to the flat part of a valley", async () => {
  assertLess((await valleyDrift(0.2, 2000)).at(-1)!.trace, 4);
  assertLess(7, (await valleyDrift(0, 2000)).at(-1)!.trace);
});

Deno.test("the comparisons give each method the same number of evaluations", async () => {
  for (const { method, options, cost, rate } of Object.values(RIVALS)) {
    const settings = { method, steps: 2, options: { ...options, directions: 3, learningRate: rate } };
    assertEquals((await minimize(Quadratic.value, start, settings)).evaluations, 2 + 2 * cost(3));
  }
  for (const contender of promptContenders(40, 8)) {
    const { forwardPasses } = await train({ ...TINY_DECODER, ...contender, steps: 1 });
    assertEquals(forwardPasses * contender.steps!, 40);
  }
});

Deno.test("R-AdaZO divides the averaged gradient by the root of its own mean square", async () => {
  const options = { learningRate: 0.1, epsilon: 0.125, distribution: "rademacher" };
  const { x } = await minimize(([t]) => 3 * t, [0], { method: "r-adazo", steps: 2, options });
  const second = 0.99 * 0.01 * 0.3 ** 2 + 0.01 * 0.57 ** 2; // p is 0.3, then 0.57
  assertAlmostEquals(x[0], -0.1 * (10 + 0.57 / Math.sqrt(second)), 1e-4);
});

Deno.test("the test functions have their minima, gradients and the values that Table 2 is read against", () => {
  for (const [f, at] of [[Quadratic, 0], [Cubic, 0], [Levy, 1], [Rosenbrock, 1]] as const) {
    assertEquals(f.value(new Float64Array(5).fill(at)), 0);
    const x = normals(5, new Random(1)), moved = (j: number, h: number) => f.value(x.with(j, x[j] + h));
    f.gradient(x).forEach((slope, j) =>
      assertAlmostEquals(slope, (moved(j, 1e-6) - moved(j, -1e-6)) / 2e-6, 1e-5)
    );
  }
  const origin = new Float64Array(10_000);
  assertEquals([Math.round(Levy.value(origin)), Rosenbrock.value(origin)], [909, 9999]);
  assertAlmostEquals(Levy.value(normals(10_000, new Random(0))), 6750, 600);
  assertAlmostEquals(hessianNorm(Quadratic, start), 1, 1e-6);
});

Deno.test("the paper's tables, recomputed", () => {
  const printed = [73.59, 71.22, 70.45, 71.02, 72.65, 72.36];
  ablationMeans().forEach(({ mean }, i) => assertAlmostEquals(mean, printed[i], 0.005));
  const wins = winners().filter(({ method }) => method === "ZOSA");
  assertEquals([wins.length, wins.some(({ task }) => task === "Yelp")], [11, false]);
  assertEquals(whereAscentMattersMore(), ["RTE", "SNLI"]);

  const budget = 20_020_000, { ZOSA, MeZO } = RIVALS;
  assertEquals([20_000 * RIVALS["R-AdaZO"].cost(1000), 10_000 * ZOSA.cost(1000)], [budget, budget]);
  assertAlmostEquals(10_100 * MeZO.cost(1000) / budget, 1.01, 0.002);
  assertAlmostEquals(10_000 * ZOSA.cost(500) / budget, 0.5, 0.002);
  assertEquals([4, 8].map((m) => Math.floor(8000 / ZOSA.cost(m))), [800, 444]);
});

Deno.test("the mean-field recursion predicts a run's floor, and no rate reaches Table 2's quadratic loss", async () => {
  const lab = new Lab(0), probes = probesFrom(lab, "floor"), options = settings({ directions: 10 });
  const run = { loss: Quadratic.value, steps: 500, rate: 5e-5, options, watch: Quadratic.value };
  const { end } = await walk({ ...run, start: normals(100, lab.random()) }, probes, lab);
  const { mean } = await walk({ ...run, start: end }, probes, lab);
  assertAlmostEquals(mean / meanFieldLoss(100, 10, 5e-5, 1e-3, 1000), 1, 0.15);
  assertAlmostEquals(meanFieldLoss(500, 25, 2e-5, 1e-3, 10_000), 0.0539, 1e-4);
  for (let power = -7; power < -2; power += 0.1) {
    assert(meanFieldLoss(10_000, 500, 10 ** power, 1e-3, 10_000) > 1);
  }
});

Deno.test("both estimates have a cosine near 1/√κ to the gradient", async () => {
  for (const { mean } of await cosinesAlongRuns(200, 20, 20)) {
    assertAlmostEquals(mean, Math.sqrt(20 / 219), 0.05);
  }
});
