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
import { singularValues } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { SIGMAS } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { merge } from "../../lib/methods/core/merge.ts";
import { drawSupport, supportSize } from "../../lib/methods/core/sparse/draw.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { Model } from "../../lib/models/model.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { accounts, PAPER_MODELS } from "../../lib/theory/sltrain/accounting.ts";
import { matchingSize } from "../../lib/theory/sltrain/supports.ts";
import { evaluate } from "../../lib/train/evaluate.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { composition, measuredPeaks, paperAccounts, plannedPeaks } from "../../notebooks/support/sltrain.ts";
import { llamaSize, randomLlama } from "../../notebooks/support/sltrain/pretraining.ts";
import { scratch } from "../saving/support.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const PRETRAIN = "sltrain-pretrain";
const tiny = (method: string, options = {}, steps = 3) => ({
  ...TINY_DECODER,
  method,
  steps,
  options: { batchSize: 3, learningRate: 1e-2, ...options },
});
const lossOf = async (model: Model) => (await evaluate(model, TINY_DECODER.data.test, 3)).loss;
const supportsOf = (model: Model) =>
  Promise.all(
    model.parameters.filter(({ name }) => name.endsWith("indices")).map(({ tensor }) => tensor.data()),
  );

function rankOf(values: Float32Array, rows: number) {
  const spectrum = singularValues(values, rows);
  return spectrum.filter((value) => value > 1e-5 * spectrum[0]).length;
}

async function chainWith(method: string, widths: number[], options = {}, tokens = 2) {
  const model = Chain.random(widths, 0), trainable = await resolveMethod(method, options).adapt(model, 0);
  return { model, problem: new Problem(model, model.examples(tokens, new Random(0)), trainable) };
}

Deno.test("pretraining holds exactly the weights and state that the formulas count", async () => {
  const size = llamaSize(32, 1), counts = accounts(size);
  for (const method of ["full", "low-rank", "galore", PRETRAIN] as const) {
    const settings = tiny(method, method === "full" ? {} : { rank: size.rank }, 1);
    const { trainable, memory } = await train({ ...settings, model: randomLlama(size), modelOptions: {} });
    const { values, indices, moments, projectors } = counts[method];
    assertEquals([trainable, memory.weights, memory.state], [
      values,
      4 * (values + indices),
      4 * (moments + projectors),
    ]);
  }
});

Deno.test("a step holds a constant number of dense weights, and nothing of tokens × k", async () => {
  const width = 128, dense = 4 * width ** 2;
  for (const [layers, tokens, density] of [[2, 2, 0.01], [12, 2, 0.01], [1, 16, 0.25]]) {
    const { model, problem } = await chainWith(
      PRETRAIN,
      Array(layers + 1).fill(width),
      { rank: 1, density },
      tokens,
    );
    using _ = model;
    using meter = new PeakMeter();
    await problem.gradient();
    assertLess(meter.peakBytes, 2 * dense);
  }
});

Deno.test("a language model is never whole in memory, and starts as one that was", async () => {
  const size = llamaSize(64, 6), dense = 4 * accounts(size).full.values, model = randomLlama(size);
  const config = { hidden_size: 64, intermediate_size: size.feedForward, num_hidden_layers: 6 };
  for (const method of [PRETRAIN, "low-rank"]) {
    const settings = tiny(method, { rank: 2 }, 0);
    const drawn = await train({ ...settings, modelOptions: { config } });
    const built = await train({ ...settings, model, modelOptions: {} });
    assertLess(drawn.peakBytes, dense / 2);
    assertEquals(built.peakBytes, dense);
    assertEquals([drawn.after, drawn.snapshot.trained], [built.after, built.snapshot.trained]);
  }
});

