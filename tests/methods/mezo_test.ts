import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { cosine, dot, norm, singularValues, type Values } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { subspaceSampler } from "../../lib/methods/core/directions.ts";
import { checkResolved } from "../../lib/methods/core/probe.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { fromLoss } from "../../lib/models/own/loss.ts";
import { Parameter } from "../../lib/models/parameter.ts";
import { logChiSquareTail } from "../../lib/theory/mezo/chi_square.ts";
import { train, TrainingError } from "../../lib/train/train.ts";
import { kShot } from "../../notebooks/support/mezo.ts";
import { adapterSizes, mezoFigures } from "../../notebooks/support/mezo_printed.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import {
  assertNear,
  direction,
  estimatorOf,
  scripted,
  spareCopies,
  threeTensors,
  weightsOf,
} from "./seeded_support.ts";

await useBackend("cpu");

const scaled = (z: Values, factor: number) => z.map((value) => value * factor);

Deno.test("MeZO reads two losses at ±εz, needs no gradient, and gives equal-shaped tensors their own noise", async () => {
  using surface = threeTensors();
  const { loss, points } = scripted([0.7, 0.3]), z = direction(5);
  assertNear(await surface.estimate(estimatorOf("mezo", { epsilon: 0.1 }), loss, 5), scaled(z, 2));
  assertEquals(points.length, 2);
  assertNear(points[0], scaled(z, 0.1));
  assertEquals(points[1], scaled(points[0], -1));
  assertLess(Math.abs(cosine(points[0].subarray(0, 8), points[0].subarray(8, 16))), 0.9);
});

Deno.test("each variant weights its directions as defined", async () => {
  const cases: [object, number[], number[]][] = [
    [{ directions: 2 }, [5, 1, 0, 8], [1, -2]],
    [{ directions: 2, difference: "forward" }, [1, 5, 0], [2, -0.5]],
    [{ directions: 2, difference: "one-point" }, [1, 5, 0], [2, -2.5]],
    [{ directions: 2, slope: "sign" }, [5, 1, 0, 8], [0.5, -0.5]],
  ];
  for (const [options, losses, [a, b]] of cases) {
    using surface = threeTensors();
    const { loss, points } = scripted(losses), second = direction("5/1");
    const estimate = await surface.estimate(estimatorOf("mezo", { epsilon: 1, ...options }), loss, 5);
    assertNear(estimate, direction(5).map((z, i) => a * z + b * second[i]));
    assertEquals(points.length, losses.length);
  }
});

Deno.test("a direction on the sphere has length √d over all tensors together", async () => {
  using surface = threeTensors();
  const { loss, points } = scripted([1, 0]);
  await surface.estimate(estimatorOf("mezo", { epsilon: 1, distribution: "sphere" }), loss, 5);
  assertNear(points[0], scaled(direction(5), Math.sqrt(24) / norm(direction(5))));
});

Deno.test("the conservative step is the best of going, turning back and staying", async () => {
  for (const [tried, factor] of [[[5, 4, 6], -1], [[5, 6, 4], 1], [[5, 6, 7], 0]] as const) {
    using surface = threeTensors();
    const { loss, points } = scripted([3, 1, ...tried]);
    const point = await surface.descend(estimatorOf("mezo-conservative", { epsilon: 1 }), loss, 5, 0.5);
    assertNear(points[3], scaled(direction(5), -0.5));
    assertNear(point, scaled(direction(5), 0.5 * factor));
  }
  assertThrows(() => resolveMethod("mezo-conservative+adamw"), TunebookError, "plain step");
});

const STATEFUL: [string, object, number][] = [
  ["mezo", { difference: "one-point", learningRate: 1e-6 }, 1 + 4],
  ["mezo", { directions: 4, directionSchedule: "linear" }, 2 * (1 + 2 + 3 + 4)],
  ["mezo", { rescale: "gradients", rescaleSteps: 3 }, 2 * 4 + 2 * 2 * 4],
  ["mezo", { rescale: "weights", microBatch: 6 }, 2 * 3 * 4],
  ["subzero", { subspaceRank: 2, subspaceSteps: 3 }, 2 * 4],
  ["guided-zo", { keepBest: true }, 6 * 4],
];
Deno.test("variants make the passes they should, and resume to the same bits", async () => {
  for (const [method, options, passes] of STATEFUL) {
    const settings = { ...TINY_MLP, method, steps: 4, options: { ...options } }, stop = new AbortController();
    const whole = await train(settings);
    const first = await train(settings, {
      signal: stop.signal,
      onProgress: ({ history }) => history.length === 2 ? stop.abort() : undefined,
    });
    assertEquals(weightsOf(await train({ resume: first })), weightsOf(whole));
    assertEquals([whole.forwardPasses, whole.backwardPasses], [passes, 0]);
  }
});

