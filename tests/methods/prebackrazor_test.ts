import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { relativeError } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData } from "../../lib/data/load.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { LinearWeightGradient } from "../../lib/gpu/ops/linear.ts";
import { Expand, Prune } from "../../lib/gpu/ops/pruned.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { State } from "../../lib/methods/core/state.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { Problem } from "../../lib/theory/shared/problem.ts";
import { train } from "../../lib/train/train.ts";
import { stepCosts } from "../../notebooks/support/prebackrazor/costs.ts";
import { testOnBackends } from "../support/backends.ts";
import { TINY_DECODER } from "../support/tiny.ts";
import {
  estimated,
  joined,
  layerOn,
  OUTPUTS,
  ROWS,
  savedBytes,
  transformer,
  WIDTH,
} from "./prebackrazor_support.ts";

await useBackend("cpu");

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