Deno.test("supports are distinct, sorted, different for each matrix, and survive training and saving", async () => {
  using folder = scratch();
  const run = await train({ ...tiny(PRETRAIN), out: folder.root });
  using start = await (await train(tiny(PRETRAIN, {}, 0))).open();
  using loaded = await (await loadRun(folder.root)).open();
  using other = await (await train(tiny(PRETRAIN, { supportSeed: 1 }, 0))).open();
  const supports = await supportsOf(start);
  assertEquals(new Set(supports.map(String)).size, 7);
  for (const indices of supports) {
    assert(indices instanceof Int32Array && indices.every((index, t) => t === 0 || index > indices[t - 1]));
    assertEquals(indices.length, 30);
  }
  assertEquals(await supportsOf(loaded), supports);
  assertNotEquals(await supportsOf(other), supports);
  assertEquals(await lossOf(loaded), run.after.loss);
});

Deno.test("a support is uniform over rows, columns and diagonals", () => {
  const n = 64, indices = drawSupport(n * n, 400, new Random(0));
  for (
    const lineOf of [
      (at: number) => at >> 6,
      (at: number) => at % n,
      (at: number) => ((at >> 6) + n - at % n) % n,
    ]
  ) {
    const counts = new Array(n).fill(0), expected = indices.length / n;
    for (const index of indices) counts[lineOf(index)]++;
    const chiSquare = counts.reduce((sum, count) => sum + (count - expected) ** 2 / expected, 0);
    assertAlmostEquals(chiSquare, (n - 1) * (1 - indices.length / n ** 2), SIGMAS * Math.sqrt(2 * n));
  }
  assertEquals([...drawSupport(5, 5, new Random(0))], [0, 1, 2, 3, 4]);
  assertEquals([supportSize(100, 0.29), supportSize(100, 0.299), supportSize(100, 1)], [29, 29, 100]);
  assert(drawSupport(4096 * 11008, 200, new Random(0)).some((index) => Math.fround(index) !== index));
});

Deno.test("pretraining starts at W = S whatever alpha is, with rank ν, and V and B get gradients", async () => {
  const weights = [];
  for (const alpha of [1, 64]) {
    const { model, problem } = await chainWith(PRETRAIN, [16, 16], { rank: 2, alpha, density: 0.1 });
    using _ = model;
    const weight = await valuesOf(() => model.layers[0].adapters[0].weightChange!());
    const support = Array.from(
      { length: 16 },
      (_, i) => [...Array(16).keys()].filter((j) => weight[16 * i + j] !== 0),
    );
    assertEquals(support.flat().length, 25);
    assertEquals(rankOf(weight, 16), matchingSize(support));
    const largest = Math.max(...weight.map(Math.abs));
    assert(largest > 1 / 8 && largest <= 1 / 4, "V is uniform in ±1/√p");
    const moved = (await problem.gradient()).map((gradient) => gradient.some((entry) => entry !== 0));
    assertEquals(problem.trainable.filter((_, i) => moved[i]).map(({ name }) => name), [
      "layers.0.sparse_values",
      "layers.0.lora_B.weight",
    ]);
    weights.push([weight, await problem.objective.loss()]);
  }
  assertEquals(weights[0], weights[1]);
});

Deno.test("fine-tuning starts at the base model, and with no sparse part is LoRA", async () => {
  const lora = await train(tiny("lora")), plain = await train(tiny("sltrain", { density: 0 }));
  assertEquals((await train(tiny("sltrain", {}, 0))).before.loss, lora.before.loss);
  assertAlmostEquals(plain.after.loss, lora.after.loss, 1e-4);
});

Deno.test("merging keeps the loss, and unmerging frees the dense weights again", async () => {
  for (const method of ["sltrain", PRETRAIN, "low-rank"]) {
    const run = await train({
      ...tiny(method),
      modelOptions: { config: { model_type: "gpt2", n_embd: 16, n_layer: 1 } },
    });
    const empty = liveBytes();
    {
      using model = await run.open();
      const merged = merge(model);
      assertAlmostEquals(await lossOf(model), run.after.loss, 1e-5);
      merged.unmerge();
      assertEquals([await lossOf(model), liveBytes() - empty], [run.after.loss, run.memory.weights]);
    }
    assertEquals(liveBytes(), empty);
  }
});

