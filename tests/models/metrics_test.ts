import {
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { describeMethod, resolveMethod } from "../../lib/methods/resolve.ts";
import { range } from "../../lib/models/rows.ts";
import { accuracy, f1, matthews, perplexity } from "../../lib/train/metrics.ts";
import { train } from "../../lib/train/train.ts";
import { dataset, LANGUAGE, tiny } from "./support.ts";

Deno.test("metrics have their known values", () => {
  // 3 true positives, 1 false negative, 2 false positives and 4 true negatives.
  const truth = [1, 1, 1, 1, 0, 0, 0, 0, 0, 0], said = [1, 1, 1, 0, 1, 1, 0, 0, 0, 0];
  assertEquals(accuracy(truth, said), 0.7);
  assertAlmostEquals(f1(truth, said, 2), 6 / 9, 1e-12);
  assertAlmostEquals(matthews(truth, said), (3 * 4 - 2 * 1) / Math.sqrt(5 * 4 * 6 * 5), 1e-12);

  const three = [0, 1, 2, 0, 1, 2], guessed = [0, 2, 1, 0, 0, 1];
  assertAlmostEquals(f1(three, guessed, 4), 0.8 / 3, 1e-12);
  assertAlmostEquals(matthews([0, 0, 1, 1, 2, 2], [0, 0, 1, 2, 2, 2]), 18 / Math.sqrt(24 * 22), 1e-12);
  assertEquals([matthews([0, 1], [1, 0]), matthews([0, 1], [1, 1]), f1([0, 0], [0, 0], 2)], [-1, 0, 0]);
  assertAlmostEquals(perplexity([Math.log(2), Math.log(32)], [3, 1]), 4, 1e-12);
});

const random = new Random(0, "points");
const POINTS = dataset(
  { name: "points", task: "classification", labels: ["low", "high"], shape: [4] },
  range(0, 64).map((i) => ({
    values: range(0, 4).map(() => random.normal() + (i % 2 ? 1 : -1)),
    label: i % 2,
  })),
);

Deno.test("a forward-only method improves the metric that it is given", async () => {
  const cases = [["mezo", "accuracy"], ["mezo", "f1"], ["agzo", "matthews"], ["zoop", "accuracy"]];
  for (const [method, objective] of cases) {
    const options = { objective, epsilon: 0.3, learningRate: 0.1, batchSize: 64 };
    const run = await train({
      model: "mlp",
      modelOptions: { hidden: [] },
      data: POINTS,
      method,
      steps: 150,
      options,
    });
    assertGreater(run.after[objective]!, Math.max(0.85, run.before[objective]!), `${method} ${objective}`);
  }
});

Deno.test("the recorded loss of a step is its objective", async () => {
  const text = dataset(LANGUAGE, [{ text: "a" }, { text: "a longer text" }]);
  const options = (objective: string) => ({ objective, epsilon: 1e-6, batchSize: 64 }),
    shared = { method: "mezo", steps: 1 };
  const language = await train({
    ...shared,
    model: "random",
    modelOptions: tiny("llama"),
    data: text,
    options: options("perplexity"),
  });
  assertLess(Math.abs(language.history[0].loss / language.before.perplexity! - 1), 1e-4);
  const classes = await train({ ...shared, model: "mlp", data: POINTS, options: options("matthews") });
  assertAlmostEquals(classes.history[0].loss, 1 - classes.before.matthews!, 1e-6);
  assertEquals(classes.forwardPasses, 2);
});

Deno.test("only forward-only methods have an objective, and an unsound one is refused", async () => {
  for (const name of Object.keys(CATALOGUE)) {
    const { options, combination } = describeMethod(name);
    assertEquals("objective" in options, combination.forwardOnly, name);
  }
  assertThrows(
    () => resolveMethod("zoop+lora", { objective: "f1" }),
    TunebookError,
    "a value for each example",
  );
  assertThrows(() => resolveMethod("lora", { objective: "f1" }), TunebookError, '"objective"');
  const settings = { model: "mlp", data: POINTS, method: "mezo", options: { objective: "perplexity" } };
  await assertRejects(() => train(settings), TunebookError, "choose from loss, accuracy, f1, matthews");
});
