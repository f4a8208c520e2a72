import { assertAlmostEquals, assertEquals, assertLess, assertRejects, assertThrows } from "@std/assert";
import { norm, singularValues, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { evenSizes, quanta, type QuantaAdapter } from "../../lib/methods/baselines/quanta.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Pass } from "../../lib/models/site.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { appliedUpdate } from "../../lib/theory/shared/updates.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

function adapted(widths: number[], axisSizes: number[]) {
  const model = Chain.random(widths, 0), [layer] = model.layers;
  make(quanta, { axisSizes })(model, 0);
  const adapter = layer.adapters[0] as QuantaAdapter;
  for (const gate of adapter.gates) {
    gate.assign(noise(stream(1, gate.name), gate.shape, gate.shape[0] ** -0.5));
  }
  return { model, layer, adapter, [Symbol.dispose]: () => model[Symbol.dispose]() };
}

/** The gates applied to one basis vector, index by index. */
function reference(gates: Float32Array[], sizes: number[], basis: number) {
  const steps = sizes.map((_, axis) => sizes.slice(axis + 1).reduce((a, b) => a * b, 1)), left = [...gates];
  let x = Array.from({ length: steps[0] * sizes[0] }, (_, i) => +(i === basis));
  for (let high = sizes.length - 1; high > 0; high--) {
    for (let low = high - 1; low >= 0; low--) {
      const gate = left.shift()!, side = sizes[low] * sizes[high], given = x;
      x = given.map((_, i) => {
        const [a, b] = [low, high].map((axis) => Math.floor(i / steps[axis]) % sizes[axis]);
        let sum = 0;
        for (let j = 0; j < side; j++) {
          const from = i + (Math.floor(j / sizes[high]) - a) * steps[low] +
            (j % sizes[high] - b) * steps[high];
          sum += gate[(a * sizes[high] + b) * side + j] * given[from];
        }
        return sum;
      });
    }
  }
  return x;
}

testOnBackends(
  "QuanTA adds its gates' product less their start, on square, wide and tall layers",
  async () => {
    const cases = [[24, 24, [4, 3, 2]], [36, 20, [3, 2, 2, 3]], [10, 14, [4, 3]], [32, 32, [
      2,
      2,
      2,
      2,
      2,
    ]]] as const;
    for (const [inputs, outputs, sizes] of cases) {
      using it = adapted([inputs, outputs], [...sizes]);
      const [gates, starts] = await Promise.all(
        [it.adapter.gates, it.adapter.starts].map((all) =>
          Promise.all(all.map(({ tensor }) => tensor.data<"float32">()))
        ),
      );
      const expected = Float32Array.from(
        Array.from({ length: inputs }, (_, i) => {
          const [now, start] = [gates, starts].map((some) => reference(some, [...sizes], i));
          return Array.from({ length: outputs }, (_, j) => (now[j] ?? 0) - (start[j] ?? 0));
        }).flat(),
      );
      const merged = await valuesOf(() => tf.transpose(it.adapter.weightChange()));
      for (const found of [await appliedUpdate(it.layer, it.adapter), merged]) {
        assertLess(Math.sqrt(squaredDistance(found, expected)), 1e-5 * norm(expected), `${sizes}`);
      }
    }
  },
);

Deno.test("QuanTA's update has full rank, and each gate gets the gradient that finite differences give", async () => {
  using it = adapted([24, 24], [4, 3, 2]);
  const values = singularValues(await appliedUpdate(it.layer, it.adapter), 24);
  assertLess(1e-4 * values[0], values[23]);
  const problem = new Problem(it.model, it.model.examples(4, new Random(0)), it.adapter.gates);
  for (const [i, gradient] of (await problem.gradient()).entries()) {
    const length = norm(gradient), gate = it.adapter.gates[i];
    const [plus, minus] = await Promise.all([1e-2, -1e-2].map((step) => {
      const moved = () => tf.add(gate.tensor, tf.mul(tf.tensor(gradient, gate.shape), step / length));
      return problem.objective.loss(new Pass({ read: (p) => p === gate ? moved() : undefined }));
    }));
    assertAlmostEquals((plus - minus) / 2e-2 / length, 1, 1e-2);
  }
});

Deno.test("QuanTA starts at the pretrained model, learns, and trains only the gates of T", async () => {
  const run = await train({ ...TINY_MLP, method: "quanta", steps: 40, options: { learningRate: 1e-2 } });
  assertEquals(run.before, (await train({ ...TINY_MLP, method: "full", steps: 0 })).before);
  assertLess(run.after.loss, 0.8 * run.before.loss);
  assertEquals([...run.snapshot.trained.keys()].filter((name) => name.includes("starts")), []);
});

Deno.test("axes are even by default, and sizes that do not fit are refused with some that do", async () => {
  assertEquals([384, 576, 4096].map((width) => evenSizes(width, 4)), [
    [6, 4, 4, 4],
    [6, 6, 4, 4],
    [8, 8, 8, 8],
  ]);
  assertLess(evenSizes(11008, 4)[0], 21);
  assertEquals(resolveMethod("quanta", { axisSizes: "16, 8,4" }).values.axisSizes, [16, 8, 4]);
  for (const axisSizes of ["16", [4, 0], [4, 2.5], "4,,4", 4]) {
    assertThrows(() => resolveMethod("quanta", { axisSizes }), TunebookError, "expected a list of 2 to 8");
  }
  const settings = { ...TINY_MLP, method: "quanta", options: { axisSizes: [16, 8] } };
  await assertRejects(() => train(settings), TunebookError, '"axisSizes" to some such as 4,4');
});
