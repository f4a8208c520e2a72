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
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { loadData } from "../../lib/data/load.ts";
import { measure, stepCosts } from "../../lib/experiments/prebackrazor/costs.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { LinearWeightGradient } from "../../lib/gpu/ops/linear.ts";
import { Expand, Prune } from "../../lib/gpu/ops/pruned.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { ColumnField } from "../../lib/methods/column_field.ts";
import { descend } from "../../lib/methods/descent.ts";
import { DivergedError } from "../../lib/methods/objective.ts";
import { updateProbabilities } from "../../lib/methods/prebackrazor/bandit.ts";
import { draw, PROBABILITIES } from "../../lib/methods/prebackrazor/draw.ts";
import type { PreBackRazorOptions } from "../../lib/methods/prebackrazor/options.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { State } from "../../lib/methods/state.ts";
import { loadModel } from "../../lib/models/load.ts";
import { randomLinear } from "../../lib/models/mlp.ts";
import { dot } from "../../lib/theory/algebra.ts";
import { gaussian, relativeError, Stack } from "../../lib/theory/prebackrazor/stack.ts";
import { Problem } from "../../lib/theory/problem.ts";
import { SIGMAS } from "../../lib/theory/statistics.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER } from "../support/tiny.ts";

await useBackend("cpu");

const [ROWS, WIDTH, OUTPUTS] = [24, 64, 8];
const LEARNING = { sparsity: 0.5, lossShift: true, banditRate: 10 };

const joined = (parts: Iterable<number>[]) => Float64Array.from(parts.flatMap((part) => [...part]));

/** One linear layer, whose weight alone is trained. */
function layerOn(x = gaussian(ROWS * WIDTH, new Random(0))) {
  const layer = randomLinear("layer", WIDTH, OUTPUTS, 0), model = new Stack(x, WIDTH, [layer]);
  return { layer, problem: model.problem([layer.weight]), [Symbol.dispose]: () => model[Symbol.dispose]() };
}

