import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertNotEquals,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { describeMethod, rateAt, resolveMethod } from "../../lib/methods/resolve.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const COMBINATIONS = [
  "mezo+lora",
  "agzo+lora",
  "zoop+lora",
  "agzo+bora",
  "zoop+bora",
  "zoop+adamw",
  "lora+sgd",
];

for (const method of [...Object.keys(CATALOGUE), ...COMBINATIONS]) {
  const settings = { ...TINY_DECODER, method, steps: 3, options: { batchSize: 3 } };

  testOnBackends(`${method} takes steps, as it does on cpu, and frees all it made`, async ({ name }) => {
    const tensors = tf.memory().numTensors, run = await train(settings);
    assertEquals(tf.memory().numTensors, tensors);
    assertEquals(run.backend, name);
    assert(run.history.every(({ loss }) => Number.isFinite(loss)));
    assertNotEquals(run.snapshot.trained, (await train({ ...settings, steps: 0 })).snapshot.trained);
    if (describeMethod(method).combination.forwardOnly) assertEquals(run.backwardPasses, 0);
    if (name === "cpu") return;
    const reference = await train({ ...settings, backend: "cpu" });
    assertAlmostEquals(run.history[0].loss, reference.history[0].loss, 1e-4);
    assertAlmostEquals(run.after.loss, reference.after.loss, 2e-2);
  });

  Deno.test(`${method} gives the same run for a seed, also when stopped and resumed`, async () => {
    const whole = await train(settings), stop = new AbortController();
    const first = await train(settings, {
      signal: stop.signal,
      onProgress: ({ history }) => history.length === 2 ? stop.abort() : undefined,
    });
    assertEquals(first.steps, 2);
    const resumed = await train({ resume: first });
    assertEquals(bitsOf(resumed), bitsOf(whole));
    assertEquals([resumed.after, resumed.forwardPasses], [whole.after, whole.forwardPasses]);
    assertNotEquals(bitsOf(await train({ ...settings, seed: 1 })), bitsOf(whole));
  });
}

for (
  const [method, learningRate] of Object.entries({
    full: 1e-2,
    "lora": 1e-2,
    mezo: 5e-3,
    agzo: 1e-1,
    zoop: 3e-2,
    "zoop+lora": 3e-2,
  })
) {
  Deno.test(`${method} learns to separate points, and 200 steps leave the live tensors as they were`, async () => {
    const live: number[] = [];
    const run = await train({ ...TINY_MLP, method, steps: 210, options: { learningRate } }, {
      onProgress: () => void live.push(tf.memory().numTensors),
    });
    assertLess(run.after.loss, 0.8 * run.before.loss);
    assertEquals(new Set(live.slice(1)).size, 1);
  });
}

Deno.test("names joined by + fill different slots, in any order", () => {
  const expected = {
    trains: "lora",
    gradient: "agzo",
    step: "sgd",
    schedule: "descent",
    adapter: true,
    forwardOnly: true,
  };
  assertEquals(describeMethod("agzo+lora").combination, expected);
  assertEquals(resolveMethod("lora+agzo").values, resolveMethod("agzo+lora").values);
  assertEquals(resolveMethod("mezo+sgd").values, resolveMethod("mezo").values);
  assertThrows(
    () => describeMethod("lora+bora"),
    TunebookError,
    '"lora" and "bora" both decide what is trained',
  );
});

Deno.test("a wrong method, option or value is named with the nearest right one", () => {
  assertThrows(
    () => describeMethod("agzo+lorra"),
    TunebookError,
    'Unknown method "lorra": did you mean "lora"?',
  );
  assertThrows(() => describeMethod("constructor"), TunebookError, "Unknown method");
  assertThrows(() => resolveMethod("lora", { rnak: 4 }), TunebookError, 'did you mean "rank"?');
  assertThrows(() => resolveMethod("lora", { rank: 0 }), TunebookError, "expected a whole number at least 1");
  assertThrows(() => resolveMethod("lora", { learningRate: NaN }), TunebookError, '"learningRate" to NaN');
  assertThrows(() => resolveMethod("lora", { decay: "cosin" }), TunebookError, 'did you mean "cosine"?');
  const { rank, targets } = resolveMethod("lora", { rank: "4", targets: "key, up" }).values;
  assertEquals([rank, targets], [4, ["key", "up"]]);
});

Deno.test("the rate warms up and then decays", () => {
  const options = { learningRate: 6, batchSize: 1, warmupSteps: 2, decay: "linear" } as const;
  assertEquals([0, 1, 2, 3, 4, 5].map((index) => rateAt(options, index, 6)), [2, 4, 6, 4.5, 3, 1.5]);
  assertAlmostEquals(rateAt({ ...options, decay: "cosine" }, 4, 6), 3);
});
