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
import { cosine, dot, multiply, norm } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { mean } from "../../lib/base/statistics.ts";
import type { Example } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { noiseAt, stream } from "../../lib/gpu/noise.ts";
import { Tape } from "../../lib/gpu/tape.ts";
import { tf } from "../../lib/gpu/tf.ts";
import type { Step } from "../../lib/methods/core/parts.ts";
import { Gradients } from "../../lib/methods/core/recording.ts";
import { describeMethod, resolveMethod } from "../../lib/methods/resolve.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { A, B, lowerLoss, W } from "../../lib/theory/bilevel_zofo/log_cosh.ts";
import { type Point, startNested } from "../../lib/theory/bilevel_zofo/nested.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { train, TrainingError } from "../../lib/train/train.ts";
import { adapterSizes, printedAverages } from "../../notebooks/support/bilevel_zofo.ts";
import { LOG_COSH, penalisedPaths } from "../../notebooks/support/bilevel_zofo/paths.ts";
import { PRINTED } from "../../notebooks/support/bilevel_zofo/printed.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import { assertNear, spareCopies } from "./seeded_support.ts";

await useBackend("cpu");

const method = "bilevel-zofo";
const SHORT = { innerSteps: 2, batchSize: 2 };

const along = (x: Float64Array, z: Float64Array, distance: number) =>
  x.map((value, i) => value + distance * z[i]);
const noiseOf = (seed: number, name: string, length: number) =>
  Float64Array.from({ length }, (_, i) => noiseAt(stream(String(seed), name), i));

/** Algorithm 2 on the log-cosh problem. With no `z` it is Algorithm 1, whose gradient in θ is exact. */
function iteration(
  { theta, p, s }: Point,
  settings: typeof NESTED & { difference?: string },
  z?: Float64Array,
): Point {
  const { penalty, innerSteps, innerRate, learningRate, backboneRate, epsilon, difference } = settings;
  const lowerSlope = (x: Float64Array) =>
    multiply(W, theta, 4).map((shift, i) => x[i] / 2 + Math.tanh(x[i] - shift));
  for (let t = 0; t < innerSteps; t++) s = along(s, lowerSlope(s), -innerRate);
  const g = (at: Float64Array) =>
    norm(along(at, B, -1)) ** 2 / 2 + penalty * (lowerLoss(at, p) - lowerLoss(at, s));
  const slope = (z: Float64Array) =>
    difference === "forward"
      ? (g(along(theta, z, epsilon)) - g(theta)) / epsilon
      : (g(along(theta, z, epsilon)) - g(along(theta, z, -epsilon))) / (2 * epsilon);
  const inTheta = z
    ? z.map((value) => value * slope(z))
    : theta.map((_, j) => slope(new Float64Array(4).with(j, 1)));
  const inP = along(along(p, A, -1), lowerSlope(p), penalty);
  return { theta: along(theta, inTheta, -backboneRate), p: along(p, inP, -learningRate), s };
}

const START = { theta: B, p: new Float64Array(3), s: new Float64Array(3) };
const NESTED = {
  penalty: 5,
  innerSteps: 3,
  innerRate: 0.2,
  learningRate: 0.05,
  backboneRate: 0.02,
  epsilon: 0.1,
};

for (const variant of [{}, { difference: "forward" }, { distribution: "sphere" }, { conditionNumber: 3 }]) {
  Deno.test(`bilevel-zofo follows a float64 Algorithm 2 with ${JSON.stringify(variant)}`, async () => {
    using run = await startNested(LOG_COSH, { ...NESTED, ...variant }, 0);
    const divisor = 1 + (variant.conditionNumber ?? 0);
    const rates = {
      learningRate: NESTED.learningRate / divisor,
      backboneRate: NESTED.backboneRate / divisor,
    };
    let expected: Point = START;
    for (let k = 0; k < 6; k++) {
      const found = await run.step(), z = noiseOf(run.probeSeed, "theta", 4);
      const length = variant.distribution === "sphere" ? 2 / norm(z) : 1;
      expected = iteration(expected, { ...NESTED, ...variant, ...rates }, z.map((value) => length * value));
      for (const key of ["theta", "p", "s"] as const) assertNear(found[key], expected[key], 1e-4);
    }
  });
}

