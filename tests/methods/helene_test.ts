import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertNotEquals,
  assertRejects,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { PeakMeter } from "../../lib/gpu/memory.ts";
import { noiseAt, stream } from "../../lib/gpu/noise.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { State } from "../../lib/methods/core/state.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { fromLoss } from "../../lib/models/own/loss.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { minimize } from "../../lib/train/minimize.ts";
import { train } from "../../lib/train/train.ts";
import { recomputedFigures } from "../../notebooks/support/helene_printed.ts";
import { toyRun } from "../../notebooks/support/helene_toy.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const [ROWS, COLUMNS] = [3, 5], SIZE = ROWS * COLUMNS, PLANNED = 4;
const START = Array.from({ length: SIZE }, (_, j) => Math.fround(Math.cos(j) / 4));
const INPUTS = [0, 1, 2].map((b) => START.map((_, j) => Math.fround(Math.sin(1 + j + 7 * b * j))));
const zAt = (seed: number) => START.map((_, j) => noiseAt(stream(seed, "w"), j));
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** Steps on the losses input·w, whose slopes input·z are known without a probe. Step i has the seed i. */
async function trace(
  name: string,
  options: Record<string, unknown>,
  steps: number,
  inputs = INPUTS,
  fault?: () => number,
) {
  const w = tf.tensor(START, [ROWS, COLUMNS]);
  const source = fromLoss(
    { w },
    ({ w }) => tf.mul(tf.sum(tf.mul(tf.reshape(w, [SIZE]), inputs), 1), fault?.() ?? 1),
  );
  using model = await source.load({ name: "linear", task: "regression", labels: [] }, 0);
  w.dispose();
  using state = new State();
  const method = resolveMethod(name, { learningRate: 0.01, epsilon: 1, ...options });
  const problem = new Problem(model, inputs.map(() => ({})), model.parameters), seen = [];
  for (let index = 0; index < steps; index++) {
    const step = problem.step(index, {
      index,
      plannedSteps: PLANNED,
      state,
      rate: method.values.learningRate,
    });
    const error = await descend(step, method.estimate, method.optimizer).then(
      () => undefined,
      (error) => error,
    );
    const read = async (key: string) => [...await state.tensors.get(key)?.data() ?? []];
    seen.push({
      error,
      w: [...await model.parameters[0].tensor.data()],
      m: await read("w.momentum"),
      h: await read("w.curvature"),
    });
  }
  return seen;
}

function roundTrip(matrix: number[]) {
  const total = (keep: (j: number) => boolean) => sum(matrix.filter((_, j) => keep(j)).map(Math.abs));
  return matrix.map((value, at) =>
    (value < 0 ? -1 : 1) * total((j) => Math.floor(j / COLUMNS) === Math.floor(at / COLUMNS)) *
      total((j) => j % COLUMNS === at % COLUMNS) / total(() => true) || 0
  );
}

const PAPER = {
  alpha: (t: number) => 0.9 + 0.1 * Math.exp(-t / PLANNED),
  square: (c: number[], z: number) => sum(c.map((slope) => (slope * z) ** 2)) / c.length,
  move: (m: number, h: number) => m / (2 * Math.max(h, 0.5) + 0.1),
  stored: (matrix: number[]) => matrix,
  keep: 1,
};
const SETTINGS = { beta2: 0.7, refreshEvery: 2, floor: 0.5, gamma: 2, guard: 0.1 };

/** Algorithms 1 and 3 in float64, from the seeds and slopes alone. */
function reference({ alpha, square, move, stored, keep }: typeof PAPER, every = 2) {
  let w = START, m = START.map(() => 0), h = m;
  for (let t = 1; t <= PLANNED; t++) {
    const z = zAt(t - 1), c = INPUTS.map((input) => sum(input.map((x, j) => x * z[j])));
    m = stored(m).map((old, j) => 0.9 * old + alpha(t) * sum(c) / c.length * z[j]);
    h = stored(h).map((old, j) => (t - 1) % every === 0 ? 0.7 * old + 0.3 * square(c, z[j]) : old);
    w = w.map((old, j) => keep * old - 0.01 * move(m[j], h[j]));
  }
  return w;
}

function assertClose(found: number[], expected: number[], tolerance = 2e-6) {
  assertEquals(found.length, expected.length);
  found.forEach((value, j) => assertAlmostEquals(value, expected[j], tolerance));
}

