import { assertAlmostEquals, assertEquals, assertGreater } from "@std/assert";
import type { Example } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { fromLoss } from "../../lib/models/own/loss.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, points } from "../saving/support.ts";

await useBackend("cpu");

const features = (examples: readonly Example[]) =>
  tf.tensor(examples.map(({ values }) => values as number[]));
const bowl = ({ w }: { w: Tensor }) => tf.sum(tf.squaredDifference(w, [3, -1]));

for (const method of ["sgd", "mezo"]) {
  Deno.test(`${method} finds the minimum of a plain function, and assigns it only when asked`, async () => {
    const w = tf.tidy(() => tf.variable(tf.zeros([2]))),
      bytes = liveBytes(),
      options = { learningRate: 0.05 };
    const run = await train({ model: fromLoss({ w }, bowl), data: points(), method, steps: 150, options });
    assertAlmostEquals(run.before.loss, 10);
    assertEquals([...w.dataSync()], [0, 0]);
    await run.apply();
    [3, -1].forEach((value, i) => assertAlmostEquals(w.dataSync()[i], value, 1e-3));
    assertEquals(liveBytes(), bytes);
  });
}

Deno.test("a loss for the batch and a loss for each example take the same step", async () => {
  const each = ({ w }: { w: Tensor }, examples: readonly Example[]) =>
    tf.squaredDifference(tf.matMul(features(examples), w), examples.map(({ label }) => [label!]));
  const stepBy = async (loss: typeof each) => {
    const weights = { w: tf.ones([4, 1]) };
    await (await train({ model: fromLoss(weights, loss), data: points(), method: "sgd", steps: 1 })).apply();
    return weights.w.dataSync();
  };
  const [first, second] = [await stepBy(each), await stepBy((...given) => tf.mean(each(...given)))];
  assertGreater(Math.abs(first[0] - 1), 1e-4);
  first.forEach((value, i) => assertAlmostEquals(value, second[i], 1e-6));
});

Deno.test("a function that returns its outputs gets an accuracy and can predict", async () => {
  const model = fromLoss({ w: tf.zeros([4, 2]) }, ({ w }, examples) => {
    const outputs = tf.matMul(features(examples), w), y = tf.oneHot(examples.map(({ label }) => label!), 2);
    return { losses: tf.losses.softmaxCrossEntropy(y, outputs), outputs };
  });
  const run = await train({
    model,
    data: points(),
    method: "full",
    steps: 40,
    options: { learningRate: 0.1 },
  });
  assertGreater(run.after.accuracy!, 0.9);
  const answers = await run.predict([{ values: [2, 2, 0, 0] }, { values: [-2, -2, 0, 0] }]);
  assertEquals(answers.map(({ prediction }) => prediction), ["above", "below"]);
});

Deno.test("methods that need layers, and functions that return no loss, are refused", async () => {
  const w = tf.zeros([2]), settings = { model: fromLoss({ w }, bowl), data: points(), steps: 1 };
  await assertRefused(() => train({ ...settings, method: "lora" }), "no linear layers");
  for (const method of ["agzo", "zoop"]) {
    await assertRefused(() => train({ ...settings, method }), "dense layers");
  }
  await assertRefused(
    () => train({ ...settings, model: fromLoss({ w }, ({ w }) => w), method: "full" }),
    "is [2]",
  );
  await assertRefused(
    () => train({ ...settings, model: fromLoss({ w }, () => 1 as never), method: "full" }),
    "no tensor",
  );
  await assertRefused(() => fromLoss({ w: tf.zeros([2], "int32") }, bowl), '"w"', "float32");
  const run = await train({ ...settings, method: "full" });
  await assertRefused(() => run.predict([{ values: [1, 2, 3, 4] }]), "only a loss");
});