Deno.test("with many directions, the backbone steps as in Algorithm 1", async () => {
  using run = await startNested(LOG_COSH, { ...NESTED, directions: 100 }, 0);
  const moved = along((await run.step()).theta, B, -1), exact = along(iteration(START, NESTED).theta, B, -1);
  assertGreater(cosine(moved, exact), 0.9);
  assertAlmostEquals(dot(moved, exact) / dot(exact, exact), 1, 5 * Math.sqrt(2 / 100));
});

Deno.test("the backbone nears a zero of the bilevel gradient, which the upper loss alone misses", async () => {
  const [alone] = await penalisedPaths([0], 1), path = await penalisedPaths([10], 120);
  assertGreater(alone.hypergradient, 0.5);
  assertLess(path.at(-1)!.hypergradient, 0.15 * alone.hypergradient);
});

/** What a short run changed, by tensor. */
async function changes(settings: Parameters<typeof train>[0]) {
  const before = await train({ ...settings, steps: 0 }), after = await train(settings);
  return new Map([...after.snapshot.trained].map(([name, { values }]) => [
    name,
    Float64Array.from(values, (value, i) => value - before.snapshot.trained.get(name)!.values[i]),
  ]));
}

/** Trains, and lists the steps that the schedule asked for and those that it backpropagated. */
async function watched(settings: Parameters<typeof train>[0]) {
  const asked: { purpose: string; seed: number; examples: readonly Example[] }[] = [], estimated: Step[] = [];
  const run = await train(settings, {
    schedule: (context) =>
      resolveMethod(settings.method!, settings.options).schedule({
        ...context,
        estimate: (step) => (estimated.push(step), context.estimate(step)),
        stepFor(...call) {
          const step = context.stepFor(...call);
          asked.push({ purpose: call[2]!, seed: step.seed, examples: step.objective.batch.examples });
          return step;
        },
      }),
  });
  return { run, asked, estimated };
}

for (const adapter of ["lora", "prefix", "prompt"]) {
  const options = { ...SHORT, embeddings: true, backboneRate: 1e-3 };
  const settings = { ...TINY_DECODER, method: `${method}+${adapter}`, steps: 2, options };

  Deno.test(`with ${adapter}, the backbone is never taped or given a gradient, and yet all of it moves`, async () => {
    const { push } = Tape.prototype, { add } = Gradients.prototype, tracked = new Set<string>();
    let parameters: Mlp["parameters"] = [];
    // Every recorded operation comes through `push`, and every gradient, also of a table's rows, through `add`.
    Gradients.prototype.add = function (parameter, gradient) {
      tracked.add(parameter.role);
      add.call(this, parameter, gradient);
    };
    Tape.prototype.push = function (node) {
      for (const { tensor, role } of parameters) if (this.tracks(tensor)) tracked.add(role);
      push.call(this, node);
    };
    const run = await train(settings, {
      onProgress: (_, { session }) => void (parameters = session.model.parameters),
    })
      .finally(() => {
        Tape.prototype.push = push;
        Gradients.prototype.add = add;
      });
    assertEquals([...tracked], ["adapter"]);
    assertEquals([run.backwardPasses, run.forwardPasses], [2 * (2 + 2), 2 * (2 + 2 + 6)]);
    const moved = await changes(settings);
    assertEquals([...moved.keys()].sort(), parameters.map(({ name }) => name).sort());
    assertEquals([...moved].filter(([, change]) => norm(change) === 0).map(([name]) => name), []);
  });
}

Deno.test("every backbone tensor, a tied one too, moves by the same multiple of its seeded noise", async () => {
  const settings = {
    ...TINY_DECODER,
    modelOptions: { config: { ...TINY_DECODER.modelOptions.config, tie_word_embeddings: true } },
    method,
    steps: 1,
    options: { ...SHORT, embeddings: true, backboneRate: 1e-2 },
  };
  const { seed } = (await watched(settings)).asked.find(({ purpose }) => purpose.startsWith("upper"))!;
  const backbone = [...await changes(settings)].filter(([name]) => !name.includes("lora"));
  assert(
    backbone.some(([name]) => name.includes("embed")) && !backbone.some(([name]) => name.includes("lm_head")),
  );
  const noises = backbone.map(([name, { length }]) => noiseOf(seed, name, length));
  const multiple = dot(backbone[0][1], noises[0]) / dot(noises[0], noises[0]);
  assertNotEquals(multiple, 0);
  backbone.forEach(([, change], i) => assertNear(change, noises[i].map((z) => multiple * z), 1e-3));
});

