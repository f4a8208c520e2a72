import { assert, assertAlmostEquals, assertEquals, assertLess, assertStringIncludes } from "@std/assert";
import { runView } from "../../lib/cells/views/runs.ts";
import { sweep } from "../../lib/cluster/sweep.ts";
import { evaluate } from "../../lib/train/evaluate.ts";
import { setAsideValidation } from "../../lib/train/stopping.ts";
import { train, type TrainingError } from "../../lib/train/train.ts";
import { assertRefused, outcome, points, scratch } from "../saving/support.ts";

const relabelled = (label: (i: number) => number, width = 16) => {
  const data = points(width);
  [...data.train, ...data.test].forEach((example, i) => example.label = label(i));
  return data;
};
const NOISE = { data: relabelled((i) => i % 2), method: "full", steps: 40, options: { learningRate: 0.01 } };

Deno.test("a model that only says the majority is shown beside its baseline, with a warning", async () => {
  const data = relabelled((i) => +(i % 8 === 0), 1), modelOptions = { hidden: [] };
  const run = await train({ data, modelOptions, method: "full", steps: 40, options: { learningRate: 0.1 } });
  assertEquals([run.after.accuracy, run.baseline!.scores.accuracy, run.after.macroF1], [
    14 / 16,
    14 / 16,
    7 / 15,
  ]);
  // Wilson's interval for 14 of 16.
  assertAlmostEquals(run.interval!.low, 0.6398, 1e-4);
  assertAlmostEquals(run.interval!.high, 0.9650, 1e-4);
  for (
    const part of [
      "Macro F1",
      'Baseline (always "below"): Accuracy 87.5%',
      "64.0% to 96.5%",
      'always predicts "below"',
    ]
  ) {
    assertStringIncludes(String(runView(run)), part);
  }
  const { confusion, errors } = await run.review({ limit: 1 });
  assertEquals([confusion, errors.map(({ label, prediction }) => [label, prediction])], [[[14, 0], [2, 0]], [[
    "above",
    "below",
  ]]]);
});

Deno.test("overfitting and ending worse are warned of, and a good run is not", async () => {
  assertStringIncludes((await train({ ...NOISE, steps: 100 })).warnings![0], "overfitted");
  const wild = await train({ data: points(), method: "mezo", steps: 5, options: { learningRate: 1 } });
  assertStringIncludes(wild.warnings![0], "worse than it began");
  assertEquals((await train({ ...NOISE, data: points() })).warnings, []);
});

Deno.test("the best step is chosen on validation rows alone, and its weights are those scored", async () => {
  const run = await train({ ...NOISE, keepBest: true }),
    losses = run.evaluations.map(({ validation }) => validation!.loss);
  assertEquals(run.bestStep, run.evaluations[losses.indexOf(Math.min(...losses))].step);
  assertLess(run.bestStep!, run.steps);
  using model = await run.open();
  assertEquals(await evaluate(model, NOISE.data.test, 16), run.after);
  const { train: trained, validation } = setAsideValidation(NOISE.data, { keepBest: true });
  assert(validation.every((example) => NOISE.data.train.includes(example) && !trained.includes(example)));
  assertEquals(run.examples, { train: 38, test: 16, validation: 10 });
  const other = await train({ ...NOISE, data: { ...NOISE.data, test: points(16, 1).test }, keepBest: true });
  assertEquals(other.snapshot, run.snapshot);
});

Deno.test("early stopping ends a run, in a sweep too, and resuming changes nothing", async () => {
  using folder = scratch();
  const settings = { ...NOISE, evaluateEvery: 2, earlyStopping: 3 }, run = await train(settings);
  assertEquals([run.stoppedEarly, run.steps], [true, run.bestStep! + 6]);
  await train({ ...settings, steps: run.steps - 2, out: folder.root });
  assertEquals(outcome(await train({ resume: folder.root, data: NOISE.data, steps: 40 })), outcome(run));
  const { method, ...shared } = settings;
  assertEquals((await sweep({ ...shared, methods: [method] })).runs[0].after, run.after);
});

Deno.test("an epoch counts the examples of a step", async () => {
  const base = {
    data: points(),
    method: "full",
    epochs: 1.5,
    options: { batchSize: 4, gradientAccumulation: 3 },
  };
  const run = await train(base);
  assertEquals([run.steps, (await train({ resume: run, epochs: 2 })).steps], [6, 8]);
  const { runs } = await sweep({
    data: points(),
    methods: ["full"],
    grid: { epochs: [1, 2], batchSize: [24] },
  });
  assertEquals(runs.map(({ steps }) => steps), [2, 4]);
  await assertRefused(() => train({ ...base, steps: 3 }), "keep one");
});

Deno.test("weights that were not evaluated get no score", async () => {
  const stop = new AbortController(), settings = { data: points(), method: "full", steps: 9 };
  const stopped = await train(settings, { signal: stop.signal, onStep: () => stop.abort() });
  assertEquals([stopped.steps, stopped.after.accuracy], [1, NaN]);
  assertStringIncludes(String(runView(stopped)), "→ not measured");
  const error = await assertRefused(
    () => train({ ...settings, method: "sgd", options: { learningRate: 1e38 } }),
    "start again",
  );
  assertEquals((error as TrainingError).run.after.accuracy, NaN);
});