const trained = async (method: string, options: object, steps = 6) =>
  weightsOf(
    await train({ ...TINY_MLP, method, steps, options: { learningRate: 1e-2, epsilon: 0.05, ...options } }),
  );

Deno.test("micro-batches give the whole batch's step", async () =>
  assertNear(await trained("mezo", { microBatch: 5 }), await trained("mezo", {})));

Deno.test("momentum and Adam rebuilt from seeds match the stored ones, until the window ends", async () => {
  assertNear(await trained("replay-momentum", {}), await trained("mezo+momentum", {}), 1e-4);
  assertNear(await trained("replay-adam", {}), await trained("mezo+adamw", {}), 1e-4);
  assertNear(await trained("replay-momentum", { window: 1 }), await trained("mezo", {}));
  assertThrows(() => resolveMethod("agzo+replay-adam"), TunebookError, "drawn again from seeds");
});

Deno.test("the sign step moves every value by the rate, against MeZO's estimate", async () => {
  const [start, plain, sign] = [
    await trained("mezo", {}, 0),
    await trained("mezo", {}, 1),
    await trained("mezo+sign", {}, 1),
  ];
  assertNear(sign, start.map((value, i) => value + 1e-2 * Math.sign(plain[i] - value)));
});

Deno.test("memory beyond the weights is flat in depth and directions, and Adam's is its moments", async () => {
  for (
    const [method, options] of [["mezo", {}], ["mezo", { directions: 4, distribution: "sphere" }], [
      "replay-momentum",
      {},
    ]] as const
  ) {
    // One shifted tensor and the activations; a stored direction would add a copy for each layer.
    for (const depth of [2, 8]) assertLess(await spareCopies(method, depth, options), 2);
  }
  assertAlmostEquals(await spareCopies("replay-adam", 8), await spareCopies("replay-adam", 2), 0.5);
  assertGreater(await spareCopies("mezo+adamw", 8), 14);
});

Deno.test("1,000 steps at a rate of zero leave the weights bit-identical", async () =>
  assertEquals(await trained("mezo", { learningRate: 0, batchSize: 1 }, 1000), await trained("mezo", {}, 0)));

Deno.test("a loss that throws or is NaN on the second probe leaves the weights bit-identical", async () => {
  for (const method of ["mezo", "guided-zo", "mezo-conservative"]) {
    for (
      const fail of [() => NaN, () => {
        throw new Error("broken");
      }]
    ) {
      using surface = threeTensors();
      let calls = 0;
      await assertRejects(() =>
        surface.descend(estimatorOf(method), () => ++calls === 2 ? fail() : calls, 0, 1)
      );
      assertEquals(await surface.model.point(), new Float32Array(24));
    }
  }
});

Deno.test("a run replays from its seeds and slopes to the same bits, with no data", async () => {
  const options = {
    trajectory: true,
    directions: 2,
    distribution: "sphere",
    weightDecay: 0.1,
    decay: "linear",
  };
  const run = await train({ ...TINY_MLP, method: "mezo+adamw", steps: 5, options });
  assertEquals((run.snapshot.stateValues.trajectory as unknown[][]).flat().length, 10);
  const replayed = async (steps?: number) => {
    using model = await run.replay({ steps });
    const values = await Promise.all(model.parameters.map(({ tensor }) => tensor.data()));
    return values.flatMap((part) => [...part]);
  };
  const stop = new AbortController();
  const early = await train({ ...TINY_MLP, method: "mezo+adamw", steps: 5, options }, {
    signal: stop.signal,
    onStep: ({ step }) => step === 2 && stop.abort(),
  });
  run.config.data = { ...run.config.data, train: [], test: [] };
  assertEquals(await replayed(), weightsOf(run));
  assertEquals(await replayed(2), weightsOf(early));
  await assertRejects(() => replayed(6), TunebookError, "at most 5");
  const longer = await train({ resume: early, steps: 8 });
  await assertRejects(() => longer.replay(), TunebookError, "how its learning rate fell");
  const plain = await train({ ...TINY_MLP, method: "mezo", steps: 1 });
  await assertRejects(() => plain.replay(), TunebookError, '"trajectory"');
});