const READINGS: [string, Record<string, unknown>, Partial<typeof PAPER>][] = [
  ["helene", {}, {}],
  ["helene-f", {}, { stored: roundTrip }],
  ["helene-f", { weightDecay: 2 }, { stored: roundTrip, keep: 0.98 }],
  ["helene", { annealSteps: 2 }, { alpha: (t) => 0.9 + 0.1 * Math.exp(-t / 2) }],
  ["helene", { gradientWeight: "steep" }, { alpha: (t) => 0.1 + 0.9 * Math.exp(-5 * t / PLANNED) }],
  ["helene", { gradientWeight: "one" }, { alpha: () => 1 }],
  ["helene", { gradientWeight: "average" }, { alpha: () => 0.1 }],
  ["helene", { curvature: "sum" }, { square: (c, z) => c.length * PAPER.square(c, z) }],
  ["helene", { curvature: "batch" }, { square: (c, z) => (sum(c) / c.length * z) ** 2 }],
  ["helene", { curvature: "scalar" }, { square: (c) => PAPER.square(c, 1) }],
  ["helene", { curvature: "none" }, { move: (m) => m }],
  ["helene", { clip: "none" }, { move: (m, h) => m / (2 * h + 0.1) }],
  ["helene", { clip: "update" }, { move: (m, h) => Math.max(-0.5, Math.min(0.5, m / (2 * h + 0.1))) }],
];

for (const [name, options, changes] of READINGS) {
  Deno.test(`${name} ${JSON.stringify(options)} follows the equations, replayed from seeds and slopes`, async () => {
    const steps = await trace(name, { ...SETTINGS, ...options }, PLANNED);
    assertClose(steps.at(-1)!.w, reference({ ...PAPER, ...changes }));
  });
}

Deno.test("h changes on steps 1, k + 1, … only, and on every step when k is 1", async () => {
  const steps = await trace("helene", {}, 7);
  for (const step of steps.slice(1, 5)) assertEquals(step.h, steps[0].h);
  assertNotEquals(steps[5].h, steps[4].h);
  assertEquals(steps[6].h, steps[5].h);
  assertClose(
    (await trace("helene", { ...SETTINGS, refreshEvery: 1 }, PLANNED)).at(-1)!.w,
    reference(PAPER, 1),
  );
});

Deno.test("opposite slopes give no gradient but a curvature of z ⊙ z", async () => {
  const z = zAt(0), input = z.map((_, j) => j === 0 ? 1 / z[0] : 0);
  const [{ m, h }] = await trace("helene", { beta2: 0 }, 1, [input, input.map((x) => -x)]);
  assertClose(m, z.map(() => 0));
  assertClose(h, z.map((value) => value ** 2), 1e-5);
});

Deno.test("above the floor, a loss 4 times larger gives a step 4 times shorter", async () => {
  const moves = async (scale: number) => {
    const inputs = INPUTS.map((input) => input.map((x) => scale * x));
    const [{ w }] = await trace("helene", { beta2: 0, floor: 1e-9, guard: 1e-20 }, 1, inputs);
    return w.map((value, j) => scale * (value - START[j]));
  };
  assertClose(await moves(4), await moves(1));
});

Deno.test("below the floor, each layer's step is divided by its own λ", async () => {
  const settings = { ...TINY_DECODER, method: "helene" },
    start = (await train({ ...settings, steps: 0 })).snapshot.trained;
  for (const [options, norm, qkv] of [[{}, 2, 1], [{ normFloor: 0, qkvFloor: 4 }, 1, 4]] as const) {
    const { trained, state } =
      (await train({ ...settings, steps: 1, options: { learningRate: 0.1, warmupSteps: 0, ...options } }))
        .snapshot;
    const floors = new Set<number>();
    for (const [name, { values }] of trained) {
      const m = state.get(`${name}.momentum`)!.values, j = m.indexOf(Math.max(...m));
      const floor = /norm/.test(name) ? norm : /[qkv]_proj/.test(name) ? qkv : 1;
      assertLess(state.get(`${name}.curvature`)!.values[j], 1);
      assertAlmostEquals(0.1 * m[j] / (start.get(name)!.values[j] - values[j]), floor, 1e-3, name);
      floors.add(floor);
    }
    assertEquals(floors.size, 2);
  }
});

