import {
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
} from "@std/assert";
import { cosine, dot, multiply, norm, squaredDistance, transpose } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter } from "../../lib/gpu/memory.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { agzo, type AgzoOptions } from "../../lib/methods/agzo/estimator.ts";
import { sgd } from "../../lib/methods/baselines/optimizers.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import type { LazyProduct } from "../../lib/methods/core/lazy_tensor.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { Linear } from "../../lib/models/layers.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { Model } from "../../lib/models/model.ts";
import { decayingLayer, diagonalLayer, drawOnce, problemOf } from "../../lib/theory/agzo/instances.ts";
import { alignment, alignments } from "../../lib/theory/agzo/measure.ts";
import { beta } from "../../lib/theory/agzo/paper.ts";
import { Lab } from "../../lib/theory/claim.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const BASES = ["power", "svd", "random"] as const;
const weightsOf = (model: Model) =>
  Promise.all(model.parameters.map(({ tensor }) => tensor.data().then((x) => [...x])));
const onAll = (model: Chain, count = 6, options = {}) =>
  new Problem(model, model.examples(count, new Random(0), options), model.parameters);
const basisOf = async (problem: Problem, options = {}, seed = 0) =>
  (await drawOnce(problem, make(agzo, options), seed))[0].basis!;

Deno.test("AGZO's basis catches what the SVD's does, and a random one r/n of the gradient", async () => {
  const lab = new Lab(0);
  using layer = decayingLayer(16, 32, 24, lab);
  const caught = async (options: Partial<AgzoOptions>, draws: number) =>
    (await alignments(problemOf(layer), make(agzo, options), draws, lab))(({ share }) => share ** 2);
  const exact = (await caught({ basis: "svd" }, 1)).mean;
  assertAlmostEquals((await caught({ powerIterations: 40 }, 3)).mean, exact, 1e-4);
  assertGreater((await caught({}, 50)).mean, 0.8 * exact);
  const blind = await caught({ basis: "random" }, 400);
  assertAlmostEquals(blind.mean, 1 / 32, blind.tolerance(1 / 32));
});

Deno.test("AGZO's basis comes from this batch's inputs, and not from its labels or gradient", async () => {
  using model = Chain.random([4, 3], 0);
  const batch = (values: number[], targets: number[]) =>
    new Problem(model, [{ values, targets } as never], model.parameters);
  const first = await basisOf(batch([1, 2, 0, 0], [0, 0, 0]));
  assertEquals(await basisOf(batch([1, 2, 0, 0], [5, -5, 1])), first);
  assertAlmostEquals(Math.abs(dot(first, Float32Array.of(1, 2, 0, 0))), Math.sqrt(5), 1e-6);

  const estimator = make(agzo), next = batch([0, 0, 3, 1], [0, 0, 0]);
  await drawOnce(batch([1, 2, 0, 0], [0, 0, 0]), estimator, 0);
  assertEquals(Math.abs(dot(first, (await drawOnce(next, estimator, 0))[0].basis!)), 0);
});

Deno.test("AGZO runs where a gradient throws", async () => {
  const opaque = tf.customGrad((x) => ({
    value: (x as tf.Tensor).clone(),
    gradFunc: () => {
      throw new Error("no gradient");
    },
  }));
  using model = Chain.random([4, 3], 0);
  model.layers[0].adapters.push({ apply: (_pass, x, _rows, base) => opaque(base(x)) });
  await assertRejects(() => onAll(model).gradient(), Error, "no gradient");
  assertGreater(norm((await onAll(model).estimate(make(agzo), 0))[0]), 0);
});

Deno.test("AGZO keeps Σ n·r floats, no activation, and no n×n matrix", async () => {
  const beyondInference = async (depth: number) => {
    using model = Chain.random([512, ...new Array(depth).fill(16)], 0);
    const problem = onAll(model, 32), before = liveBytes();
    using meter = new PeakMeter();
    await problem.objective.loss();
    const inference = meter.peakBytes;
    const step = problem.step(0), estimate = await make(agzo, { basisRank: 2 })(step);
    assertEquals([liveBytes() - before, step.state.bytes], [4 * 2 * (512 + 16 * (depth - 1)), 0]);
    estimate[Symbol.dispose]!();
    assertEquals(liveBytes(), before);
    return meter.peakBytes - inference;
  };
  assertLess(await beyondInference(2), 4 * 512 * 512 / 4);
  // At these depths the peak is at the end of the pass. Twenty more layers cost their bases, and not their inputs.
  assertEquals(await beyondInference(40) - await beyondInference(20), 20 * 4 * 2 * 16);
});