Deno.test("MeZO starts from the zero-shot model, and held-out examples never decide a step", async () => {
  const settings = { ...TINY_DECODER, steps: 2 }, run = await train({ ...settings, method: "mezo+lora" });
  assertEquals(run.before, (await train({ ...settings, method: "full", steps: 0 })).before);
  const data = { ...settings.data, test: [{ text: "other words" }] };
  assertEquals(weightsOf(await train({ ...settings, data, method: "mezo+lora" })), weightsOf(run));
});

Deno.test("the k-shot splits have k of each class, and are disjoint", () => {
  const { model, data } = TINY_MLP, rest = { ...data, train: data.train.slice(64) };
  const few = kShot({
    model,
    data: rest,
    validation: { ...rest, test: data.train.slice(0, 64) },
    description: "",
  }, 4);
  const splits = [few.data.train, few.validation.test];
  assertEquals(splits.map((split) => split.map(({ label }) => label).sort().join("")), [
    "00001111",
    "00001111",
  ]);
  assertEquals(new Set([...splits.flat(), ...few.data.test]).size, 16 + data.test.length);
});

Deno.test("SubZero's directions have rank r and dense noise's length, and keep their subspace for a while", () => {
  using surface = threeTensors();
  const matrix = new Parameter("w", tf.zeros([40, 30]), "backbone"), step = surface.step(() => 0, 0);
  const drawn = [0, 1, 2].map((index) =>
    tf.tidy(() => {
      const sampler = subspaceSampler({ ...step, index, seed: index }, {
        subspaceRank: 10,
        subspaceSteps: 2,
      });
      return sampler([{ seed: `${index}`, weight: 1 }])(matrix).dense().dataSync<"float32">();
    })
  );
  matrix.dispose();
  const rankWith = (other: Values) =>
    singularValues(drawn[0].map((value, i) => value + other[i]), 40).filter((value) => value > 1e-3).length;
  assertEquals(drawn.map(rankWith), [10, 10, 20]);
  assertAlmostEquals(dot(drawn[0], drawn[0]) / 1200, 1, 5 * Math.sqrt(2 / 100));
});

Deno.test("a probe too small for float32 names the setting, with no weight changed", async () => {
  for (const method of ["mezo", "guided-zo"]) {
    const error = await assertRejects(
      () => train({ ...TINY_MLP, method, options: { epsilon: 1e-9 } }),
      TrainingError,
      'raise "epsilon"',
    );
    assertEquals(weightsOf(error.run), await trained("mezo", {}, 0));
  }
});

Deno.test("flat batches, a converged run and a piecewise-constant objective are no small probe", async () => {
  using surface = threeTensors();
  const step = surface.step(() => 0, 0), flat = Float32Array.of(0.7, 1.3);
  for (const index of [0, 0, 0, 0, 0, 0, 1]) assert(!checkResolved({ ...step, index }, flat, flat));
  assert(checkResolved({ ...step, index: 2 }, flat, Float32Array.of(0.7, 1.31)));
  for (let index = 3; index < 20; index++) assert(checkResolved({ ...step, index }, flat, flat));

  const settings = { ...TINY_MLP, method: "mezo", steps: 10 };
  assertEquals((await train({ ...settings, options: { objective: "accuracy", epsilon: 1e-9 } })).steps, 10);
  const w = tf.ones([4]),
    model = fromLoss({ w }, ({ w }) => tf.mean(tf.cast(tf.greater(w, [0, 2, 2, 2]), "float32")));
  assertEquals((await train({ ...settings, model })).steps, 10);
  w.dispose();
});

Deno.test("the chi-square tail matches its closed forms", () => {
  for (const x of [0.1, 3, 4.1, 50, 5000]) {
    assertAlmostEquals(logChiSquareTail(2, x), -x / 2, 1e-9);
    assertAlmostEquals(logChiSquareTail(4, x), Math.log1p(x / 2) - x / 2, 1e-9);
  }
  assertAlmostEquals(Math.exp(logChiSquareTail(1, 1.959963984540054 ** 2)), 0.05, 1e-12);
});

Deno.test("the paper's sizes and counts follow from its numbers, for the best variant", async () => {
  assertEquals(
    mezoFigures().filter(({ printed, recomputed }) => printed !== recomputed).map(({ recomputed }) =>
      recomputed
    ),
    [4],
  );
  assertEquals(adapterSizes(64, 9216), { lora: 18_874_368, prefix: 5_898_240 });
  const modelOptions = { config: { model_type: "opt", hidden_size: 16, num_hidden_layers: 3, ffn_dim: 16 } };
  for (const [adapter, size] of Object.entries(adapterSizes(3, 16))) {
    assertEquals(
      (await train({ ...TINY_DECODER, modelOptions, method: `mezo+${adapter}`, steps: 0 })).trainable,
      size,
    );
  }
});
