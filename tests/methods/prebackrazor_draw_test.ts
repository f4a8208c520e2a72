/** How PreBackRazor draws its columns or tensors, and how the bandit learns to. */
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
} from "@std/assert";
import { dot, relativeError } from "../../lib/base/algebra.ts";
import { Random } from "../../lib/base/random.ts";
import { SIGMAS } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import { State } from "../../lib/methods/core/state.ts";
import { updateProbabilities } from "../../lib/methods/prebackrazor/bandit.ts";
import { draw, PROBABILITIES } from "../../lib/methods/prebackrazor/draw.ts";
import type { PreBackRazorOptions } from "../../lib/methods/prebackrazor/options.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { randomLinear } from "../../lib/models/mlp.ts";
import { gaussian, Stack } from "../../lib/theory/prebackrazor/stack.ts";
import { train } from "../../lib/train/train.ts";
import { bitsOf, TINY_DECODER } from "../support/tiny.ts";
import { estimated, joined, layerOn, ROWS, savedBytes, transformer, WIDTH } from "./prebackrazor_support.ts";

await useBackend("cpu");

const LEARNING = { sparsity: 0.5, lossShift: true, banditRate: 10 };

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