Deno.test("AGZO probes along the basis of the clean pass, which is the one it steps along", async () => {
  using model = Chain.random([6, 6, 6], 0);
  const problem = onAll(model, 8, { decay: 0.7 }), epsilon = 0.5; // so large that a second basis would differ
  const clean = await problem.objective.loss(), before = await weightsOf(model);
  const draws = await drawOnce(problem, make(agzo, { epsilon }), 0);
  const deltas = draws.map(({ left, basis }) => multiply(left!, basis!, 1));
  model.parameters.forEach((p, i) =>
    p.assign(tf.tensor(before[i].map((w, j) => w + epsilon * deltas[i][j]), p.shape))
  );
  const slope = (await problem.objective.loss() - clean) / epsilon;
  draws.forEach(({ estimate }, i) =>
    assertLess(squaredDistance(estimate, deltas[i].map((x) => slope * x)), 1e-9)
  );
});

for (const basis of BASES) {
  Deno.test(`AGZO's ${basis} basis is orthonormal, and on the input side of a square layer`, async () => {
    using model = Chain.random([12, 12], 0);
    const problem = onAll(model, 20, { decay: 0.7 });
    const [{ estimate, basis: a }] = await drawOnce(problem, make(agzo, { basis, basisRank: 4 }), 0);
    const rows = transpose(a!, 12), identity = new Float64Array(16).map((_, i) => +(i % 5 === 0));
    assertLess(Math.sqrt(squaredDistance(multiply(rows, a!, 12), identity)), 1e-5);
    const projected = multiply(multiply(estimate, a!, 12), rows, 4);
    assertLess(Math.sqrt(squaredDistance(estimate, projected)), 1e-5 * norm(estimate));
  });

  testOnBackends(`AGZO trains BoRA's grouped factors with a ${basis} basis`, async () => {
    const tensors = tf.memory().numTensors, options = { basis, basisRank: 2, blocks: 2, rank: 2 };
    const run = await train({ ...TINY_MLP, method: "agzo+bora", steps: 1, options });
    assertNotEquals(run.after.loss, run.before.loss);
    assertEquals(tf.memory().numTensors, tensors);
  });
}

Deno.test("AGZO's rank is clamped to the numerical rank of the inputs", async () => {
  using model = Chain.random([40, 3], 0);
  const random = new Random(0),
    normals = (length: number) => new Float64Array(length).map(() => random.normal());
  const h = multiply(normals(30 * 3), normals(3 * 40), 3);
  const examples = Array.from(
    { length: 30 },
    (_, i) => ({ values: [...h.slice(40 * i, 40 * i + 40)], targets: [0, 1, 0] }),
  );
  const problem = new Problem(model, examples, model.parameters);
  for (let seed = 0; seed < 30; seed++) {
    for (const options of [{ powerIterations: 0 }, {}, ...seed === 0 ? [{ basis: "svd" }] : []]) {
      const basis = await basisOf(problem, { basisRank: 100, ...options }, seed);
      assertAlmostEquals(dot(basis, basis), 3, 1e-4, JSON.stringify([seed, options]));
    }
  }
});

Deno.test("AGZO gives dense noise to a tied weight, and to a layer that runs twice", async () => {
  using source = Chain.random([4, 4, 4], 0);
  const [layer, other] = source.layers;
  const twice = new Chain([layer, other]);
  Object.assign(twice, { layers: [layer, other, layer] });
  for (const model of [twice, new Chain([layer, other, new Linear("tied", layer.weight)])]) {
    const tensors = tf.memory().numTensors, draws = await drawOnce(onAll(model), make(agzo), 0);
    assertEquals(draws.map(({ basis }) => basis?.length), [undefined, 4]);
    assertEquals(tf.memory().numTensors, tensors);
  }
});

