import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
} from "@std/assert";
import { norm, squaredDistance } from "../../lib/base/algebra.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { BLOCK, CODES, QuantizedAdam, quantizedShapes } from "../../lib/gpu/ops/quantized.ts";
import { withGradient } from "../../lib/gpu/tape.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { iteratedVectors, leadingVectors } from "../../lib/methods/baselines/galore.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { train } from "../../lib/train/train.ts";
import { scratch } from "../saving/support.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const ATTRS = { beta1: 0.9, beta2: 0.99, keep: 0.95, rate: 0.1, correction: 2, epsilon: 1e-8 };

Deno.test("each 8-bit code has 256 rising levels with 0 and 1 among them", () => {
  for (const { levels } of CODES) {
    assertEquals([levels.length, levels.includes(0), levels[255]], [256, true, 1]);
    assert(levels.every((level, i) => i === 0 || level > levels[i - 1]));
  }
});

async function assertNearestLevels() {
  const size = 2 * BLOCK + 37, random = new Random(0), shapes = quantizedShapes(size);
  let held: Tensor[] = [tf.ones([size]), tf.zeros(shapes.words, "int32"), tf.zeros(shapes.scales)];
  let [weights, ...moments] = [1, 0, 0].map((value) => new Float32Array(size).fill(value));
  for (let step = 0; step < 3; step++) {
    // Sizes over six decades, and one block that has no gradient at first.
    const g = weights.map((_, i) =>
      step === 0 && i < BLOCK ? 0 : random.normal() * 10 ** (-6 * random.uniform())
    );
    const [weight, words, scales] = held, gradient = tf.tensor(g);
    held = QuantizedAdam({ weight, words, scales, gradient }, ATTRS);
    tf.dispose([weight, words, scales, gradient]);
    const [found, packed, sizes] = await Promise.all(held.map((tensor) => tensor.data()));
    const bytes = new Uint8Array(Int32Array.from(packed).buffer);
    const exact = [
      moments[0].map((m, i) => 0.9 * m + 0.1 * g[i]),
      moments[1].map((v, i) => 0.99 * v + 0.01 * g[i] ** 2),
    ];
    weights.forEach((w, i) =>
      assertAlmostEquals(found[i], 0.95 * w - 0.1 * exact[0][i] / (2 * Math.sqrt(exact[1][i]) + 1e-8), 1e-5)
    );
    weights = Float32Array.from(found);
    moments = CODES.map(({ levels }, which) =>
      exact[which].map((value, i) => {
        const block = Math.floor(i / BLOCK), scale = sizes[3 * which + block];
        const most = Math.max(...exact[which].subarray(BLOCK * block, BLOCK * (block + 1)).map(Math.abs));
        assertAlmostEquals(scale, most, 1e-5 * most);
        const allowed = which === 1 && value > 0 ? levels.subarray(1) : levels, share = value / (scale || 1);
        const level = levels[bytes[3 * BLOCK * which + i]];
        const least = allowed.reduce((least, other) => Math.min(least, Math.abs(other - share)), 1);
        assertAlmostEquals(Math.abs(level - share), least, 1e-4 * Math.abs(share) + 1e-12);
        return level * scale;
      })
    );
  }
  tf.dispose(held);
}

testOnBackends("8-bit Adam steps from the stored levels, and stores the nearest ones", assertNearestLevels);

Deno.test("8-bit Adam does the same in stock operations", async () => {
  const backend = tf.getBackend(), kernel = tf.getKernel(QuantizedAdam.kernelName, backend);
  tf.unregisterKernel(kernel.kernelName, backend);
  try {
    await assertNearestLevels();
  } finally {
    tf.registerKernel(kernel);
  }
});

Deno.test("8-bit Adam follows Adam closely in a quarter of the state, and is Adam on small tensors", async () => {
  const run = (method: string, options = {}) =>
    train({
      ...TINY_MLP,
      method,
      steps: 60,
      evaluateEvery: 0,
      options: { learningRate: 1e-2, weightDecay: 0.1, ...options },
    });
  const [exact, rounded] = [await run("adamw"), await run("adamw-8bit", { quantizeFrom: 256 })];
  assertEquals(bitsOf(await run("adamw-8bit")), bitsOf(exact));
  assertEquals(exact.memory.state - rounded.memory.state, 8 * 256 - 2 * (256 + 4));
  for (const [name, { values }] of exact.snapshot.trained) {
    const distance = Math.sqrt(
      squaredDistance(rounded.snapshot.trained.get(name)!.values as Float32Array, values as Float32Array),
    );
    assertGreater(distance, 0);
    assertLess(distance, 0.05 * norm(values as Float32Array), name);
  }
});

Deno.test("8-bit moments are saved, and a run resumes from them bit for bit", async () => {
  using folder = scratch();
  const method = "galore+adamw-8bit+per-layer", options = { batchSize: 3, quantizeFrom: 1, refreshEvery: 3 };
  const settings = { ...TINY_DECODER, method, options, steps: 4 }, stop = new AbortController();
  const stopped = await train({ ...settings, out: folder.root }, {
    signal: stop.signal,
    onProgress: ({ history }) => void (history.length === 2 && stop.abort()),
  });
  assertEquals(stopped.history.length, 2);
  assert([...stopped.snapshot.state.values()].some(({ values }) => values instanceof Int32Array));
  const resumed = await train({ resume: folder.root, data: settings.data });
  assertEquals(bitsOf(resumed), bitsOf(await train(settings)));
});