Deno.test("a layer that gives up its weight keeps its bias, and trains it", async () => {
  for (const method of [PRETRAIN, "low-rank"]) {
    const { snapshot } = await train({ ...TINY_MLP, method, steps: 2, options: { rank: 2, targets: "all" } });
    const biases = [...snapshot.trained].filter(([name]) => name.endsWith(".bias"));
    assertEquals(biases.map(([, { values }]) => values.some((value) => value !== 0)), [true, true], method);
  }
});

Deno.test("a pretrained run is exported with its dense weights under their names", async () => {
  using folder = scratch();
  await (await train(tiny(PRETRAIN))).saveMerged(folder.root);
  const header = await Deno.readTextFile(`${folder.root}/model.safetensors`);
  assert(header.includes('"model.layers.0.self_attn.q_proj.weight"') && !header.includes("sparse"));
});

Deno.test("both forms learn, also from the sparse part alone and by forward passes", async () => {
  const cases = { [PRETRAIN]: { rank: 0, density: 0.5 }, "sltrain": { rank: 2, density: 0.1 } };
  for (const [method, options] of Object.entries(cases)) {
    const run = await train({ ...TINY_MLP, method, steps: 40, options: { ...options, learningRate: 3e-2 } });
    assertLess(run.after.loss, 0.7 * run.before.loss);
    for (const estimator of ["mezo", "agzo", "zoop"]) {
      const probed = await train({ ...TINY_MLP, method: `${estimator}+${method}`, steps: 2, options });
      assertNotEquals(probed.after.loss, probed.before.loss);
    }
  }
});

Deno.test("what would lose weights or train nothing is refused", async () => {
  const refused = (settings: Parameters<typeof train>[0], text: string) =>
    assertRejects(() => train(settings), TunebookError, text);
  await refused(tiny("sltrain", { rank: 0, density: 0 }), "give it no values");
  await refused({ method: PRETRAIN, steps: 0 }, "discarding its pretrained weights");
  assertThrows(() => resolveMethod("galore+lora"), TunebookError, "dense weights");
  assertThrows(() => resolveMethod("mezo+relora"), TunebookError, "exact gradients");
});

async function rankOfChange(method: string, options: object, steps: number) {
  const weights = [];
  for (const count of [0, steps]) {
    using model = await (await train(tiny(method, options, count))).open();
    using _ = merge(model);
    weights.push(await targetLayers(model, ["down"])[0].weight.tensor.data() as Float32Array);
  }
  const [before, after] = weights;
  return rankOf(after.map((value, i) => value - before[i]), 32);
}

Deno.test("ReLoRA and GaLore gain rank with each period, and resume across one", async () => {
  for (const [method, period] of [["relora", "restartEvery"], ["galore", "refreshEvery"]]) {
    const options = { rank: 2, [period]: 2 };
    assertEquals([await rankOfChange(method, options, 2), await rankOfChange(method, options, 6)], [2, 6]);
    const resumed = await train({ resume: await train(tiny(method, options, 2)), steps: 5 });
    assertEquals(resumed.snapshot, (await train(tiny(method, options, 5))).snapshot);
  }
});

Deno.test("a restart of ReLoRA leaves the loss as it was", async () => {
  const losses = async (restartEvery: number) =>
    (await train(tiny("relora", { restartEvery }))).history[2].loss;
  assertAlmostEquals(await losses(2), await losses(50), 1e-5);
});

Deno.test("GaLore with plain steps moves along the gradient's best low-rank approximation", async () => {
  for (const shape of [[16, 16, 2], [16, 24, 2]]) {
    const model = { name: "mlp", load: () => new Mlp(shape, 0) };
    const weightAfter = async (method: string, steps: number, options = {}) =>
      (await train({ ...TINY_MLP, model, method, steps, options: { learningRate: 1, ...options } }))
        .snapshot.trained.get("layers.0.weight")!.values as Float32Array;
    const start = await weightAfter("full", 0);
    const spectrumOf = (weight: Float32Array) =>
      singularValues(weight.map((value, i) => value - start[i]), shape[1]);
    const whole = spectrumOf(await weightAfter("sgd", 1));
    const projected = spectrumOf(await weightAfter("galore+sgd", 1, { rank: 1 }));
    assertAlmostEquals(projected[0], whole[0] / 4, 1e-5);
    assert(projected[1] < 1e-5 && whole[1] > 1e-3);
  }
});

