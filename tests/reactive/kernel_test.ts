import { assert, assertEquals, assertFalse, assertLessOrEqual, assertStringIncludes } from "@std/assert";
import { Kernel } from "../support/kernel.ts";

const PRELUDE = `
import { slider } from "./lib/cells/controls/mod.ts";
import { interruptible } from "./lib/cells/kernel/interrupt.ts";
import { LiveDisplay } from "./lib/cells/kernel/live.ts";
import { cell, cellGraph } from "./lib/cells/reactive/mod.ts";
const document = "mine";
const pause = (ms = 0) => new Promise((resolve) => setTimeout(resolve, ms));
const work = (steps) => interruptible(async (signal) => {
  const display = new LiveDisplay();
  let step = 0;
  while (step < steps && !signal.aborted) {
    display.show("step " + ++step);
    await pause(10);
  }
  const result = { steps: step };
  await display.close(result);
  return result;
});`;

Deno.test("in the stock kernel", async (test) => {
  await using kernel = await Kernel.start({ stock: true });
  await kernel.run(PRELUDE);

  await test.step("a streamed value shows once as the last value, and again in a later cell", async () => {
    assertEquals((await kernel.run("await work(3)")).text, "{ steps: 3 }");
    await kernel.send("const kept = await work(2); throw new Error()").done;
    await new Promise((resolve) => setTimeout(resolve, 300));
    assertEquals((await kernel.run("kept")).text, "{ steps: 2 }");
  });

  await test.step("100,000 fast frames send at most 10 updates a second, and the last arrives", async () => {
    const start = performance.now();
    const run = await kernel.run(`{
      const display = new LiveDisplay();
      globalThis.drawn = 0;
      for (let step = 1; step <= 100_000; step++) {
        display.show(() => (drawn++, step));
        for (const end = performance.now() + 0.005; performance.now() < end;);
      }
      await display.close();
    }`);
    const updates = run.count("update_display_data");
    assertEquals(run.text, "100000");
    assert(updates >= 3, "A loop that never yields still sends frames");
    assertLessOrEqual(updates, (performance.now() - start) / 100);
    assertEquals((await kernel.run("drawn")).text, String(updates + 1));
  });

  await test.step("outputs change where they stand, and are final when their notebook cell ends", async () => {
    const control = await kernel.run(`const rank = slider("rank", { min: 1, max: 32, value: 8 })`);
    const size = await kernel.run(
      `cell("size", { rank }, async ({ rank }) => (await pause(150), 768 * rank))`,
    );
    const inner = await kernel.run(`const inner = cell("inner", { rank }, ({ rank }) => work(2 * rank))`);
    assertEquals([size.text, inner.text], ["6144", "{ steps: 16 }"]);
    const set = await kernel.run("await rank.set(16)");
    assertEquals([set.outputs, size.text, inner.text], [[], "12288", "{ steps: 32 }"]);
    assertStringIncludes(control.text, "rank: 16");
    const frames = set.messages.filter(({ content }) => content.data["text/plain"].startsWith("step "));
    assertEquals(
      new Set(frames.map(({ content }) => content.transient.display_id)),
      new Set([inner.outputs[0].displayId]),
    );
  });

  await test.step("a superseded result is never sent", async () => {
    const run = await kernel.run("rank.set(3); await pause(50); await rank.set(2); await pause(200)");
    const sent = run.messages.map(({ content }) => content.data["text/plain"]);
    assert(sent.includes("1536") && !sent.includes("2304"), sent.join());
  });

  await test.step("an error shows in its own cell as text, blocks the next, and clears", async () => {
    const failing = await kernel.run(
      `const failing = cell("failing", {}, () => { throw new Error("<img onerror=x>") })`,
    );
    const next = await kernel.run(`cell("next", { failing }, ({ failing }) => failing + 1)`);
    assertEquals(failing.text, '"failing" failed. Error: <img onerror=x>');
    assertFalse(failing.outputs[0].data["text/html"].includes("<img"));
    assertEquals(next.text, '"next" is blocked because "failing" failed');
    const mended = await kernel.run(`const failing = cell("failing", {}, () => 1)`);
    assertEquals([mended.text, next.text], ["1", "2"]);
  });

  await test.step("a lazy cell says it is stale until asked, and the graph is drawn", async () => {
    const lazy = await kernel.run(`const lazy = cell("lazy", { rank }, ({ rank }) => -rank, { lazy: true })`);
    assertStringIncludes(lazy.text, "stale");
    assertStringIncludes((await kernel.run("cellGraph()")).outputs[0].data["image/svg+xml"], ">stale<");
    await kernel.run("await lazy.get()");
    assertEquals(lazy.text, "-2");
  });

  await test.step("Stop ends the work, keeps the variables, and is harmless when nothing runs", async () => {
    const long = kernel.send("const stopped = await work(1e9)");
    await kernel.until(() => long.count("update_display_data") > 0);
    await kernel.interrupt();
    assertEquals((await long.done).error, undefined);
    await kernel.interrupt();
    assertEquals(
      (await kernel.run("await pause(50); [stopped.steps > 1, document]")).text,
      '[ true, "mine" ]',
    );
  });

  await test.step("Stop ends a reactive cell, which keeps what it had and can run again", async () => {
    const long = kernel.send(`let steps = 1e9; const long = cell("long", {}, () => work(steps))`);
    await kernel.until(() => long.text.startsWith("step"));
    await kernel.interrupt();
    assertStringIncludes((await long.done).text, '"long" was stopped');
    assertEquals((await kernel.run("await pause(50); long.value.steps > 1")).text, "true");
    await kernel.run("steps = 2; await long.get()");
    assertEquals(long.text, "{ steps: 2 }");
  });

  await test.step("running every cell twice leaks no tensor and throws nothing", async () => {
    const sources = [
      `${PRELUDE}; import * as tf from "@tensorflow/tfjs-core"; import "@tensorflow/tfjs-backend-cpu"`,
      `const width = slider("width", { min: 1, max: 9 })`,
      `const ones = cell("ones", { width }, ({ width }) => tf.ones([width]))`,
      `cell("sum", { ones }, ({ ones }) => tf.sum(ones))`,
    ];
    for (let pass = 0; pass < 2; pass++) {
      for (const source of sources) await kernel.run(source);
      assertEquals((await kernel.run("tf.memory().numTensors")).text, "2");
    }
  });
});