Deno.test("per-layer updates take the steps of backpropagation, also with a tied table or a clipped gradient", async () => {
  const cases = [
    ["full", {}, false],
    ["full", {}, true],
    ["full", { clip: 0.1 }, true],
    ["sltrain-pretrain+adamw-8bit", {}, false],
    ["lorada+neat", { dropout: 0.1 }, false],
    ["relora", { restartEvery: 2 }, false],
    ["galore", { subspace: "iterated", refreshEvery: 2 }, false],
  ] as const;
  for (const [method, options, tie_word_embeddings] of cases) {
    const modelOptions = { config: { ...TINY_DECODER.modelOptions.config, tie_word_embeddings } };
    const settings = { ...TINY_DECODER, modelOptions, steps: 3, options: { batchSize: 3, ...options } };
    const [usual, spent] = [
      await train({ ...settings, method }),
      await train({ ...settings, method: `${method}+per-layer` }),
    ];
    assertEquals(spent.backwardPasses, "clip" in options ? 6 : 3);
    if ("clip" in options) assertAlmostEquals(spent.after.loss, usual.after.loss, 1e-5);
    else assertEquals(spent.snapshot.trained, usual.snapshot.trained, method);
    for (const [name, { values }] of usual.snapshot.state) {
      const [ours, theirs] = [spent.snapshot.state.get(name)!.values, values] as Float32Array[];
      assert(Math.sqrt(squaredDistance(ours, theirs)) <= 1e-4 * norm(theirs), name);
    }
  }
});

Deno.test("with checkGradients, a gradient that is not finite moves no weight", async () => {
  const tensors = tf.memory().numTensors;
  {
    using model = Chain.random([4, 4, 4], 0);
    model.layers[0].adapters.push({
      apply(_pass, input, _rows, base) {
        const x = base(input);
        return withGradient({ x }, () => x.clone(), () => ({ backward: (dy) => ({ x: tf.mul(dy, NaN) }) }));
      },
    });
    const { estimate, optimizer } = resolveMethod("per-layer+sgd", { checkGradients: true });
    const read = () => Promise.all(model.parameters.map(({ tensor }) => tensor.data())),
      before = await read();
    const step = new Problem(model, model.examples(2, new Random(0)), model.parameters).step(0, { rate: 1 });
    await assertRejects(() => descend(step, estimate, optimizer), DivergedError, "gradient's norm");
    assertEquals(await read(), before);
  }
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("each saving lowers the metered peak, by what the planner says", async () => {
  const config = { hidden_size: 96, intermediate_size: 192, num_hidden_layers: 4 }, peaks: number[] = [];
  const data = { ...TINY_DECODER.data, train: [{ text: "sixteen letters" }], test: [{ text: "a" }] };
  for (const method of ["full", "adamw-8bit", "adamw-8bit+per-layer", "galore+adamw-8bit+per-layer"]) {
    const settings = { model: "random", modelOptions: { config }, method };
    const options = { batchSize: 1, ...method !== "full" && { quantizeFrom: 1024 } };
    const run = await train({ ...settings, data, options, steps: 2, evaluateEvery: 0 });
    const [plan] = await planMemory({ ...settings, options, tokens: 16 });
    assertEquals(plan.memory.state, run.memory.state, method);
    assertAlmostEquals(plan.peakBytes / run.peakBytes, 1, 0.15, method);
    peaks.push(run.peakBytes / run.memory.weights);
  }
  // In copies of the weights: themselves, gradients and two moments; moments of a quarter each; no gradients.
  [4, 2.5, 1.5].forEach((copies, i) => assertAlmostEquals(peaks[i], copies + 0.2, 0.25));
  assertLess(peaks[3], peaks[2] - 0.15);
});

Deno.test("GaLore's iterated subspace is orthonormal and holds nearly all that the exact one does", async () => {
  const decaying = tf.tidy(() => tf.mul(noise(stream(0, "g"), [40, 24]), tf.pow(0.8, tf.range(0, 24))));
  const flat = tf.ones([24, 40]), zero = tf.zeros([24, 40]);
  for (const gradient of [decaying, flat, zero]) {
    const bases = [iteratedVectors(gradient, 6, stream(0, "start")), await leadingVectors(gradient, 6)];
    const [[ours], [best]] = await Promise.all(
      bases.map((basis) => valuesOf(() => tf.norm(tf.matMul(gradient, basis, gradient !== decaying)))),
    );
    assertAlmostEquals(ours, best, 0.02 * best);
    assertLess(norm(await valuesOf(() => tf.sub(tf.matMul(bases[0], bases[0], true), tf.eye(6)))), 1e-4);
    tf.dispose([gradient, ...bases]);
  }
});