Deno.test("Figure 11: the two parts' contributions sum to the singular values", async () => {
  const rows = await composition(await train(tiny(PRETRAIN, { rank: 4, density: 0.2 })), "output");
  const [total, lowRank, sparse] = [...Map.groupBy(rows, ({ part }) => part).values()];
  total.forEach(({ value }, i) => assertAlmostEquals(lowRank[i].value + sparse[i].value, value, 1e-6));
  assertGreater(Math.abs(lowRank[0].value), 1e-5);
});

const millions = (count: number) => +(count / 1e6).toFixed(2);

Deno.test("Tables 2 and 8 follow from the shapes, but for GaLore's projector at 350M", () => {
  const all = Object.values(PAPER_MODELS).map(accounts);
  assertEquals(all.map((account) => millions(account[PRETRAIN].values)), [43.53, 96.55, 194.29, 645.55]);
  assertEquals(all.map(({ galore }) => millions(galore.moments)), [78.2, 154.97, 282.36, 866.3]);
  assertEquals(all.map(({ galore }) => millions(galore.projectors)), [3.67, 16.52, 44.04, 176.16]);
  assertEquals(all.map(({ relora }) => millions(relora.values)), [100.84, 228.1, 553.19, 1948.39]);
  // The paper adds parts that it has rounded to hundredths.
  const apart = paperAccounts().filter(({ total, printedTotal }) => Math.abs(total - printedTotal) > 0.02);
  assertEquals(apart.map(({ model, method, total }) => [model, method, total.toFixed(2)]), [[
    "350M",
    "galore",
    "1.39",
  ]]);
});

Deno.test("the parameters of Tables 7, 9 and 10 follow from the shapes", () => {
  const printed: [model: string, rank: number, density: number, millions: number][] = [
    ["350M", 256, 0.05, 200],
    ["350M", 256, 0.1, 215],
    ["1B", 512, 0.05, 670],
    ["1B", 512, 0.1, 730],
    ["60M", 128, 0.01, 43.02],
    ["60M", 128, 0.05, 44.04],
    ["60M", 96, 0.03, 41.03],
    ["60M", 160, 0.03, 46.03],
    ["130M", 256, 0.01, 94.85],
    ["130M", 256, 0.05, 98.24],
    ["130M", 224, 0.03, 90.94],
    ["130M", 288, 0.03, 102.15],
  ];
  for (const [model, rank, density, count] of printed) {
    const { values } = accounts({ ...PAPER_MODELS[model], rank, density })[PRETRAIN];
    assertAlmostEquals(values / 1e6, count, Number.isInteger(count) ? 0.5 : 0.01);
  }
});

Deno.test("Table 5's savings are those of float32 weights with int64 indices", () => {
  const largest = {
    width: 4096,
    feedForward: 11008,
    layers: 32,
    vocabulary: 32_000,
    rank: 1024,
    density: 0.05,
  };
  const sizes = [...Object.values(PAPER_MODELS).slice(1), largest];
  [0.14, 0.62, 2.52, 11.74].forEach((printed, i) => {
    const { full, [PRETRAIN]: { values, indices } } = accounts(sizes[i]);
    assertAlmostEquals((4 * (full.values - values) - 8 * indices) / 1e9, printed, 0.05);
  });
});

Deno.test("Figure 3: the printed bars give the quoted savings, and the meter agrees with the planner", async () => {
  const planned = await plannedPeaks(), last = planned.filter(({ method }) => method === "8-bit SLTrain");
  assertEquals(last.map(({ printedSaving }) => Math.round(100 * printedSaving)), [51, 58, 73]);
  for (const { saving } of last) assertGreater(saving, 0.5);
  const text = { ...TINY_DECODER.data, train: [{ text: "word ".repeat(60) }] };
  const peaks = await measuredPeaks(text, llamaSize(128, 1));
  for (const { peak, planned, method } of peaks) assertAlmostEquals(planned / peak, 1, 0.15, method);
  assertLess(peaks[3].peak, peaks[1].peak);
  assertLess(peaks[1].peak, peaks[0].peak);
});
