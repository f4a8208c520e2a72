/** Training and verifying in the kernel that `deno jupyter --install` gives. */
import { assert, assertEquals, assertGreater, assertLess, assertStringIncludes } from "@std/assert";
import { Kernel } from "../support/kernel.ts";

const SET_UP = `import { cell, compare, loadModel, slider, tune, verify } from "./mod.ts";
import { tf } from "./lib/gpu/tf.ts";
import { bitsOf, TINY_MLP } from "./tests/support/tiny.ts";
const document = "the user's own";`;

Deno.test("in a real kernel", async (t) => {
  await using kernel = await Kernel.start({ stock: true });
  await kernel.run(SET_UP);
  const valueOf = async (code: string) => (await kernel.run(code)).text;

  await t.step("Stop ends training at a whole step, and the run goes on as if never stopped", async () => {
    const cell = kernel.send(`const run = await tune({ ...TINY_MLP, method: "lora", steps: 1e7 }); run`);
    await kernel.until(() => cell.count("update_display_data") > 1);
    await kernel.interrupt();
    await cell.done;
    assertEquals([cell.error, cell.outputs.length], [undefined, 1]);
    assertStringIncludes(cell.text, "stopped early");
    await kernel.run(`const steps = run.steps + 5;
      const both = [await tune({ resume: run, steps }), await tune({ ...TINY_MLP, method: "lora", steps })];`);
    assertEquals(await valueOf(`(await import("node:util")).isDeepStrictEqual(...both.map(bitsOf))`), "true");
  });

  await t.step("Stop ends a verifier and keeps the variables", async () => {
    const cell = kernel.send(`await verify("agzo/cosine", { options: { draws: 1e8 } })`);
    await kernel.until(() => cell.outputs.length > 0);
    await kernel.interrupt();
    await cell.done;
    assertStringIncludes(cell.error ?? "", "Stopped");
    assertEquals(await valueOf("run.steps > 0 && tf.memory().numTensors === 0"), "true");
  });

  await t.step(
    "100,000 fast steps send at most ten updates a second, and the last frame arrives",
    async () => {
      const started = performance.now();
      const cell = await kernel.run(
        `await tune({ ...TINY_MLP, method: "mezo+head", steps: 100_000, options: { batchSize: 1, learningRate: 1e-4 } })`,
        { seconds: 400 },
      );
      assertGreater(cell.count("update_display_data"), 5);
      assertLess(cell.count("update_display_data"), (performance.now() - started) / 100 + 1);
      assertStringIncludes(cell.text, "200,000");
      assertEquals(cell.outputs.length, 1);
    },
  );

  await t.step("a run in a reactive cell follows its slider, in place", async () => {
    await kernel.run(`const rank = slider("rank", { min: 1, max: 8, value: 2 });`);
    const cell = await kernel.run(
      `cell("run", { rank }, ({ rank }) => tune({ ...TINY_MLP, method: "lora", steps: 20, options: { rank } }))`,
    );
    assert(/ 100 /.test(cell.text), cell.text); // (16 + 16 + 16 + 2) · rank trained values
    await kernel.run("await rank.set(7)");
    await kernel.until(() => / 350 /.test(cell.text));
    assertEquals(cell.outputs.length, 1);
  });

  await t.step("a first import inside a cell does not make later code part of that cell", async () => {
    await kernel.run(`cell("done", {}, () => import("data:text/javascript,1"), { hidden: true });`);
    await kernel.run(`slider("later", { min: 0, max: 1 });`);
    await kernel.run(`let imported;
      const began = new Promise((resolve) => imported = resolve);
      cell("endless", {}, async () => imported(await import("data:text/javascript,2")) ?? new Promise(() => {}), { background: true });
      await began;`);
    assertEquals(
      await valueOf(`slider("last", { min: 0, max: 9, value: 3 }).name`).then((text) =>
        text.includes("last")
      ),
      true,
    );
  });

  await t.step("running cells twice leaks nothing, and a label stays text", async () => {
    const code =
      `const runs = await compare({ ...TINY_MLP, steps: 5, methods: [{ method: "zoop", label: "<img onerror=x>" }] }); runs`;
    for (let time = 0; time < 2; time++) {
      await kernel.run(SET_UP);
      const html = (await kernel.run(code)).outputs[0].data["text/html"];
      assert(html.includes("&lt;img onerror") && !html.includes("<img onerror"));
      assertStringIncludes(
        await valueOf(`await verify("bora/rank-bound", { options: { draws: 1 } })`),
        "holds",
      );
    }
    assertEquals(await valueOf("tf.memory().numTensors"), "0");
  });

  await t.step("a model displays itself", async () => {
    assertStringIncludes(
      await valueOf(`const model = await loadModel("mlp", TINY_MLP.data); model`),
      "128 × 16",
    );
  });
});