Deno.test("AGZO moves biases too, and D counts them", async () => {
  using model = new Mlp([16, 5, 2], 0);
  const problem = new Problem(model, TINY_MLP.data.train.slice(0, 8), model.parameters);
  const before = await weightsOf(model);
  assertEquals((await alignment(problem, await problem.gradient(), make(agzo), 0)).dimension, 2 * (5 + 2));
  await descend(problem.step(0, { rate: 0.1 }), make(agzo), make(sgd));
  (await weightsOf(model)).forEach((values, i) => assertNotEquals(values, before[i]));
});

Deno.test("AGZO gives equal-shaped layers their own R, and equal-shaped biases their own noise", async () => {
  using model = new Mlp([16, 64, 64, 2], 0);
  const problem = new Problem(model, TINY_MLP.data.train.slice(0, 8), model.parameters);
  const noises = (await drawOnce(problem, make(agzo), 0)).map(({ left, estimate }) => left ?? estimate)
    .filter(({ length }) => length === 64);
  assertEquals(noises.length, 4);
  // Unrelated vectors of 64 values have a cosine of 0 ± 1/8.
  noises.forEach((a, i) => noises.slice(0, i).forEach((b) => assertLess(Math.abs(cosine(a, b)), 0.5)));
});

Deno.test("AGZO's central difference takes a third pass, and cancels the curvature", async () => {
  using model = Chain.random([6, 4], 0);
  const slopeError = async (difference: AgzoOptions["difference"], passes: number) => {
    const problem = onAll(model), estimate = await make(agzo, { difference, epsilon: 0.01 })(problem.step(0));
    assertEquals(problem.objective.counts, { forwardPasses: passes, backwardPasses: 0 });
    let slope = 0;
    estimate.forEach((_, lazy) => slope = (lazy as LazyProduct).factor);
    estimate[Symbol.dispose]!();
    const [{ left, basis }] = await drawOnce(problem, make(agzo), 0), [gradient] = await problem.gradient();
    return Math.abs(slope - dot(multiply(left!, basis!, 1), gradient));
  };
  assertLess(await slopeError("central", 3), 0.1 * await slopeError("forward", 2));
});

Deno.test("AGZO leaves the weights bit-identical at a rate of zero, and when its probe fails", async () => {
  using model = Chain.random([4, 3], 0);
  const problem = onAll(model), before = await weightsOf(model), tensors = tf.memory().numTensors;
  for (let seed = 0; seed < 1000; seed++) await descend(problem.step(seed), make(agzo), make(sgd));
  let calls = 0;
  model.layers[0].adapters.push({ apply: (_pass, x, _rows, base) => tf.mul(base(x), ++calls % 2 ? 1 : NaN) });
  for (const basis of BASES) {
    await assertRejects(
      () => descend(problem.step(0, { rate: 1 }), make(agzo, { basis }), make(sgd)),
      DivergedError,
    );
  }
  assertEquals([await weightsOf(model), tf.memory().numTensors], [before, tensors]);
});

Deno.test("AGZO reports a probe too small for float32", async () => {
  const run = () => train({ ...TINY_MLP, method: "agzo", steps: 10, options: { epsilon: 1e-10 } });
  await assertRejects(run, TunebookError, 'raise "epsilon"');
});

Deno.test("β has its closed forms, and gives the break-even and the smallest loss to MeZO", async () => {
  const known = {
    1: 1,
    2: 2 / Math.PI,
    3: 0.5,
    16: 0.2026103,
    384: 0.0407434,
    576: 0.0332596,
    147456: 0.0020778,
  };
  for (const [d, value] of Object.entries(known)) assertAlmostEquals(beta(+d), value, 5e-8);
  assertAlmostEquals((beta(16 * 32) / beta(16)) ** 2, 0.0303, 5e-5);
  assertAlmostEquals(2 / (Math.PI * 0.0015 ** 2), 2.8e5, 5e3); // the D that MeZO's reported cosine implies
  assertAlmostEquals(beta(2.8e5), 0.0015, 2e-5);
  using smallest = diagonalLayer([2, 1], [0.1, 1]);
  const problem = problemOf(smallest);
  const { cosine } = await alignment(problem, await problem.gradient(), make(agzo, { basis: "svd" }), 0);
  assertAlmostEquals(cosine, 0.196, 5e-4);
});
