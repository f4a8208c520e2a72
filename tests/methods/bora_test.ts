import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
} from "@std/assert";
import {
  cosine,
  dot,
  multiply,
  norm,
  relativeError,
  singularValues,
  transpose,
} from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { Tape } from "../../lib/gpu/tape.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { DIAGONAL_RMS } from "../../lib/methods/bora/controls.ts";
import { dropout } from "../../lib/methods/core/dropout.ts";
import { recordingPass } from "../../lib/methods/core/recording.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { rowPerExample } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { updateOf } from "../../lib/theory/bora/loaded.ts";
import { cheapestBlocks } from "../../lib/theory/bora/optimal_blocks.ts";
import { blockUpdate, diagonalsOf, drawFactors, sized } from "../../lib/theory/bora/reference.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { appliedUpdate, randomizeFactors } from "../../lib/theory/shared/updates.ts";
import { train } from "../../lib/train/train.ts";
import { updateSpectrum } from "../../notebooks/support/bora.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

/** One layer with an adapter whose factors are Gaussian. */
async function adapted(method: string, options: Record<string, unknown>, outputs = 24, inputs = 16) {
  const model = Chain.random([inputs, outputs], 0),
    trainable = await resolveMethod(method, options).adapt(model, 0);
  const [layer] = model.layers, [adapter] = layer.adapters;
  randomizeFactors(adapter, 1);
  return { model, trainable, layer, adapter, [Symbol.dispose]: () => model[Symbol.dispose]() };
}

const random = new Random(0, "bora tests");
const drawn = drawFactors(sized(24, 16, 2, 4), () => random.normal(), () => random.normal()),
  sigma = drawn.diagonals;

/** The bytes that a recorded pass keeps, and the most that it and its backward pass hold. */
async function passBytes(options: Record<string, unknown>, side: number, rows: number) {
  using bora = await adapted("bora", options, side, side);
  using tape = new Tape();
  const x = noise(stream(0, "x"), [rows, side]),
    pass = recordingPass(tape, new Set(bora.trainable), () => {});
  const before = liveBytes();
  using meter = new PeakMeter();
  const y = tape.record(() => pass.run(bora.layer, x, rowPerExample(rows))),
    saved = liveBytes() - before - 4 * y.size;
  tape.backward(y, x);
  tf.dispose([x, y]);
  return { saved, peak: meter.peakBytes };
}

Deno.test("a training pass of BoRA makes no tensor as large as ΔW or B′", async () => {
  assertLess((await passBytes({ rank: 4, blocks: 16 }, 512, 2)).peak, 4 * 512 * 16 * 4);
});

Deno.test("what BoRA saves for each token grows as b·r, and not as b²·r", async () => {
  const perToken = async (blocks: number) =>
    ((await passBytes({ rank: 2, blocks }, 32, 20)).saved -
      (await passBytes({ rank: 2, blocks }, 32, 10)).saved) / 10 / 4;
  const [four, eight, sixteen] = [await perToken(4), await perToken(8), await perToken(16)];
  assertEquals(sixteen - eight, 2 * (eight - four));
  assert(eight > four && eight - four <= 2 * 4 * 2); // u and v
});

Deno.test("BoRA has (m + n + b²)·r values, and as many multiply-adds for each token", async () => {
  using bora = await adapted("bora", { rank: 2, blocks: 4 });
  const expected = (24 + 16 + 4 ** 2) * 2, rows = 5;
  assertEquals(countValues(bora.trainable), expected);
  const { kernels } = await tf.profile(() =>
    tf.tidy(() =>
      void bora.adapter.apply(
        new Pass(),
        tf.ones([rows, 16]),
        rowPerExample(rows),
        () => tf.zeros([rows, 24]),
      )
    )
  );
  // The axis of each product's second operand that is summed over.
  const depthAxis: Record<string, number> = { TunebookLinear: -1, TunebookDiagonalProduct: 1 };
  const products = kernels.filter(({ name }) => name in depthAxis).map((
    { name, inputShapes, outputShapes },
  ) => tf.util.sizeFromShape(outputShapes[0]) * inputShapes[1].at(depthAxis[name])!);
  assertEquals(products.reduce((sum, count) => sum + count), rows * expected);
});

Deno.test("the rank is b·r for BoRA and MELoRA and r for LoRA, and the quick spectrum is the whole one", async () => {
  for (
    const [method, options, rank] of [["bora", { blocks: 4 }, 8], ["melora", {}, 8], ["lora", {}, 2]] as const
  ) {
    using one = await adapted(method, { rank: 2, ...options });
    const values = singularValues(await appliedUpdate(one.layer, one.adapter), 16);
    assertEquals(values.filter((value) => value > 1e-5 * values[0]).length, rank);
    (await updateSpectrum(one.layer, one.adapter)).forEach((value, i) =>
      assertAlmostEquals(value, values[i], 1e-5 * values[0])
    );
  }
});