/** A small transformer with the method's adapters, away from their start at zero. */
async function transformer(method = "full", config = {}, options = {}) {
  const sizes = { ...TINY_DECODER.modelOptions.config, num_hidden_layers: 2 };
  const task = { ...TINY_DECODER.data, task: "classification" as const, labels: ["a", "b"] };
  const examples = task.train.slice(0, 3).map((example, i) => ({ ...example, label: i % 2 }));
  const model = await loadModel("random", task, { config: { ...sizes, ...config } }), random = new Random(0);
  const trainable = await resolveMethod(method, options).adapt(model, 0);
  for (const p of trainable) {
    const values = await p.tensor.data<"float32">();
    p.assign(tf.tensor(values.map((value) => value + 0.1 * random.normal()), p.shape));
  }
  return {
    problem: new Problem(model, examples, trainable),
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

/** One estimate: each gradient in full, and the columns of those that are compact. */
async function estimated(problem: Problem, method: string, options = {}, seed = 0) {
  const columns = new Map<string, number[]>(), given = new Set<string>();
  let loss = NaN;
  const gradients = await problem.estimate(async (step) => {
    const estimate = await resolveMethod(method, options).estimate(step);
    loss = estimate.loss;
    return {
      ...estimate,
      forEach: (sink) =>
        estimate.forEach((parameter, gradient) => {
          given.add(parameter.name);
          if (gradient instanceof ColumnField) columns.set(parameter.name, [...gradient.columns]);
          sink(parameter, gradient);
        }),
    };
  }, seed);
  return { loss, gradients, columns, given };
}

/** The drawn columns have backpropagation's gradient, and so has everything that is not pruned. */
async function assertExactWhereDrawn(problem: Problem, options = {}) {
  const exact = await estimated(problem, "full"),
    found = await estimated(problem, "prebackrazor", {
      sparsity: 0.5,
      ...options,
    });
  assertEquals(found.loss, exact.loss);
  assertGreater(found.columns.size, 0);
  const expected = problem.trainable.map(({ name, shape }, p) => {
    const drawn = found.columns.get(name);
    return exact.gradients[p].map((value, i) => !drawn || drawn.includes(i % shape[1]) ? value : 0);
  });
  assertLess(relativeError(joined(found.gradients), joined(expected)), 1e-5);
}

async function savedBytes(problem: Problem, method: string, options = {}) {
  const { estimate } = resolveMethod(method, options);
  return (await measure(problem.step(0), async (step) => (await estimate(step))[Symbol.dispose]?.()))
    .savedBytes;
}

Deno.test("the loss and the drawn columns' gradients are exact on every kind of block", async () => {
  for (const model_type of ["bert", "llama", "qwen3"]) {
    using small = await transformer("full", { model_type });
    await assertExactWhereDrawn(small.problem);
  }
  using small = await transformer();
  await assertExactWhereDrawn(small.problem, { attentionInputs: "keep", activationInputs: "keep" });
  await assertExactWhereDrawn(small.problem, { sampling: "norm" });
});

Deno.test("every choice of what is trained is exact in its drawn columns, or refused by name", async () => {
  const exact: string[] = [];
  for (const name of Object.keys(CATALOGUE).filter((name) => CATALOGUE[name].trains)) {
    try {
      resolveMethod(`prebackrazor+${name}`);
    } catch (error) {
      assert(error instanceof TunebookError);
      continue;
    }
    using small = await transformer(name, { num_hidden_layers: 1 });
    await assertExactWhereDrawn(small.problem);
    exact.push(name);
  }
  assert(["full", "lora", "dora"].every((name) => exact.includes(name)), exact.join());
});

Deno.test("what is computed again has the dropout of the forward pass", async () => {
  using small = await transformer("lora", {}, { dropout: 0.5, targets: "all" });
  await assertExactWhereDrawn(small.problem);
});

Deno.test("a layer saves 4·N·|S| bytes, and BackRazor its values and N·D/8 bytes of bitmap", async () => {
  using one = layerOn();
  const { problem } = one, output = 4 * (ROWS * OUTPUTS + 1); // the loss saves the layer's output, and its factor ½
  const drawn = (await estimated(problem, "prebackrazor")).columns.get("layer.weight")!;
  assertEquals(await savedBytes(problem, "full") - output, 4 * ROWS * WIDTH);
  assertEquals(await savedBytes(problem, "prebackrazor") - output, 4 * ROWS * drawn.length);
  assertEquals(
    await savedBytes(problem, "backrazor", { sparsity: 0.75 }) - output,
    ROWS * WIDTH * (1 + 1 / 8),
  );
});

Deno.test("a block saves its norms' inputs and the drawn columns, once for queries, keys and values", async () => {
  const perBlock = async (method: string, options = {}) => {
    const bytes = [];
    for (const num_hidden_layers of [1, 2]) {
      using small = await transformer("full", {
        model_type: "bert",
        intermediate_size: 128,
        num_hidden_layers,
      });
      bytes.push(await savedBytes(small.problem, method, options));
    }
    return bytes[1] - bytes[0];
  };
  using small = await transformer("full", { model_type: "bert", intermediate_size: 128 });
  const { columns } = await estimated(small.problem, "prebackrazor");
  const of = (layer: string) => [...columns].find(([name]) => name.endsWith(`layer.1.${layer}.weight`))![1];
  assertEquals(
    [of("attention.self.key"), of("attention.self.value")],
    Array(2).fill(of("attention.self.query")),
  );
  const drawn = ["attention.self.query", "attention.output.dense", "intermediate.dense", "output.dense"]
    .flatMap(of).length;
  const rows = TINY_DECODER.data.train.slice(0, 3).reduce((sum, { text }) => sum + text!.length + 2, 0);
  const floats = async (method: string, options = {}) => await perBlock(method, options) / (4 * rows);
  assertEquals(await floats("full"), 16 * 32);
  assertEquals(await floats("prebackrazor"), 2 * 32 + drawn);
  assertEquals(await floats("prebackrazor", { attentionInputs: "keep" }), (2 + 3) * 32 + drawn);
  assertEquals(await floats("prebackrazor", { activationInputs: "keep" }), (2 + 4) * 32 + drawn);
});

Deno.test("on MiniLM it saves at most a third of full tuning's activations, and the peak falls with them", async () => {
  const setting = { model: "minilm", data: await loadData("reviews"), batchSize: 16, rounds: 1 };
  const options = { embeddings: false };
  const [full, sheared] = await stepCosts(setting, [
    { method: "full+sgd", options },
    { method: "prebackrazor+sgd", options },
  ]);
  assertLess(sheared.share, 1 / 3);
  assertGreater(full.peakBytes - sheared.peakBytes, 0.5 * full.savedBytes);
});

Deno.test("the product for the weight's gradient has the drawn columns only", async () => {
  using one = layerOn();
  const drawn = (await estimated(one.problem, "prebackrazor")).columns.get("layer.weight")!;
  const { kernels } = await tf.profile(async () => void await estimated(one.problem, "prebackrazor"));
  const products = kernels.filter(({ name }) => name === LinearWeightGradient.kernelName);
  assertEquals(products.map(({ outputShapes }) => outputShapes), [[[OUTPUTS, drawn.length]]]);
});

Deno.test("the draw follows the seed and not the batch, while PreBackRazor− takes the batch's largest columns", async () => {
  const x = gaussian(ROWS * WIDTH, new Random(1)), large = [3, 17, 40, 63];
  using one = layerOn();
  using other = layerOn(x.map((value, i) => large.includes(i % WIDTH) ? 10 * value : value));
  const columns = async ({ problem }: typeof one, options = {}, seed = 0) =>
    (await estimated(problem, "prebackrazor", options, seed)).columns.get("layer.weight")!;
  assertEquals(await columns(other), await columns(one));
  assertNotEquals(await columns(one, {}, 1), await columns(one));
  const chosen = await columns(other, { sampling: "norm", sparsity: 1 - 4 / WIDTH });
  assertEquals(chosen.sort((a, b) => a - b), large);
});

Deno.test("arms are drawn at their own rates, independently of each other and of other layers'", async () => {
  using one = layerOn();
  using state = new State();
  const p = [0.05, 0.2, 0.5, 0.9], draws = 1000, counts = [0, 0, 0, 0, 0, 0];
  const options = resolveMethod("prebackrazor").values as unknown as PreBackRazorOptions;
  for (const name of "ab") state.set(name + PROBABILITIES, tf.tensor1d(p));
  for (let seed = 0; seed < draws; seed++) {
    const step = one.problem.step(seed, { state });
    const [a, b] = await Promise.all(
      [..."ab"].map(async (name) => (await draw(name, 4, step, options)).active),
    );
    for (const d of a) counts[d]++;
    counts[4] += +(a.includes(1) && a.includes(2));
    counts[5] += +(a.includes(2) && b.includes(2));
  }
  [...p, p[1] * p[2], p[2] ** 2].forEach((rate, i) =>
    assertAlmostEquals(counts[i] / draws, rate, SIGMAS * Math.sqrt(rate * (1 - rate) / draws))
  );
});

Deno.test("the bandit's update is Algorithm 2's, with and without the shift", () => {
  const p = [0.5, 0.25, 0.25], alpha = 1e-3, [G, floor] = [2, 0.1], squares = [1, 3];
  const printed = [G ** 2 / floor ** 2 - 1 / 0.5 ** 2, G ** 2 / floor ** 2 - 3 / 0.25 ** 2];
  for (const lossShift of [false, true]) {
    const losses = [...printed.map((loss) => loss - (lossShift ? Math.min(...printed) : 0)), 0];
    const w = p.map((p, d) => p * Math.exp(-alpha * losses[d] / p)), total = w[0] + w[1] + w[2];
    const options = {
      banditRate: alpha * G ** 2 / floor ** 2,
      minProbability: floor,
      gradientBound: G,
      lossShift,
    };
    updateProbabilities(p, Int32Array.of(0, 1), squares, 1, options)
      .forEach((q, d) => assertAlmostEquals(q, w[d] / total, 1e-12));
  }
});

Deno.test("the bandit is told each column's ‖g‖², summed over the layers that share it and never rescaled", async () => {
  using small = await transformer("full", { num_hidden_layers: 1 });
  using state = new State();
  const { problem } = small, exact = await problem.gradient(), step = problem.step(0, { state });
  const { estimate, optimizer, values } = resolveMethod("prebackrazor+sgd", { ...LEARNING, rescale: true });
  const options = values as unknown as PreBackRazorOptions;
  const shared = problem.trainable.filter(({ name }) => /[qkv]_proj/.test(name));
  const name = shared[0].name.replace(".weight", ""),
    p = Float32Array.from({ length: 32 }, (_, d) => d % 2 ? 0.3 : 0.7);
  state.set(name + PROBABILITIES, tf.tensor1d(p));
  const { active } = await draw(name, 32, step, options);
  const squares = Array.from(active, (d) => {
    const column = joined(
      shared.map((weight) => exact[problem.trainable.indexOf(weight)].filter((_, i) => i % 32 === d)),
    );
    return dot(column, column);
  });
  await descend(step, estimate, optimizer);
  const expected = updateProbabilities(p, active, squares, 16, options);
  assertGreater(relativeError(p, expected), 0.01);
  assertLess(relativeError(await state.tensors.get(name + PROBABILITIES)!.data<"float32">(), expected), 1e-5);
});

Deno.test("at tensor granularity drawn weights get BackRazor's gradient and teach the bandit, and the rest get none", async () => {
  const layers = Array.from({ length: 10 }, (_, i) => randomLinear(`layers.${i}`, 16, 16, 0));
  using model = new Stack(gaussian(8 * 16, new Random(0)), 16, layers);
  using state = new State();
  const problem = model.problem(layers.map(({ weight }) => weight)),
    given = { ...LEARNING, granularity: "tensor" };
  const razor = await estimated(problem, "backrazor", { sparsity: 0.5 });
  const found = await estimated(problem, "prebackrazor", { ...given, rescale: true });
  const active = Int32Array.from(layers.keys()).filter((d) => found.given.has(layers[d].weight.name));
  assert(active.length > 1 && active.length < layers.length, `${active}`);
  for (const d of active) assertEquals(found.gradients[d], razor.gradients[d].map((value) => value / 0.5));

  const { estimate, optimizer, values } = resolveMethod("prebackrazor+sgd", given);
  await descend(problem.step(0, { state }), estimate, optimizer);
  const squares = Array.from(active, (d) => dot(razor.gradients[d], razor.gradients[d]));
  const expected = updateProbabilities(
    Array(10).fill(0.5),
    active,
    squares,
    5,
    values as unknown as PreBackRazorOptions,
  );
  assertLess(
    relativeError(await state.tensors.get(`weights${PROBABILITIES}`)!.data<"float32">(), expected),
    1e-5,
  );
  const inputs = active.length * (4 * 64 + 8 * 16 / 8), output = 4 * (8 * 16 + 1);
  assertEquals(await savedBytes(problem, "prebackrazor", given), inputs + output);
});

Deno.test("columns that are not drawn keep their weights and their optimiser's state bit for bit", async () => {
  for (const rule of ["adamw", "momentum", "lion", "sign", "sgd"]) {
    using one = layerOn();
    using state = new State();
    const options = { sparsity: 0.5, sampling: "uniform" }, { problem, layer } = one;
    const { estimate, optimizer } = resolveMethod(`prebackrazor+${rule}`, { ...options, weightDecay: 0.1 });
    const step = (index: number) =>
      descend(problem.step(index, { index, state, rate: 1e-3 }), estimate, optimizer);
    const read = () =>
      Promise.all(
        [layer.weight.tensor, ...state.tensors.values()].map(async (tensor) => [...await tensor.data()]),
      );
    await step(0);
    const before = await read(), { columns } = await estimated(problem, "prebackrazor", options, 1);
    await step(1);
    (await read()).forEach((after, t) => {
      const moved = new Set(after.flatMap((value, i) => value === before[t][i] ? [] : [i % WIDTH]));
      assertEquals(moved, new Set(columns.get("layer.weight")), rule);
    });
  }
});

Deno.test("with no sparsity both methods take full tuning's steps", async () => {
  const trained = async (method: string, options = {}) => {
    const { snapshot } = await train({
      ...TINY_DECODER,
      method,
      steps: 3,
      options: { learningRate: 1e-2, clip: 0.1, ...options },
    });
    return joined([...snapshot.trained.values()].map(({ values }) => values));
  };
  const full = await trained("full");
  for (const method of ["prebackrazor", "backrazor"]) {
    assertLess(relativeError(await trained(method, { sparsity: 0 }), full), 1e-5);
  }
});

Deno.test("a draw lasts for redrawEvery steps, also across a stop", async () => {
  using one = layerOn();
  using state = new State();
  const { values } = resolveMethod("prebackrazor", { redrawEvery: 2 }), draws = [];
  for (const index of [0, 1, 2]) {
    const { active, commit } = await draw(
      "a",
      WIDTH,
      one.problem.step(index, { index, state }),
      values as never,
    );
    commit(Array.from(active, () => 1));
    draws.push(active);
  }
  assertEquals(draws[1], draws[0]);
  assertNotEquals(draws[2], draws[0]);

  const settings = {
    ...TINY_DECODER,
    method: "prebackrazor",
    options: { granularity: "tensor", redrawEvery: 2 },
  };
  const resumed = await train({ resume: await train({ ...settings, steps: 1 }), steps: 3 });
  assertEquals(bitsOf(resumed), bitsOf(await train({ ...settings, steps: 3 })));
});

testOnBackends("pruning keeps the largest entries, and the first among equals", async () => {
  const x = Array.from({ length: 40 }, (_, i) => (-1) ** i);
  [x[7], x[35], x[39]] = [-3, 2, 0];
  const restored = await valuesOf(() => {
    const [values, bitmap] = Prune({ x: tf.tensor(x, [5, 8]) }, { count: 4 });
    return Expand({ values, bitmap }, { shape: [5, 8] });
  });
  assertEquals(
    [...restored].map((value) => value || 0),
    x.map((value, i) => [0, 1, 7, 35].includes(i) ? value : 0),
  );
});

testOnBackends(
  "the variants take the steps that they take on cpu, and free all they made",
  async ({ name }) => {
    for (
      const options of [{ sampling: "norm" }, {
        granularity: "tensor",
        attentionInputs: "prune",
        activationInputs: "prune",
      }]
    ) {
      const settings = {
        ...TINY_DECODER,
        method: "prebackrazor+sgd",
        steps: 1,
        options: { ...options, learningRate: 0.5 },
      };
      const tensors = tf.memory().numTensors, run = await train(settings);
      assertEquals(tf.memory().numTensors, tensors);
      assertLess(run.after.loss, run.before.loss);
      if (name !== "cpu") {
        assertAlmostEquals(
          run.after.loss,
          (await train({ ...settings, backend: "cpu" })).after.loss,
          1e-3,
        );
      }
    }
  },
);

Deno.test("a step whose gradient is not finite changes no probability and leaves no tensor", async () => {
  using one = layerOn(new Float32Array(ROWS * WIDTH).fill(1e30));
  const { estimate, optimizer } = resolveMethod("prebackrazor"), step = one.problem.step(0, { rate: 1 });
  const tensors = tf.memory().numTensors;
  await assertRejects(() => descend(step, estimate, optimizer), DivergedError);
  assertEquals([step.state.tensors.size, tf.memory().numTensors], [0, tensors]);
});

Deno.test("unsound options and combinations are refused with the fix", () => {
  const cases: [string, Record<string, unknown>, string][] = [
    ["prebackrazor", { sparsity: 1 }, '"sparsity" to 1'],
    ["prebackrazor", { sparsity: 0.99 }, "the probabilities average 0.01; lower it"],
    ["prebackrazor", { sampling: "norm", rescale: true }, 'Cannot set "rescale" with the sampling "norm"'],
    ["prebackrazor+head", {}, "use full or lora"],
    ["backrazor+sltrain", {}, "use full or lora"],
    ["prebackrazor+adamw-8bit", {}, "cannot step on some columns"],
  ];
  for (const [method, options, fix] of cases) {
    assertThrows(() => resolveMethod(method, options), TunebookError, fix);
  }
});
