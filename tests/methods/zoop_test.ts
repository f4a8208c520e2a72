import { assertAlmostEquals, assertEquals, assertGreater, assertLess, assertRejects } from "@std/assert";
import { cosine, norm, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { PeakMeter } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { sgd } from "../../lib/methods/baselines/optimizers.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { zoop, type ZoopOptions } from "../../lib/methods/zoop/estimator.ts";
import { findModules } from "../../lib/methods/zoop/modules.ts";
import { Linear } from "../../lib/models/layers.ts";
import { loadModel } from "../../lib/models/load.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { Model } from "../../lib/models/model.ts";
import { Site } from "../../lib/models/site.ts";
import { Lab } from "../../lib/theory/claim.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { diagonalPoint, illConditionedPoint } from "../../lib/theory/zoop/jacobians.ts";
import { measureError } from "../../lib/theory/zoop/mse_scaling.ts";
import { exactError } from "../../lib/theory/zoop/reference.ts";
import { train } from "../../lib/train/train.ts";
import { printedTally } from "../../notebooks/support/zoop.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const weightsOf = (model: Model) =>
  Promise.all(model.parameters.map(async ({ tensor }) => (await tensor.data<"float32">()).slice()));
const onAll = (model: Chain, count = 6) =>
  new Problem(model, model.examples(count, new Random(0)), model.parameters);
const stepOn = (problem: Problem, options: Partial<ZoopOptions> = {}) =>
  descend(problem.step(0, { rate: 0.25 }), make(zoop, options), make(sgd));
const unbiased = (options: Partial<ZoopOptions> = {}) => make(zoop, { normalize: "none", ...options });

/** Passes a layer's output through `change`. */
const after = (layer: Linear, change: (y: Tensor) => Tensor) =>
  layer.adapters.push({ apply: (_pass, x, _rows, base) => change(base(x)) });
const withBackward = (gradFunc: (dy: Tensor) => Tensor) =>
  tf.customGrad((x) => ({ value: (x as Tensor).clone(), gradFunc }));
const opaque = withBackward(() => {
  throw new Error("no gradient");
});

/** Asserts that the mean of many draws is the gradient of every trained tensor. */
async function assertUnbiased(problem: Problem) {
  const gradients = await problem.gradient(), estimates = await problem.estimate(unbiased({ draws: 150 }), 0);
  gradients.forEach((g, i) => assertLess(Math.sqrt(squaredDistance(estimates[i], g)), 0.25 * norm(g)));
}

Deno.test("Zoop's error is (outputs + 1)/(B·n), whatever the inputs", async () => {
  for (const [inputs, batch, draws] of [[4, 2, 1], [4, 16, 1], [32, 16, 1], [4, 16, 4]]) {
    using model = Chain.random([inputs, 8], 0);
    const settings = { draws: 150, lab: new Lab(0), estimator: unbiased({ draws }) };
    const { sample } = await measureError(
      { model, layers: model.layers },
      model.examples(batch, new Random(0)),
      settings,
    );
    assertAlmostEquals(sample.mean, 9 / (batch * draws), sample.tolerance(9 / (batch * draws)));
  }
});

Deno.test("Zoop's mean is the gradient at layers of equal shape, whose noises are unrelated", async () => {
  using model = Chain.random([4, 4, 4], 0);
  await assertUnbiased(onAll(model, 64));
  const outputs: Tensor[] = [];
  using zeros = Chain.random([200, 200, 200, 200], 0); // with zero weights a layer's output is its noise
  for (const { weight } of zeros.layers) weight.assign(tf.zeros(weight.shape));
  for (const layer of zeros.layers.slice(1)) {
    layer.adapters.push({ apply: (_pass, x, _rows, base) => (outputs.push(tf.keep(x.clone())), base(x)) });
  }
  await make(zoop)(onAll(zeros, 2).step(0));
  const [first, second] = await Promise.all(outputs.slice(-2).map((x) => x.data<"float32">()));
  tf.dispose(outputs);
  assertGreater(norm(first), 0);
  assertLess(Math.abs(cosine(first, second)), 0.25);
  assertLess(Math.abs(cosine(first.subarray(0, 200), first.subarray(200))), 0.35);
});

Deno.test("Zoop trains on both sides of a module whose gradient throws", async () => {
  using model = Chain.random([4, 4, 4, 4], 0);
  after(model.layers[1], opaque);
  const trainable = [model.layers[0].weight, model.layers[2].weight], before = await weightsOf(model);
  const problem = new Problem(model, model.examples(4, new Random(0)), trainable);
  await assertRejects(() => problem.gradient(), Error, "no gradient");
  await stepOn(problem);
  assertEquals((await weightsOf(model)).map((w, i) => squaredDistance(w, before[i]) > 0), [
    true,
    false,
    true,
  ]);
});

Deno.test("what Zoop holds beside the weights does not grow with depth", async () => {
  const peak = async (depth: number, updates: ZoopOptions["updates"]) => {
    const config = { ...TINY_DECODER.modelOptions.config, num_hidden_layers: depth };
    using model = await loadModel("random", TINY_DECODER.data, { config });
    const trainable = model.parameters.filter(({ role }) => role === "backbone");
    using meter = new PeakMeter();
    await stepOn(new Problem(model, TINY_DECODER.data.train.slice(0, 1), trainable), { updates });
    return meter.peakBytes;
  };
  assertEquals(await peak(6, "auto"), await peak(2, "auto"));
  assertGreater(await peak(6, "gathered"), await peak(2, "gathered"));
});

Deno.test("Zoop's probes read the stored weights, and a rate of zero leaves them bit-identical", async () => {
  using model = Chain.random([4, 3], 0);
  const [layer] = model.layers,
    stored = layer.weight.tensor,
    before = await weightsOf(model),
    read = new Set();
  layer.adapters.push({ apply: (pass, x, _rows, base) => (read.add(pass.read(layer.weight)), base(x)) });
  const problem = onAll(model), estimator = make(zoop);
  for (let seed = 0; seed < 1000; seed++) await descend(problem.step(seed), estimator, make(sgd));
  assertEquals([read.size, read.has(stored), await weightsOf(model)], [1, true, before]);
  assertEquals(problem.objective.counts, { forwardPasses: 3000, backwardPasses: 0 });
});

for (const options of [{}, { modules: "block", normalize: "module", draws: 2 }, { normalize: "none" }]) {
  testOnBackends(
    `Zoop's streamed step is the gathered one, with tied weights and ${JSON.stringify(options)}`,
    async () => {
      const modelOptions = { config: { ...TINY_DECODER.modelOptions.config, tie_word_embeddings: true } };
      const tensors = tf.memory().numTensors,
        settings = { ...TINY_DECODER, modelOptions, method: "zoop", steps: 1 };
      const run = async (updates: string) =>
        bitsOf(
          await train({ ...settings, options: { ...options, updates, embeddings: true, batchSize: 2 } }),
        );
      assertEquals(await run("streamed"), await run("gathered"));
      assertEquals(tf.memory().numTensors, tensors);
    },
    "draws" in options ? undefined : ["cpu"],
  );
}

Deno.test("Zoop moves each tensor, or each module, by exactly the rate", async () => {
  const moves = async (normalize: ZoopOptions["normalize"]) => {
    using model = new Mlp([16, 5, 2], 0);
    const before = await weightsOf(model);
    await stepOn(new Problem(model, TINY_MLP.data.train.slice(0, 8), model.parameters), { normalize });
    return (await weightsOf(model)).map((w, i) => Math.sqrt(squaredDistance(w, before[i])));
  };
  for (const move of await moves("tensor")) assertAlmostEquals(move, 0.25, 1e-6);
  const [weight, bias, ...second] = await moves("module");
  assertAlmostEquals(Math.hypot(weight, bias), 0.25, 1e-6);
  assertAlmostEquals(Math.hypot(...second), 0.25, 1e-6);
  assertGreater(weight, 2 * bias);
});

Deno.test("Zoop never stretches a vanishing gradient beyond the rate", async () => {
  using model = Chain.random([2, 2], 0);
  const problem = new Problem(
    model,
    [{ values: [1e-25, 1e-25], targets: [1, 1] } as never],
    model.parameters,
  );
  assertLess(norm((await problem.estimate(make(zoop), 0))[0]), 1);
});

/** Reads its weight whole, after looking a row of it up. */
class LooksUpAndMultiplies extends Site<Tensor> {
  readonly inputs = 4;
  readonly outputs = 4;
  constructor(readonly inner: Linear) {
    super("block", "both", [inner.weight]);
  }
  protected compute(pass: Parameters<Site["forward"]>[0], x: Tensor) {
    const row = pass.readRows(this.inner.weight, Int32Array.of(1));
    return tf.add(row, tf.matMul(x, pass.read(this.inner.weight), false, true));
  }
}

Deno.test("a weight used twice gets one update, from the sum of its estimates", async () => {
  using source = Chain.random([4, 4, 4], 0);
  const [layer, other] = source.layers, twice = new Chain([layer, other]);
  Object.assign(twice, { layers: [layer, other, layer] });
  const tied = new Chain([layer, other, new Linear("tied", layer.weight)]);
  for (const model of [twice, tied, new Chain([new LooksUpAndMultiplies(layer) as never])]) {
    const problem = onAll(model, 128), handed: string[] = [];
    (await make(zoop)(problem.step(0))).forEach(({ name }) => handed.push(name));
    assertEquals(handed.sort(), model.parameters.map(({ name }) => name));
    await assertUnbiased(problem);
  }
  assertEquals(findModules(tied, tied.parameters, { modules: "layer", sites: ["tied"] }).size, 2);
});

Deno.test("Zoop's sites are chosen by role, kind or name, and the rest stay as they are", async () => {
  using model = await loadModel("random", TINY_DECODER.data, TINY_DECODER.modelOptions);
  const trainable = model.parameters.filter(({ role }) => role === "backbone");
  const problem = new Problem(model, TINY_DECODER.data.train, trainable);
  const reached = async (...sites: string[]) => {
    const estimates = await problem.estimate(make(zoop, { sites }), 0);
    return trainable.filter((_, i) => norm(estimates[i]) > 0).map(({ name }) => name.split(".").at(-2));
  };
  assertEquals(await reached("query", "down_proj"), ["q_proj", "down_proj"]);
  assertEquals(await reached("feedForward"), ["gate_proj", "up_proj", "down_proj"]);
  assertEquals((await reached("layers.0")).length, 9);
  await assertRejects(() => reached("qeury"), TunebookError, 'did you mean "query"?');
});

Deno.test("a Zoop step that fails leaves the weights whole, or says that it could not", async () => {
  const attempt = async (change: (y: Tensor, pass: number) => Tensor, options: Partial<ZoopOptions> = {}) => {
    using model = Chain.random([4, 4, 4], 0);
    const problem = onAll(model), before = await weightsOf(model), tensors = tf.memory().numTensors;
    after(model.layers[1], (y) => change(y, problem.objective.counts.forwardPasses));
    const error = await assertRejects(() => stepOn(problem, options), Error);
    assertEquals(tf.memory().numTensors, tensors);
    return { error, whole: (await weightsOf(model)).every((w, i) => squaredDistance(w, before[i]) === 0) };
  };
  const failsIn = (bad: number) => (y: Tensor, pass: number) => {
    if (pass === bad) throw new Error("out of memory");
    return y;
  };
  const nan = await attempt((y, pass) => tf.mul(y, pass === 2 ? NaN : 1));
  const infinite = await attempt((y) => withBackward((dy) => tf.mul(dy, Infinity))(y), {
    updates: "gathered",
  });
  for (const { error, whole } of [nan, infinite]) {
    assertEquals([error instanceof DivergedError, whole], [true, true]);
  }
  assertEquals((await attempt(failsIn(2))).whole, true);
  assertEquals((await attempt((y) => opaque(y))).whole, true);
  assertEquals((await attempt(failsIn(3), { updates: "gathered" })).whole, true);
  const torn = await attempt(failsIn(3));
  assertEquals([torn.whole, /moved 1 .*out of memory.*"gathered"/.test(torn.error.message)], [false, true]);
});

Deno.test("a run of Zoop counts as trained only the values that its sites reach", async () => {
  const run = await train({ ...TINY_DECODER, method: "zoop", steps: 1, options: { sites: ["query"] } });
  const queries = [...run.snapshot.trained].filter(([name]) => name.includes("q_proj"));
  assertGreater(queries.length, 0);
  assertEquals(run.trainable, queries.reduce((sum, [, { values }]) => sum + values.length, 0));
});

Deno.test("Zoop's last pass ends at its last module, so a loss cannot fail after an update", async () => {
  using model = Chain.random([4, 4, 4], 0);
  let calls = 0;
  after(model.layers[1], (y) => (calls++, y));
  await stepOn(onAll(model), { sites: ["layers.0"] });
  assertEquals(calls, 2);
});

Deno.test("Zoop reports a probe too small for float32", async () => {
  const run = () => train({ ...TINY_MLP, method: "zoop", steps: 10, options: { epsilon: 1e-10 } });
  await assertRejects(run, TunebookError, 'raise "epsilon"');
});

Deno.test("Zoop-Adam learns, for two floats for each trained value", async () => {
  const run = await train({ ...TINY_MLP, method: "zoop+adamw", steps: 60, options: { learningRate: 1e-2 } });
  assertLess(run.after.loss, 0.7 * run.before.loss);
  assertEquals(run.memory.state, 8 * run.trainable);
});

Deno.test("the effective dimension has its closed forms, and grows with orthogonal tokens", async () => {
  assertAlmostEquals(illConditionedPoint(8).dimension, 701, 1e-9);
  assertEquals([[1, 1], [1, 3]].map((diagonal) => diagonalPoint(diagonal, 0).dimension), [2, 10]);
  using model = Chain.random([16, 16], 0);
  for (const tokens of [1, 4, 16]) {
    const values = Array.from({ length: tokens * 16 }, (_, j) => +(j % 17 === 0));
    const problem = new Problem(model, [{ values, targets: values.map(() => 1) } as never], model.parameters);
    assertAlmostEquals((await exactError(problem, model.layers)).error, 16 * tokens + 1, 1e-3);
  }
});

Deno.test("the paper's tables give Zoop these wins, ties and losses", () => {
  const tally = printedTally(),
    against = (name: string) =>
      tally.filter(({ rival }) => rival === name).map(({ wins, ties, losses }) => [wins, ties, losses]);
  assertEquals(against("MeZO"), [[6, 0, 0], [4, 0, 2], [5, 1, 2], [10, 0, 0]]);
  assertEquals([against("linear probing"), against("zero-shot")], [[[2, 0, 4]], [[8, 0, 2]]]);
  assertEquals(tally.find(({ rival }) => rival === "full tuning")!.worst, -14.2);
});