Deno.test("while p equals s the penalty cancels exactly, even with dropout and a huge λ", async () => {
  const backboneAt = async (penalty: number) => {
    const options = { ...SHORT, penalty, innerRate: 0, dropout: 0.5, backboneRate: 1e-3 };
    return [...await changes({ ...TINY_MLP, method, steps: 1, options })].filter(([name]) =>
      !name.includes("lora")
    );
  };
  const alone = await backboneAt(0);
  assertGreater(norm(alone[0][1]), 0);
  assertEquals(await backboneAt(1e6), alone);
});

Deno.test("the probes leave both adapters alone", async () => {
  const adaptersAt = async (epsilon: number) => {
    const { snapshot } = await train({ ...TINY_MLP, method, steps: 1, options: { ...SHORT, epsilon } });
    return [[...snapshot.trained].filter(([name]) => name.includes("lora")), snapshot.state];
  };
  assertEquals(await adaptersAt(1), await adaptersAt(1e-3));
});

Deno.test("Adam's moments of s carry over, so two inner loops of one update equal one of two", async () => {
  // Each batch is the whole lower level, and the backbone stays, so the updates differ only in their grouping.
  const inner = async (steps: number, innerSteps: number) => {
    const options = { innerSteps, batchSize: 256, backboneRate: 0 };
    const { state } = (await train({ ...TINY_MLP, method, steps, options })).snapshot;
    return [...state].filter(([name]) => name.startsWith("s[") && name.endsWith(".weight"))
      .flatMap(([, { values }]) => [...values]);
  };
  const grouped = await inner(1, 2);
  assertGreater(grouped.length, 0);
  assertNear(await inner(2, 1), grouped, 1e-5);
});

Deno.test("the levels get disjoint examples, and s never sees the upper level's", async () => {
  const options = { innerSteps: 2, batchSize: 256, upperShare: 0.25 };
  const { asked, estimated } = await watched({ ...TINY_MLP, method, steps: 2, options });
  const seen = (level: string) =>
    new Set(asked.filter(({ purpose }) => purpose.startsWith(level)).flatMap((one) => one.examples));
  assertEquals([seen("upper").size, seen("lower").size], [64, 192]);
  assert(seen("upper").isDisjointFrom(seen("lower").union(seen("inner"))));
  assertEquals(estimated.map(({ objective }) => objective.size), [192, 192, 64, 192, 192, 192, 64, 192]);
});

Deno.test("plain steps hold no copy of the backbone, and Adam holds two", async () => {
  const options = { innerSteps: 1, rank: 1, targets: "layers.0" };
  const plain = await spareCopies(method, 8, options);
  assertLess(plain, 1.5);
  assertGreater(await spareCopies(method, 8, { ...options, backboneStep: "adam" }) - plain, 2 * 7);
});

Deno.test("a step that fails after its inner loop leaves the run as it was", async () => {
  const settings = { ...TINY_MLP, method, options: SHORT };
  // The second step's last pass is the gradient of p on the lower batch.
  let passes = 0;
  const error = await assertRejects(() =>
    train({ ...settings, steps: 2 }, {
      schedule: (context) =>
        resolveMethod(method, SHORT).schedule({
          ...context,
          estimate: (step) => ++passes === 8 ? Promise.reject(new Error("broken")) : context.estimate(step),
        }),
    }), TrainingError);
  assertEquals(bitsOf(error.run), bitsOf(await train({ ...settings, steps: 1 })));
});

/** Tasks whose labels are opposite, so that no single set of weights can serve both. */
const flipped = (examples: Example[]) =>
  examples.map((example) => ({ ...example, label: 1 - example.label! }));
const tasks = {
  plain: TINY_MLP.data,
  flipped: { ...TINY_MLP.data, train: flipped(TINY_MLP.data.train), test: flipped(TINY_MLP.data.test) },
};
const OPPOSED = { model: TINY_MLP.model, data: { tasks }, method };

