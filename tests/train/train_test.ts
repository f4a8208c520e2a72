import { assert, assertEquals, assertGreater, assertLess, assertNotEquals, assertRejects } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData } from "../../lib/data/load.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { BatchOrder } from "../../lib/train/batches.ts";
import { trainAll } from "../../lib/train/compare.ts";
import { train, TrainingError } from "../../lib/train/train.ts";
import { bitsOf, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

Deno.test("passes are counted for training alone", async () => {
  const runs = await trainAll({ ...TINY_MLP, methods: ["full", "lora", "mezo", "agzo", "zoop"], steps: 5 });
  const counts = runs.map(({ forwardPasses, backwardPasses }) => [forwardPasses, backwardPasses]);
  assertEquals(counts, [[5, 5], [5, 5], [10, 0], [10, 0], [15, 0]]);
});

Deno.test("held-out evaluation comes at the start, at each interval and at the end", async () => {
  const run = await train({ ...TINY_MLP, method: "full", steps: 10, evaluateEvery: 4 });
  assertEquals(run.evaluations.map(({ step }) => step), [0, 4, 8, 10]);
  assertEquals([run.before, run.after], [run.evaluations[0].scores, run.evaluations[3].scores]);
  assertEquals(run.examples, { train: 256, test: 64 });
});

Deno.test("an epoch uses each example once, and the next is shuffled afresh", () => {
  const examples = Array.from({ length: 12 }, (_, label) => ({ label })),
    order = new BatchOrder(examples, 4, 0, "");
  const epoch = (first: number) =>
    [0, 1, 2].flatMap((i) => order.batch(first + i)).map(({ label }) => label!);
  assertEquals(epoch(3).toSorted((a, b) => a - b), examples.map(({ label }) => label));
  assertNotEquals(epoch(0), epoch(3));
});

for (const method of ["full", "lora", "mezo", "agzo", "zoop", "guided-zo", "helene", "zosa"]) {
  for (const fault of ["is NaN", "throws"]) {
    Deno.test(`${method} keeps its last whole step when the loss ${fault}`, async () => {
      const settings = { ...TINY_MLP, method, steps: 9, evaluateEvery: 0, options: { batchSize: 16 } };
      const stop = new AbortController();
      const good = await train(settings, {
        signal: stop.signal,
        onProgress: ({ history }) => history.length === 2 ? stop.abort() : undefined,
      });
      // The first pass of the third step for backpropagation, and the second probe otherwise.
      const evaluationPasses = 4;
      const failing = evaluationPasses + good.forwardPasses + (good.backwardPasses > 0 ? 1 : 2);
      let passes = 0;
      class Failing extends Mlp {
        override forward(...call: Parameters<Mlp["forward"]>) {
          const fails = ++passes === failing, output = super.forward(...call);
          if (fails && fault === "throws") throw new Error("the loss broke");
          return fails ? { losses: tf.mul(output.losses, NaN) } : output;
        }
      }
      const tensors = tf.memory().numTensors,
        model = { name: "tiny", load: () => new Failing([16, 16, 2], 0) };
      const { run } = await assertRejects(
        () => train({ ...settings, model }),
        TrainingError,
        "stopped at step 3",
      );
      assertEquals(bitsOf(run), bitsOf(good));
      assertEquals(tf.memory().numTensors, tensors);
    });
  }
}

Deno.test("a comparison shares options with the methods that have them, and checks all before training", async () => {
  const methods = ["mezo", { method: "lora", options: { alpha: 1 } }, {
    method: "lora",
    options: { alpha: 2 },
  }];
  const runs = await trainAll({ ...TINY_MLP, methods, steps: 1, options: { rank: 2 } });
  assertEquals(runs.map(({ method, options }) => [method, options.rank]), [["mezo", undefined], [
    "lora alpha=1",
    2,
  ], ["lora alpha=2", 2]]);
  let began = false;
  const observer = { onProgress: () => began = true };
  await assertRejects(
    () => trainAll({ ...TINY_MLP, methods: ["lora", "mzeo"] }, observer),
    TunebookError,
    '"mezo"',
  );
  assert(!began);
  await assertRejects(
    () => train({ method: "lora", rank: 4 } as never),
    TunebookError,
    'did you mean "options.rank"?',
  );
});

Deno.test("on MiniLM and the reviews LoRA learns, and forward-only methods stay near inference memory", async () => {
  const all = await loadData("reviews");
  assertGreater(all.test.length, 500);
  const lora = await train({ data: { ...all, test: all.test.slice(0, 128) }, method: "lora", steps: 16 });
  assertGreater(lora.before.accuracy!, 0.75);
  assertLess(lora.after.loss, 0.9 * lora.before.loss);
  assertEquals(lora.trainable, 73_728);

  const batch = all.train.slice(0, 16), data = { ...all, train: batch, test: batch };
  // Trained weights are float32 and frozen ones stay float16, so each is set beside inference on the same weights.
  const options = { embeddings: true }, inference = await train({ data, method: "mezo", steps: 0, options });
  for (const run of await trainAll({ data, methods: ["mezo", "agzo", "zoop"], steps: 1, options })) {
    assertLess(run.peakBytes, 1.15 * inference.peakBytes, run.method);
  }
  assertGreater(lora.peakBytes, 1.3 * (await train({ data, method: "lora", steps: 0 })).peakBytes);
});
