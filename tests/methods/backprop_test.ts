import { assertAlmostEquals, assertEquals, assertLess, assertThrows } from "@std/assert";
import { dot, norm, squaredDistance, transpose } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { stream } from "../../lib/gpu/noise.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { adamw } from "../../lib/methods/baselines/optimizers.ts";
import { BoraAdapter } from "../../lib/methods/bora/adapter.ts";
import { backprop } from "../../lib/methods/core/backprop.ts";
import { LazyNoise, LazyStored } from "../../lib/methods/core/lazy_tensor.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { shiftedPass } from "../../lib/methods/core/probe.ts";
import { State } from "../../lib/methods/core/state.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { loadModel } from "../../lib/models/load.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { adapterSpectrum, appliedUpdate, randomizeFactors } from "../../lib/theory/shared/updates.ts";
import { TINY_DECODER } from "../support/tiny.ts";

await useBackend("cpu");

async function adapted(method: string, options = {}) {
  const model = Chain.random([24, 12], 0), trainable = await resolveMethod(method, options).adapt(model, 0);
  const problem = new Problem(model, model.examples(5, new Random(0)), trainable), [layer] = model.layers;
  return { problem, layer, adapter: layer.adapters[0], [Symbol.dispose]: () => model[Symbol.dispose]() };
}

for (
  const [method, options] of [["lora", { rank: 2, alpha: 0.1 }], ["bora", {
    rank: 2,
    blocks: 4,
    alpha: 0.05,
  }]] as const
) {
  Deno.test(`${method} starts at the pretrained layer, where only B has a gradient`, async () => {
    using run = await adapted(method, options);
    assertEquals(norm(await appliedUpdate(run.layer, run.adapter)), 0);
    const gradients = await run.problem.gradient();
    const moving = run.problem.trainable.filter((_, i) => norm(gradients[i]) > 0).map(({ name }) => name);
    assertEquals(moving, [`layers.0.${method}_B.weight`]);
  });

  Deno.test(`${method}'s gradients match finite differences, and its merged weight its forward pass`, async () => {
    using run = await adapted(method, options);
    const { problem, layer, adapter } = run;
    randomizeFactors(adapter, 1);
    const gradients = await problem.gradient();
    for (const [i, parameter] of problem.trainable.entries()) {
      const z = new LazyNoise(parameter.shape, [{ stream: stream(2, parameter.name), weight: 1 }]);
      const at = (distance: number) => problem.objective.loss(shiftedPass([parameter], () => z, distance));
      const slope = (await at(5e-4) - await at(-5e-4)) / 1e-3;
      assertAlmostEquals(
        slope,
        dot(gradients[i], await valuesOf(() => z.dense())),
        0.02 * norm(gradients[i]),
        parameter.name,
      );
    }
    const merged = await valuesOf(() => adapter.weightChange!());
    assertLess(
      Math.sqrt(squaredDistance(transpose(merged, 12), await appliedUpdate(layer, adapter))),
      1e-6 * norm(merged),
    );
  });
}

Deno.test("BoRA has (m + n + b²)·r values, ignores the scale of σ, and refuses blocks that do not divide", async () => {
  using run = await adapted("bora", { rank: 2, blocks: 4 });
  const { problem, layer, adapter } = run, [sigma] = adapter.parameters!;
  assertEquals(countValues(problem.trainable), (12 + 24 + 16) * 2);
  randomizeFactors(adapter, 1);
  const before = await appliedUpdate(layer, adapter);
  sigma.assign(tf.tidy(() => tf.mul(sigma.tensor, 4)));
  assertEquals(await appliedUpdate(layer, adapter), before);
  assertThrows(() => new BoraAdapter(layer, { rank: 2, blocks: 5, alpha: 1 }, 0), TunebookError, "such as 4");
});

Deno.test("adapterSpectrum shows LoRA's rank r and BoRA's b·r", async () => {
  const rankOf = (values: number[]) => values.filter((value) => value > 1e-5).length;
  assertEquals(rankOf(await adapterSpectrum("lora", { rank: 3 })), 3);
  assertEquals(rankOf(await adapterSpectrum("bora", { rank: 3, blocks: 4 })), 12);
});

Deno.test("clipping scales the whole gradient to the limit", async () => {
  using model = Chain.random([6, 5, 4], 0);
  const problem = new Problem(model, model.examples(3, new Random(0)), model.parameters);
  const clipped = await problem.estimate(make(backprop, { clip: 0.01 }), 0);
  assertAlmostEquals(Math.hypot(...clipped.map(norm)), 0.01, 1e-8);
});

Deno.test("AdamW follows its published rule, with decoupled decay", async () => {
  using model = Chain.random([1, 1], 0);
  using state = new State();
  const [weight] = model.parameters, problem = new Problem(model, [], [weight]), rate = 0.1;
  let [expected] = await weight.tensor.data(), m = 0, v = 0;
  for (const [index, g] of [0.5, -2, 1].entries()) {
    const step = problem.step(0, { index, state, rate });
    tf.tidy(() =>
      make(adamw, { weightDecay: 0.2 }).update(weight, new LazyStored([1, 1], tf.tensor([[g]])), step)
    );
    m = 0.9 * m + 0.1 * g, v = 0.999 * v + 0.001 * g * g;
    expected = expected * (1 - rate * 0.2) -
      rate * m / (1 - 0.9 ** (index + 1)) / Math.sqrt(v / (1 - 0.999 ** (index + 1)));
    assertAlmostEquals((await weight.tensor.data())[0], expected, 1e-6);
  }
});

Deno.test("targets are named by role or by the end of a name, and one typo is an error", async () => {
  using model = await loadModel("random", TINY_DECODER.data, TINY_DECODER.modelOptions);
  const roles = (...targets: string[]) => targetLayers(model, targets).map(({ role }) => role);
  assertEquals(roles("default"), ["query", "value"]);
  assertEquals(roles("k_proj", "down"), ["key", "down"]);
  assertThrows(
    () => roles("query", "vlaue"),
    TunebookError,
    'Unknown target layer "vlaue": did you mean "value"?',
  );
});