Deno.test("each task learns an adapter of its own, which evaluation and prediction use", async () => {
  const tensors = tf.memory().numTensors, options = { innerSteps: 1, learningRate: 0.03, batchSize: 16 };
  const run = await train({ ...OPPOSED, steps: 30, options }),
    rows = TINY_MLP.data.test.map(({ values }) => ({ values }));
  assertGreater(run.after.accuracy!, 0.85);
  const said = async (task: string) =>
    (await run.predict(rows, { taskName: task })).map((row) => row.prediction);
  const right = [];
  for (const [task, { labels, test }] of Object.entries(tasks)) {
    right.push(...(await said(task)).map((label, i) => +(label === labels[test[i].label!])));
  }
  assertEquals(mean(right), run.after.accuracy);
  await assertRejects(() => said("plian"), TunebookError, 'did you mean "plain"?');
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("the backbone follows the mean of the drawn tasks, and not the last alone", async () => {
  const options = { innerSteps: 1, batchSize: 4, penalty: 0, backboneRate: 1e-2 };
  const settings = { ...OPPOSED, steps: 1, options }, { asked } = await watched(settings);
  const upper = asked.filter(({ purpose }) => purpose.startsWith("upper")), moved = await changes(settings);
  // With λ = 0 the slope is MeZO's on all the upper batches together.
  using model = new Mlp([16, 16, 2], 0);
  const backbone = model.parameters.filter(({ role }) => role === "backbone");
  const problem = new Problem(model, upper.flatMap(({ examples }) => examples), backbone);
  const expected = await problem.estimate(resolveMethod("mezo").estimate, upper[0].seed);
  assertEquals(upper.length, 2);
  backbone.forEach(({ name }, i) => assertNear(moved.get(name)!, expected[i].map((g) => -1e-2 * g), 1e-2));
});

Deno.test("a run on some of its tasks at each step resumes bit for bit", async () => {
  const settings = { ...OPPOSED, options: { ...SHORT, tasksPerStep: 1, backboneStep: "adam" } };
  const whole = await train({ ...settings, steps: 6 });
  assertEquals(whole.backwardPasses, 6 * 4);
  assert((whole.snapshot.stateValues.taskVisits as number[]).every((visits) => visits > 0));
  assertEquals(
    bitsOf(await train({ resume: await train({ ...settings, steps: 3 }), steps: 6 })),
    bitsOf(whole),
  );
});

Deno.test("what would backpropagate into the backbone, or leave it out, is refused", async () => {
  assertThrows(() => describeMethod(`${method}+full`), TunebookError, '"full" trains the backbone');
  assertThrows(() => describeMethod(`${method}+mezo`), TunebookError, 'leave "mezo" out');
  await assertRejects(
    () => train({ ...TINY_DECODER, method: `${method}+head` }),
    TunebookError,
    "would backpropagate",
  );
  await assertRejects(
    () => train({ ...TINY_DECODER, method: `${method}+qlora` }),
    TunebookError,
    "takes the place of",
  );
  const data = { ...TINY_MLP.data, train: TINY_MLP.data.train.slice(0, 1) };
  await assertRejects(() => train({ ...TINY_MLP, data, method }), TunebookError, "each level needs its own");
});

Deno.test("Figure 1's counts for OPT-1.3B", async () => {
  assertEquals((await adapterSizes()).slice(0, 3).map(({ values }) => values), [1_572_864, 491_520, 20_480]);
});

Deno.test("the averages of Tables 1 and 2, some of which are misprinted", () => {
  const rows = printedAverages(), rounded = (value: unknown) => Number((value as number).toFixed(4));
  assertEquals(["lora", "prefix", "prompt"].map((key) => rounded(rows[2][key])), [0.741, 0.7125, 0.6938]);
  assertEquals(rows.map(({ overall }) => rounded(overall)), [0.6529, 0.6983, 0.7158, 0.7893, 0.8356, 0.8477]);
  assertEquals(rows.map(({ overall, printed }) => rounded(overall) === printed), [
    true,
    false,
    true,
    false,
    true,
    false,
  ]);
  const column = (trainer: string, task: number) =>
    rounded(mean(Object.values(PRINTED["Table 2"][trainer].scores).map((scores) => scores[task])));
  assertEquals([column("Bilevel ZOFO", 0), column("MeZO", 2), column("MeZO", 3)], [0.827, 0.7314, 0.8446]);
  const { "Bilevel ZOFO": ours, Backpropagation: theirs } = PRINTED["Table 1"];
  const wins = Object.entries(ours.scores).map(([key, own]) =>
    own.filter((x, i) => x > theirs.scores[key][i]).length
  );
  assertEquals(wins, [4, 8, 7]);
});