Deno.test("the first step moves only B, and the second moves A and σ too", async () => {
  const after = async (steps: number) =>
    (await train({ ...TINY_MLP, method: "bora", steps, options: { blocks: 2 } })).snapshot.trained;
  const [start, first, second] = [await after(0), await after(1), await after(2)];
  for (const [name, tensor] of start) {
    (name.includes("bora_B") ? assertNotEquals : assertEquals)(first.get(name), tensor, name);
    assertNotEquals(second.get(name), tensor, name);
  }
});

Deno.test("A starts within ±1/√n, as LoRA's does whatever the blocks, and σ within ±1/√(b·r)", async () => {
  const { snapshot } = await train({
    ...TINY_MLP,
    method: "bora",
    steps: 0,
    options: { blocks: 2, rank: 32 },
  });
  for (const [part, fanIn] of [["bora_A", 16], ["bora_sigma", 2 * 32]] as const) {
    const values = [...snapshot.trained].flatMap(([name, { values }]) =>
      name.includes(part) ? [...values] : []
    );
    assertAlmostEquals(Math.max(...values.map(Math.abs)) * Math.sqrt(fanIn), 0.95, 0.05, part);
  }
});

Deno.test("the norm puts energy beyond the first r directions, which No-Norm hardly does", async () => {
  const beyond = async (diagonals: string) => {
    using bora = await adapted("bora", { diagonals }, 384, 384);
    const squares = (await updateSpectrum(bora.layer, bora.adapter)).map((value) => value ** 2);
    return squares.slice(8).reduce((a, b) => a + b) / squares.reduce((a, b) => a + b);
  };
  assertAlmostEquals(await beyond("full"), 0.41, 0.05);
  assertAlmostEquals(await beyond("no-norm"), 0.002, 0.001);
});

testOnBackends(
  "each form of the diagonals is applied and merged as its equation says, on a layer that is not square",
  async () => {
    const full = diagonalsOf(sigma),
      forms = { full, "no-exp": full.map(Math.log), "no-norm": sigma.map(Math.exp) };
    for (const [form, diagonals] of Object.entries(forms)) {
      const found = await updateOf("bora", { blocks: 4, diagonals: form }, drawn, sigma);
      for (const update of Object.values(found)) {
        assertLess(relativeError(update, blockUpdate({ ...drawn, diagonals })), 1e-5, form);
      }
    }
  },
);

Deno.test("scaling all of σ changes nothing, scaling one block does, and σ = 0 is finite", async () => {
  const update = async (values: typeof sigma) =>
    (await updateOf("bora", { blocks: 4 }, drawn, values)).applied;
  const plain = await update(sigma);
  assertLess(relativeError(await update(sigma.map((x) => 7 * x)), plain), 1e-5);
  assertGreater(relativeError(await update(sigma.map((x, i) => i < 2 ? 7 * x : x)), plain), 0.05);
  assert((await update(sigma.map(() => 0))).every(Number.isFinite));
});

Deno.test("σ's gradient goes through its mean: it matches finite differences and is orthogonal to σ", async () => {
  using bora = await adapted("bora", { rank: 2, blocks: 2, alpha: 0.05 });
  const [parameter] = bora.adapter.parameters!, start = await valuesOf(() => parameter.tensor.clone());
  const problem = new Problem(bora.model, bora.model.examples(4, random), [parameter]),
    [gradient] = await problem.gradient();
  assertAlmostEquals(cosine(gradient, start), 0, 1e-4);
  const differences = new Float64Array(start.length), h = 1e-3;
  for (const i of start.keys()) {
    for (const sign of [1, -1]) {
      parameter.assign(tf.tensor(start.with(i, start[i] + sign * h), parameter.shape));
      differences[i] += sign * await problem.objective.loss() / (2 * h);
    }
  }
  assertLess(relativeError(gradient, differences), 0.02);
});

Deno.test("A and B get the gradients that finite differences give, through diagonals that are not symmetric", async () => {
  using bora = await adapted("bora", { rank: 2, blocks: 4, alpha: 0.05 });
  const factors = bora.trainable.filter(({ name }) => !name.includes("sigma"));
  const problem = new Problem(bora.model, bora.model.examples(4, new Random(0)), factors);
  for (const [i, gradient] of (await problem.gradient()).entries()) {
    const length = norm(gradient);
    const moved = (step: number) =>
      new Pass({
        read: (p) =>
          p === factors[i]
            ? tf.add(p.tensor, tf.mul(tf.tensor(gradient, p.shape), step / length))
            : undefined,
      });
    const slope = (await problem.objective.loss(moved(1e-2)) - await problem.objective.loss(moved(-1e-2))) /
      2e-2;
    assertAlmostEquals(slope / length, 1, 1e-2, factors[i].name);
  }
});

