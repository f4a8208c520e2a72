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
import { tf } from "../../lib/gpu/tf.ts";
import { minimize, MinimizeError } from "../../lib/train/minimize.ts";
import { testOnBackends } from "../support/backends.ts";
import { Kernel } from "../support/kernel.ts";

await useBackend("cpu");

const bowl = ([a, b, c]: Float32Array) => (a - 1) ** 2 + 2 * (b + 2) ** 2 + c ** 2;
const START = [0, 0, 1], FIXED = { steps: 5, options: { learningRate: 0.05 } };

for (const method of ["mezo", "mezo+adamw", "mezo-conservative", "guided-zo", "helene", "zosa", "fzoo"]) {
  Deno.test(`${method} finds a bowl's bottom with no rate given, and counts every call`, async () => {
    let calls = 0;
    const tensors = tf.memory().numTensors;
    const { x, value, evaluations, history } = await minimize((x) => (calls++, bowl(x)), START, {
      method,
      steps: 150,
    });
    assertLess(value, 0.01 * history[0].value);
    assertEquals([value, evaluations, history.length, tf.memory().numTensors], [
      bowl(x),
      calls,
      151,
      tensors,
    ]);
  });
}

testOnBackends(
  "minimize gives one result for a seed, also for an async function that spoils its argument",
  async () => {
    const plain = await minimize(bowl, START, FIXED);
    const spoiling = (x: Float32Array) => Promise.resolve(bowl(x)).finally(() => x.fill(NaN));
    assertEquals(await minimize(spoiling, START, FIXED), plain);
    assertEquals(plain.evaluations, 1 + 2 * 5 + 1);
    assertLess(plain.value, 10);
    assertNotEquals((await minimize(bowl, START, { ...FIXED, seed: 1 })).x, plain.x);
  },
);

Deno.test("differences are float64, so a large constant changes nothing", async () => {
  const [{ x }, lifted] = [
    await minimize(bowl, START, FIXED),
    await minimize((x) => 1e7 + bowl(x), START, FIXED),
  ];
  x.forEach((value, i) => assertAlmostEquals(lifted.x[i], value, 1e-3));
});

Deno.test("a start at the bottom is no error", async () => {
  assertEquals((await minimize(([a]) => 0.3 + a * a, [0], { steps: 20 })).x, Float32Array.of(0));
});

Deno.test("aborting and failing both keep the last whole step", async () => {
  const { x } = await minimize(bowl, START, { ...FIXED, steps: 2 }), stop = new AbortController();
  let calls = 0;
  const stopped = await minimize((x) => (++calls === 6 && stop.abort(), bowl(x)), START, {
    ...FIXED,
    signal: stop.signal,
  });
  assertEquals([stopped.x, stopped.steps, stopped.value], [x, 2, bowl(x)]);
  calls = 0;
  const { result } = await assertRejects(
    () => minimize((x) => ++calls === 7 ? NaN : bowl(x), START, FIXED),
    MinimizeError,
    "at step 3",
  );
  assertEquals([result.x, result.steps], [x, 2]);
});

Deno.test("a trial rate that leaves the function's domain is passed over", async () => {
  const f = (x: Float32Array) => {
    if (Math.abs(x[0]) > 3) throw new RangeError("out of range");
    return x[0] ** 2;
  };
  assertLess((await minimize(f, [1], { method: "mezo-conservative", steps: 50 })).value, 0.01);
});

Deno.test("bad input is refused with its cause, and leaks nothing", async () => {
  const tensors = tf.memory().numTensors;
  const cases: [Parameters<typeof minimize>, string][] = [
    [[bowl, START, { method: "agzo" }], "works through a network's layers"],
    [[bowl, START, { method: "zoop" }], "works through a network's layers"],
    [[bowl, START, { method: "mezo+lora" }], "works through a network's layers"],
    [[bowl, START, { method: "adamw" }], "needs a gradient"],
    [[bowl, START, { learningRate: 1 } as object], '"options.learningRate"'],
    [[bowl, START, { steps: -1 }], '"steps"'],
    [[bowl, []], "give a starting point"],
    [[bowl, [0, 1e39]], "entry 1"],
    [[bowl, [0, 1e6, 0]], 'raise "epsilon"'],
    [[() => NaN, START], "NaN at the start"],
    [[(() => "1") as never, START], "must return a number"],
    [[START as never, START], "give a function"],
  ];
  for (const [call, message] of cases) await assertRejects(() => minimize(...call), TunebookError, message);
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("Stop in a notebook ends minimize, and keeps its result", async () => {
  await using kernel = await Kernel.start({ stock: true });
  await kernel.run(`import { minimize } from "./mod.ts"; let calls = 0;`);
  const cell = kernel.send(`const found = await minimize(([a]) => {
    if (++calls === 50) console.log("under way");
    return a * a;
  }, [1], { steps: 1e9, options: { learningRate: 0.1 } });`);
  await kernel.until(() => cell.outputs.length > 0);
  await kernel.interrupt();
  await cell.done;
  assertEquals(cell.error, undefined);
  assert((await kernel.run("found.steps > 20 && found.value < 1")).text.includes("true"));
});

Deno.test("a method that would train a prompt is given the vector", async () => {
  const { value } = await minimize((x) => (x[0] - 1) ** 2 + x[1] ** 2, [0, 2], {
    method: "cma-es",
    steps: 60,
    options: { learningRate: 1 },
  });
  assertLess(value, 1e-3);
});
