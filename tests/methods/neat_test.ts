import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { dot, norm, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { merge } from "../../lib/methods/core/merge.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { ACTIVATIONS, type NeatAdapter, type NeatNetwork } from "../../lib/methods/neat/adapter.ts";
import { neat } from "../../lib/methods/neat/method.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { loadModel } from "../../lib/models/load.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { rowPerExample } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { appliedUpdate, randomizeFactors } from "../../lib/theory/shared/updates.ts";
import { train } from "../../lib/train/train.ts";
import {
  ablationMeans,
  exampleUpdate,
  neatCount,
  parameterCounts,
  PRESETS,
} from "../../notebooks/support/neat.ts";
import { testOnBackends } from "../support/backends.ts";
import { TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

/** One layer with an adapter whose Θ₂ is not zero. */
function adapted(options: Partial<NeatNetwork> = {}, widths = [10, 6]) {
  const model = Chain.random(widths, 0), [layer] = model.layers;
  make(neat, { rank: 3, scale: 0.5, ...options })(model, 0);
  const adapter = layer.adapters[0] as NeatAdapter,
    trainable = model.parameters.filter(({ role }) => role === "adapter");
  randomizeFactors(adapter, 1);
  const problem = new Problem(model, model.examples(4, new Random(0)), trainable);
  const update = (pass?: Pass) => appliedUpdate(layer, adapter, pass);
  return { model, layer, adapter, problem, update, [Symbol.dispose]: () => model[Symbol.dispose]() };
}

const assertClose = (a: Float32Array, b: Float32Array) =>
  assertLess(Math.sqrt(squaredDistance(a, b)), 1e-5 * norm(b));

Deno.test("NEAT is linear in its input, and merges to the same losses", async () => {
  using it = adapted({ depth: 4 });
  const { layer, adapter, problem: { objective }, model } = it;
  const negated = await valuesOf(() =>
    adapter.apply(new Pass(), tf.neg(tf.eye(10)), rowPerExample(10), () => tf.zeros([10, 6]))
  );
  assertClose(negated.map((value) => -value), await it.update());

  const before = await objective.losses(), weight = await layer.weight.tensor.data();
  const merged = merge(model);
  assertNotEquals(await layer.weight.tensor.data(), weight);
  assertClose(await objective.losses(), before);
  const once = await layer.weight.tensor.data();
  using _again = merge(model); // no adapter is left to read the merged weight
  assertEquals(await layer.weight.tensor.data(), once);
  merged.unmerge();
  assertEquals([await layer.weight.tensor.data(), await objective.losses()], [weight, before]);
});

Deno.test("NEAT's update follows the weight's rows, and nonlinear LoRA's does not", async () => {
  for (const reads of ["weight", "free"] as const) {
    using it = adapted({ reads });
    const before = await it.update(), { weight } = it.layer;
    weight.assign(tf.reverse(weight.tensor, 1));
    const reversed = await valuesOf(() => tf.reverse(tf.tensor(before, [10, 6]), 0));
    assertClose(await it.update(), reads === "weight" ? reversed : before);
  }
});

Deno.test("at depth 6 the skips are nested as in Appendix F, and the sine has period 1", async () => {
  using it = adapted({ depth: 6, activation: "sine" });
  const [first, e1, e2, f1, f2, last] = it.problem.trainable.map(({ tensor }) => tensor);
  const layer = (h: Tensor, matrix: Tensor) => tf.sin(tf.mul(tf.matMul(h, matrix, false, true), 2 * Math.PI));
  const printed = await valuesOf(() => {
    const h0 = layer(tf.transpose(it.layer.weight.tensor), first), h1 = layer(h0, e1), h2 = layer(h1, e2);
    const g2 = tf.add(layer(tf.add(layer(h2, f1), h1), f2), h0);
    return tf.mul(tf.matMul(g2, last, false, true), 0.5);
  });
  // Five sines in a row magnify rounding.
  assertLess(Math.sqrt(squaredDistance(await it.update(), printed)), 1e-2 * norm(printed));
});

Deno.test("NEAT is sized by a layer's outputs", () => {
  using it = adapted({ rank: 4, depth: 6 }, [96, 24]);
  assertEquals(countValues(it.problem.trainable), 2 * 4 * 24 + 4 * 4 ** 2);
  assertEquals(neatCount(1, [[1536, 384]], 8), 768 * 8);
});

async function assertGradients(options: Partial<NeatNetwork>) {
  using it = adapted({ depth: 4, activation: "tanh", ...options });
  const { problem } = it;
  await problem.objective.loss(); // leaves a stored H, which training must not use
  for (const [i, gradient] of (await problem.gradient()).entries()) {
    const parameter = problem.trainable[i], length = norm(gradient);
    const [plus, minus] = await Promise.all([1e-2, -1e-2].map((step) =>
      problem.objective.loss(
        new Pass({
          read: (p) =>
            p === parameter
              ? tf.add(p.tensor, tf.mul(tf.tensor(gradient, p.shape), step / length))
              : undefined,
        }),
      )
    ));
    assertGreater(length, 1e-3, parameter.name);
    assertAlmostEquals((plus - minus) / 2e-2 / length, 1, 2e-2, parameter.name);
  }
}

testOnBackends("every matrix of NEAT gets the gradient that finite differences give", async () => {
  await assertGradients({});
  await assertGradients({ outputActivation: "tanh" });
});

Deno.test("an output activation acts on each entry of the update before its scale, and merges", async () => {
  using plain = adapted({ scale: 1 });
  const inner = await plain.update();
  for (
    const [outputActivation, sigma] of [["tanh", Math.tanh], ["relu", (x: number) => Math.max(0, x)]] as const
  ) {
    using it = adapted({ outputActivation });
    assertClose(await it.update(), inner.map((value) => 0.5 * sigma(value)));
    const { weight: last } = it.adapter.children[0];
    last.assign(tf.neg(last.tensor)); // the stored update is now out of date
    assertClose(await it.update(), inner.map((value) => 0.5 * sigma(-value)));
    const before = await it.problem.objective.losses();
    using _ = merge(it.model);
    assertClose(await it.problem.objective.losses(), before);
  }
});

Deno.test("with any output activation NEAT starts at the pretrained model and leaves it", async () => {
  const base = await train({ ...TINY_MLP, method: "full", steps: 0 }), tensors = tf.memory().numTensors;
  const cases = [
    ...Object.keys(ACTIVATIONS).map((name) => ["neat", name]),
    ...["mezo+neat", "agzo+neat", "zoop+neat"].map((method) => [method, "tanh"]),
  ];
  for (const [method, outputActivation] of cases) {
    const run = await train({ ...TINY_MLP, method, steps: 2, options: { outputActivation } });
    assertEquals(run.before, base.before);
    const last = [...run.snapshot.trained].filter(([name]) => name.includes("peanut_B"));
    assert(
      last.every(([, { values }]) => values.some((value) => value !== 0)),
      `${method} ${outputActivation}`,
    );
  }
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("the paper's settings are valid options", () => {
  const ranks = Object.values(PRESETS).map((options) => resolveMethod("neat", options).values.rank);
  assertEquals(ranks, [8, 1, 7, 2, 32, 64]);
});

testOnBackends("NEAT's activations give the gradients that they do on cpu", async ({ name }) => {
  const gradients = async () => {
    const all = [];
    for (const activation of Object.keys(ACTIVATIONS) as NeatNetwork["activation"][]) {
      using it = adapted({ activation });
      all.push((await it.problem.gradient())[0]);
    }
    return all;
  };
  const theirs = await gradients();
  await useBackend("cpu");
  // Shaders need only give a sine to about 5e-4.
  (await gradients()).forEach((ours, i) =>
    assertAlmostEquals(dot(ours, theirs[i]) / dot(ours, ours), 1, 5e-3, name)
  );
}, ["webgpu", "cuda"]);

Deno.test("NEAT makes no tensor of the weight's size, in either pass", async () => {
  using it = adapted({ depth: 4 }, [512, 256]);
  using meter = new PeakMeter();
  await it.problem.gradient();
  assertLess(meter.peakBytes, 4 * 512 * 256 / 2);
});

Deno.test("NEAT computes its network once for evaluation, again after a change, and frees it", async () => {
  const tensors = tf.memory().numTensors;
  {
    using it = adapted({ depth: 6 });
    const kernels = async () => (await tf.profile(() => it.problem.objective.losses())).kernels.length;
    const first = await kernels();
    assertLess(await kernels(), first - 10);
    for (const parameter of it.adapter.parameters) {
      const before = await it.update();
      parameter.assign(tf.neg(parameter.tensor));
      assertNotEquals(await it.update(), before, parameter.name);
    }
  }
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("with its inner matrices at zero, deep NEAT is NEAT of depth 2", async () => {
  using shallow = adapted();
  for (const depth of [4, 10]) {
    using deep = adapted({ depth });
    assertNotEquals(await deep.update(), await shallow.update());
    for (const inner of deep.adapter.parameters.slice(1)) inner.assign(tf.zerosLike(inner.tensor));
    assertEquals(await deep.update(), await shallow.update());
  }
});

Deno.test("NEAT's default activation zeroes half the rows of an update of width 1", async () => {
  const { activation } = resolveMethod("neat").values as unknown as NeatNetwork;
  const rows = await exampleUpdate({ rank: 1, depth: 2, activation }, [400, 8]);
  assertAlmostEquals(rows.filter((row) => row.every((value) => value === 0)).length / 400, 0.5, 5 * 0.025);
});

Deno.test("NEAT's dropout follows the pass's seed, and is off without one", async () => {
  using plain = adapted();
  using it = adapted({ dropout: 0.5 });
  const full = await plain.update(), dropped = await it.update(new Pass({ dropoutSeed: 1 }));
  assertEquals(await it.update(), full);
  assertEquals(await it.update(new Pass({ dropoutSeed: 1 })), dropped);
  assertNotEquals(await it.update(new Pass({ dropoutSeed: 2 })), dropped);
  assert(dropped.every((value, i) => value === 0 || value === 2 * full[i]));
});

Deno.test("NEAT can skip the first blocks, and refuses an odd depth or a start past the end", async () => {
  using model = await loadModel("random", undefined, { config: { hidden_size: 8, intermediate_size: 8 } });
  await assertRejects(
    async () => await make(neat, { firstBlock: 2 })(model, 0),
    TunebookError,
    'lower "firstBlock"',
  );
  const names = (await make(neat, { firstBlock: 1 })(model, 0)).map(({ name }) => name);
  assertEquals(names.map((name) => name.includes("layers.1.")), [true, true, true, true]);
  assertThrows(() => resolveMethod("neat", { depth: 3 }), TunebookError, "expected an even number");
});

for (
  const [method, learningRate] of Object.entries({
    neat: 2e-2,
    "mezo+neat": 5e-2,
    "agzo+neat": 0.2,
    "zoop+neat": 5e-2,
  })
) {
  Deno.test(`${method} starts at the pretrained model and learns`, async () => {
    const run = await train({ ...TINY_MLP, method, steps: 100, evaluateEvery: 0, options: { learningRate } });
    assertEquals(run.before, (await train({ ...TINY_MLP, method: "full", steps: 0 })).before);
    assertLess(run.after.loss, 0.95 * run.before.loss);
  });
}

Deno.test("NEAT's parameter counts and the means of its Table 5 are recomputed", () => {
  const counts = parameterCounts();
  assertEquals(counts.map(({ values }) => values), [
    294912,
    297984,
    301056,
    24576,
    24640,
    262752,
    258048,
    258048,
  ]);
  assertEquals(counts.slice(0, 5).map(({ percent }) => percent!.toFixed(4)), [
    "0.2366",
    "0.2391",
    "0.2415",
    "0.0197",
    "0.0198",
  ]);
  const llama: [number, number][] = [[4096, 4096], [4096, 4096], [4096, 4096], [4096, 11008], [11008, 4096]];
  assertEquals(neatCount(32, llama, 32), 32 * 32 * llama.flat().reduce((sum, side) => sum + side));
  assertEquals(ablationMeans().map(({ recomputed }) => recomputed.toFixed(2)), ["83.61", "84.87", "86.15"]);
});