Deno.test("lab's kernel survives Stop without Tunebook, and three quick Stops end an endless loop", async () => {
  await using kernel = await Kernel.start();
  const loop = kernel.send("const mine = 7; console.log('started'); while (true);", { seconds: 20 });
  await kernel.until(() => loop.text === "started");
  for (let press = 0; press < 3; press++) {
    await kernel.interrupt();
    await new Promise((resolve) => setTimeout(resolve, 250));
  }
  assert((await loop.done).error ?? kernel.messages.some(({ content }) => content.status === "error"));
  await kernel.run(PRELUDE);
  const long = kernel.send("await work(1e9)");
  await kernel.until(() => long.outputs.length > 0);
  await kernel.interrupt();
  assertStringIncludes((await long.done).text, "steps:");
  assertEquals((await kernel.run("mine")).text, "7");
});

Deno.test("in a terminal nothing is drawn, Ctrl-C aborts the signal, and a second one exits", async () => {
  const code = `${PRELUDE}
    await cell("quiet", {}, () => work(1)).get();
    await interruptible((signal) => {
      signal.onabort = () => (console.log("aborted"), Deno.kill(Deno.pid, "SIGINT"));
      Deno.kill(Deno.pid, "SIGINT");
      return pause(10_000);
    });`;
  const { code: status, stdout } = await new Deno.Command(Deno.execPath(), { args: ["eval", code] }).output();
  assertEquals([status, new TextDecoder().decode(stdout)], [130, "aborted\n"]);
});