for (const method of ["helene", "helene-f"]) {
  Deno.test(`${method} minimises a black box with two calls a step`, async () => {
    const f = (x: Float32Array) => x.reduce((total, value) => total + (value - 1) ** 2, 0);
    const result = await minimize(f, [0, 0, 0, 0], {
      method,
      steps: 150,
      options: { learningRate: 0.004, warmupSteps: 0 },
    });
    assertEquals(result.evaluations, 1 + 2 * 150 + 1);
    assertLess(result.value, 4 / 1000);
  });

  Deno.test(`${method} at a rate of zero leaves the weights bit-identical for 1,000 steps`, async () => {
    const settings = {
      ...TINY_MLP,
      method,
      evaluateEvery: 0,
      options: { learningRate: 0, weightDecay: 1, batchSize: 2 },
    };
    const run = await train({ ...settings, steps: 1000 });
    assertEquals(run.snapshot.trained, (await train({ ...settings, steps: 0 })).snapshot.trained);
    assertEquals([run.forwardPasses, run.backwardPasses], [2000, 0]);
  });

  Deno.test(`${method} changes nothing when the second probe throws, is NaN or is vast`, async () => {
    const broken = () => {
      throw new TunebookError("No loss");
    };
    for (const bad of [broken, () => NaN, () => 1e20]) {
      let calls = 0;
      const [first, second] = await trace(method, {}, 2, INPUTS, () => ++calls === 4 ? bad() : 1);
      assert(second.error instanceof (bad === broken ? TunebookError : DivergedError));
      assertEquals({ ...second, error: undefined }, first);
    }
  });
}

Deno.test("a probe too small for float32 is reported, which needs both probes to see the same batch", async () => {
  await assertRejects(
    () => train({ ...TINY_MLP, method: "helene", steps: 9, options: { epsilon: 1e-12 } }),
    TunebookError,
    'raise "epsilon"',
  );
});

Deno.test("helene-f keeps zero state at zero", async () => {
  assertEquals((await trace("helene-f", {}, 2, [START.map(() => 0)]))[1].w, START);
});

Deno.test("the state is 2d floats, or 2(n + p) floats and a bit a value; only one tensor's noise is live", async () => {
  const width = 64, layers = 12, matrix = width * width, vectors = 8 * width * layers;
  const expected = {
    helene: 8 * matrix * layers + vectors,
    "helene-f": (8 * 2 * width + matrix / 8) * layers + vectors,
  };
  for (const [name, bytes] of Object.entries(expected)) {
    using model = new Mlp(new Array(layers + 1).fill(width), 0);
    using state = new State();
    using meter = new PeakMeter();
    const problem = new Problem(model, [{ values: new Array(width).fill(1), label: 0 }], model.parameters);
    const { estimate, optimizer, values } = resolveMethod(name);
    for (let index = 0; index < 6; index++) {
      await descend(problem.step(index, { index, state, rate: 1e-4 }), estimate, optimizer);
    }
    assertEquals(state.bytes, bytes);
    const planned = CATALOGUE[name].costs?.step?.(values, model.parameters.map(({ shape }) => shape), {
      model,
      sequences: 1,
      tokens: 1,
    });
    assertEquals(planned?.stateBytes ?? 4 * optimizer.statePerValue * countValues(model.parameters), bytes);
    assertLess(meter.peakBytes, bytes + 4 * matrix * (name === "helene" ? 2 : 4));
  }
});

Deno.test("Lion steps by the sign of a mix, and then updates its momentum", async () => {
  let w = START, m = START.map(() => 0);
  for (let seed = 0; seed < 3; seed++) {
    const z = zAt(seed),
      slope = sum(INPUTS.map((input) => sum(input.map((x, j) => x * z[j])))) / INPUTS.length;
    w = w.map((old, j) => 0.98 * old - 0.01 * Math.sign(0.9 * m[j] + 0.1 * slope * z[j]));
    m = m.map((old, j) => 0.7 * old + 0.3 * slope * z[j]);
  }
  assertClose((await trace("mezo+lion", { beta2: 0.7, weightDecay: 2 }, 3))[2].w, w);
});

Deno.test("on the two-dimensional toy, HELENE converges at a rate that is too high without its floor", async () => {
  const median = async (options: object) => {
    const losses = [];
    for (let seed = 0; seed < 5; seed++) {
      losses.push((await toyRun("helene", { learningRate: 0.01, refreshEvery: 1, ...options }, seed)).loss);
    }
    return losses.sort((a, b) => a - b || 0)[2];
  };
  const floored = await median({});
  assertLess(floored, 0.05);
  assertLess(10 * floored, await median({ clip: "none" }));
});

Deno.test("the paper's summaries follow from its tables, but for three", () => {
  assertEquals(
    recomputedFigures().map(({ recomputed, matches }) => [recomputed.map((x) => +x.toFixed(2)), matches]),
    [
      [[71.86, 74.44, 73.7, 74.01, 75.33, 75.16], true],
      [[20, 2.11, 3.75], true],
      [[70.1, 71.6, 70.48], true],
      [[1.5], true],
      [[4.16], true],
      [[2.75, 2.57, 3, 3.04], true],
      [[37.5, 42.86, 42.86, 50], false],
      [[4], false],
      [[0.8], false],
    ],
  );
});