Deno.test("the controls match BoRA's count and the size of its update", async () => {
  const measure = async (method: string) => {
    using one = await adapted(method, {}, 384, 384);
    return {
      count: countValues(one.trainable),
      size: norm(await valuesOf(() => one.adapter.weightChange!())),
    };
  };
  const [bora, lora] = [await measure("bora"), await measure("lora")];
  assertEquals([bora.count, (await measure("lora-matched")).count], [8192, 11 * 768]);
  assertAlmostEquals(DIAGONAL_RMS, 2.61, 0.005);
  assertAlmostEquals((await measure("lora-scaled")).size / lora.size, DIAGONAL_RMS, 1e-4);
  assertAlmostEquals(bora.size / lora.size, DIAGONAL_RMS, 0.2);
});

Deno.test("the cheapest numbers of blocks are those of §3.3, and ⌊√n⌋ costs 6 to 7% more", () => {
  const sums = [768, 1152, 1536, 8192];
  assertEquals(sums.map(cheapestBlocks), [28, 34, 39, 91]);
  for (const sides of sums) {
    const cost = (b: number) => sides / b + b;
    assertAlmostEquals(cost(Math.floor(Math.sqrt(sides / 2))) / cost(cheapestBlocks(sides)), 1.067, 0.008);
  }
});

Deno.test("DoRA starts at the base, and each row of its weight has the trained length along W + BA", async () => {
  const [dora, lora] = [
    await train({ ...TINY_MLP, method: "dora", steps: 0 }),
    await train({ ...TINY_MLP, method: "lora", steps: 0 }),
  ];
  assertAlmostEquals(dora.before.loss, lora.before.loss, 1e-6);
  using one = await adapted("dora", { rank: 2, alpha: 1 });
  one.adapter.parameters![0].assign(tf.range(1, 25));
  const [w, , a, b] = await Promise.all(one.model.parameters.map(({ tensor }) => tensor.data<"float32">()));
  const direction = multiply(b, a, 2).map((x, i) => w[i] + x / 2);
  const expected = direction.map((x, i) =>
    (1 + (i >> 4)) * x / norm(direction.subarray(i & ~15, (i & ~15) + 16))
  );
  const applied = await valuesOf(() => new Pass().run(one.layer, tf.eye(16), rowPerExample(16)));
  assertLess(relativeError(transpose(applied, 16), expected), 1e-5);
});

Deno.test("HydraLoRA mixes its B matrices by the router's softmax", async () => {
  using one = await adapted("hydralora", { rank: 2, alpha: 2 });
  const [a, router, b] = await Promise.all(one.trainable.map(({ tensor }) => tensor.data<"float32">()));
  const expected = Array.from({ length: 16 }, (_, j) => {
    const weights = [0, 1, 2].map((i) => Math.exp(router[16 * i + j])),
      total = weights[0] + weights[1] + weights[2];
    return [
      ...multiply(b, Float64Array.from(weights.flatMap((w) => [w * a[j] / total, w * a[16 + j] / total])), 6),
    ];
  });
  assertLess(
    relativeError(await appliedUpdate(one.layer, one.adapter), Float64Array.from(expected.flat())),
    1e-5,
  );
});

testOnBackends(
  "dropout zeroes its share, keeps the mean, and sends gradients through the same mask",
  async () => {
    const x = tf.ones([100, 100]),
      masked = (seed?: number, name = "a") => dropout(new Pass({ dropoutSeed: seed }), x, 0.2, name);
    const values = await valuesOf(() => masked(0));
    assertEquals(new Set(values.map((value) => Math.round(100 * value))), new Set([0, 125]));
    assertAlmostEquals(dot(values, values.map(() => 1e-4)), 1, 5 * 0.005);
    assertEquals(
      await valuesOf(() => tf.grad((x) => dropout(new Pass({ dropoutSeed: 0 }), x, 0.2, "a"))(x)),
      values,
    );
    assertNotEquals(await valuesOf(() => masked(1)), values);
    assertNotEquals(await valuesOf(() => masked(0, "b")), values);
    assert(masked() === x);
    x.dispose();
  },
);

for (
  const [method, own] of Object.entries({
    lora: {},
    bora: { blocks: 2 },
    melora: { groups: 2 },
    dora: {},
    hydralora: {},
  })
) {
  Deno.test(`${method} trains with seeded dropout, and with each forward-only estimator`, async () => {
    const run = (name: string, options = {}) =>
      train({ ...TINY_MLP, method: name, steps: 3, options: { ...own, ...options } });
    const tensors = tf.memory().numTensors, dropped = await run(method, { dropout: 0.3 });
    assertEquals(bitsOf(await run(method, { dropout: 0.3 })), bitsOf(dropped));
    assertNotEquals(bitsOf(await run(method)), bitsOf(dropped));
    for (const estimator of ["mezo", "agzo", "zoop"]) {
      const { before, after } = await run(`${estimator}+${method}`);
      assert(Number.isFinite(after.loss) && after.loss !== before.loss, estimator);
    }
    assertEquals(tf.memory().numTensors, tensors);
  });
}

Deno.test("groups that do not divide a layer are refused with a number that does", async () => {
  await assertRejects(
    () => train({ ...TINY_MLP, method: "melora", options: { groups: 3 } }),
    TunebookError,
    'set "groups" to a divisor of both, such as 2',
  );
});
