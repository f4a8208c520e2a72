/** Plain cells beside controls, `cell()`s, tensors and training. */
import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import type { Sheet, Steps } from "./sheet.ts";

export const IMPORTS = `import { cell, cellGraph, graphRows, loadModel, slider, tf, tune } from "./mod.ts";
import { interruptible } from "./lib/cells/kernel/interrupt.ts";
import { nodeNamed } from "./lib/cells/reactive/graph.ts";
import { TINY_MLP } from "./tests/support/tiny.ts";
globalThis.runs = [];`;

const ENDLESS = "{ ...TINY_MLP, method: 'lora', steps: 1e7 }";

const valueIn = async ({ kernel }: Sheet, code: string) => (await kernel.run(`console.log(${code})`)).text;

/** The id by which the page names a control. */
const controlIn = (sheet: Sheet, name: string) => valueIn(sheet, `nodeNamed("${name}").view.id`);

export const LIBRARY_STEPS: Steps = {
  async "a cell that reads .value follows its control, and one that sets it is left alone"(sheet) {
    await sheet.run({
      control: "const r = slider('rank', { min: 1, max: 32, value: 8 })",
      helper: "const sizeOf = () => 768 * r.value",
      size: "sizeOf()",
      set: "await r.set(16); runs.push('set')",
    });
    assertEquals(sheet.texts("control", "size"), ["rank: 16 (change it with await r.set(16))", "12288"]);
    await sheet.fromPage({ id: await controlIn(sheet, "rank"), text: "3" });
    assertEquals([sheet.text("size"), await valueIn(sheet, "runs.splice(0).join()")], ["2304", "set"]);
    await sheet.run({ slip: "r * 2" });
    assertStringIncludes(sheet.text("slip"), '"rank" is a cell or control, not a number: use its .value');
  },

  async "a control keeps its value when the graph reruns its cell, and is not taken from the hand"(sheet) {
    await sheet.run({
      most: "const most = 9",
      both: "const depth = slider('depth', { min: 1, max: most }); -depth.value",
    });
    const id = await controlIn(sheet, "depth");
    await sheet.fromPage({ id, text: "5" });
    assertStringIncludes(sheet.text("both"), "\n-1");
    await sheet.fromPage({ id, redraw: true });
    assertMatch(sheet.text("both"), /^depth: 5 .*\n-5$/);
    await sheet.run({ most: "const most = 4" });
    assertMatch(sheet.text("both"), /^depth: 1 .*\n-1$/);
    assertEquals((await sheet.fromPage({ id, text: "2" })).reply!.ename, "Undefined");
  },

  async "plain cells and cell() are one graph, which cellGraph() keeps drawing"(sheet) {
    const knob = "const knob = slider('knob', { min: 1, max: 9, value: 2 })";
    await sheet.run({
      graph: "cellGraph()",
      gain: "const gain = 10",
      knob,
      product: "const product = cell('product', { knob }, ({ knob }) => (runs.push(knob), gain * knob))",
      total: "const total = product.value + 1; total",
    });
    await sheet.run({ gain: "const gain = 100" });
    assertEquals(sheet.texts("product", "total"), ["200", "201"]);
    await sheet.run({ knob: knob.replace("2", "3") });
    assertEquals([sheet.text("total"), await valueIn(sheet, "runs.splice(0).join()")], ["301", "2,2,3"]);
    await sheet.until(
      "graph",
      /product \(ready\) ← knob, gain\n.*gain \(ready\)\n.*total \(ready\) ← product$/,
    );
    await sheet.delete("knob");
    assertEquals(sheet.text("total"), 'Blocked: "knob" is no longer defined.');
    await sheet.until("graph", /total \(blocked\)/);
    assertFalse((await valueIn(sheet, "graphRows().map(({ name }) => name)")).includes("knob"));
  },

  async "a lazy cell says why it is stale, and only a Run button starts it"(sheet) {
    await sheet.run({
      dial: "const dial = slider('dial', { min: 1, max: 9 })",
      lazy:
        "const later = cell('lazy', { dial }, ({ dial }) => (console.log('at', dial), -dial), { lazy: true })",
      reader: "10 * await later.get()",
    });
    await sheet.kernel.run("await dial.set(2)");
    assertEquals(sheet.texts("lazy", "reader"), [
      '"lazy" is stale because "dial" changed and it is lazy: await later.get() to run it',
      '-10\nStale: "lazy" is stale.',
    ]);
    await sheet.fromPage({ run: sheet.idOf("reader") });
    await sheet.until("reader", /^-20$/);
    await sheet.kernel.run("await dial.set(3)");
    await sheet.fromPage({ demand: "lazy" });
    await sheet.until("lazy", /^at 3\n-3$/);
  },

  async "training that the source hides does not start by itself either"(sheet) {
    await sheet.kernel.run(
      "globalThis.hidden = () => tune({ ...TINY_MLP, method: 'lora', steps: 2, quiet: true })",
    );
    await sheet.run({
      a: "const trains = false",
      b: "const steps = trains ? (await hidden()).steps : 0; steps",
    });
    await sheet.run({ a: "const trains = true" });
    assertMatch(sheet.text("b"), /^Stale: .* this cell trains or verifies\.$/);
    await sheet.fromPage({ run: sheet.idOf("b") });
    await sheet.until("b", /^2$/);
  },

  async "a training is stale once its method is defined anew"(sheet) {
    const method = (size: number) =>
      `defineMethod({ name: "mine", gradient: ({ direction }) => direction().times(${size}) })`;
    await sheet.run({
      imports: "import { defineMethod, tune as train } from './mod.ts'",
      method: method(1),
      run: "(await train({ ...TINY_MLP, method: 'mine+lora', steps: 2, quiet: true })).steps",
    });
    await sheet.run({ method: method(2) });
    assertEquals(sheet.text("run"), '2\nStale: "mine" changed, and this cell calls tune.');
  },

  async "a slider answers while a training runs, and deleting its cell stops the training"(sheet) {
    await sheet.run({
      control: "const live = slider('live', { min: 1, max: 9 })",
      plain:
        "const square: number = live.value ** 2; console.log('log', square); if (square > 50) throw new Error('big'); ({ square })",
      next: "await Deno.jupyter.display(square + 1)",
      reactive: "cell('negative', { live }, ({ live }) => -live)",
      input: "const held = live.value; held",
    });
    const id = await controlIn(sheet, "live");
    const training = sheet.send(
      "train",
      `held; const endless = await tune(${ENDLESS}); runs.push(endless.steps > 0)`,
    );
    await sheet.kernel.until(() => training.count("update_display_data") > 0, 60);
    await sheet.fromPage({ id, text: "8" });
    assertEquals(sheet.texts("plain", "next"), ["Error: big\nlog 64", 'Blocked: "square" failed.']);
    await sheet.fromPage({ id, text: "4" });
    assertEquals(sheet.texts("plain", "next"), ["log 16\n{ square: 16 }", "17"]);
    await sheet.until("reactive", /^-4$/);
    await sheet.until("input", /^1\nWaiting to rerun/);
    assert(!training.idle && training.outputs.length === 1);
    await sheet.delete("train");
    assertEquals([sheet.text("input"), await valueIn(sheet, "runs.splice(0).join()")], ["4", "true"]);
  },

  async "long work rests while a move is followed, so that the move does not wait a step at every turn"(
    sheet,
  ) {
    await sheet.run({
      control: "const nudge = slider('nudge', { min: 1, max: 9 }); globalThis.stepsTaken = 0",
      follower: `const before = stepsTaken, nudged = nudge.value;
        for (let turn = 0; turn < 50; turn++) await new Promise((resolve) => setTimeout(resolve));
        [nudged, stepsTaken - before < 25]`,
    });
    const id = await controlIn(sheet, "nudge");
    const work = sheet.send(
      "work",
      `await interruptible(async (signal) => {
      for (console.log("started"); !signal.aborted; stepsTaken++) await new Promise((resolve) => setTimeout(resolve));
    })`,
    );
    await sheet.until("work", /started/);
    await sheet.fromPage({ id, text: "2" });
    assertEquals([sheet.text("follower"), work.idle], ["[ 2, true ]", false]);
  },

  async "deleting a cell stops the training of a cell() in it"(sheet) {
    await sheet.run({
      a: `cell("behind", {}, () => tune(${ENDLESS}).finally(() => runs.push("ended")), { background: true })`,
    });
    await sheet.until("a", /lora/);
    await sheet.delete("a");
    await sheet.kernel.run(
      "while (runs.length === 0) await new Promise((resolve) => setTimeout(resolve, 10))",
    );
    assertEquals(await valueIn(sheet, "runs.splice(0).join(), tf.memory().numTensors"), "ended 0");
  },

  async "Stop returns the run so far, and its dependents follow"(sheet) {
    await sheet.run({ train: "const partial = { steps: 0 }", steps: "partial.steps > 0" });
    const training = sheet.send("train", `const partial = await tune(${ENDLESS})`);
    await sheet.kernel.until(() => training.count("update_display_data") > 0, 60);
    await sheet.kernel.interrupt();
    await training.done;
    assertEquals([training.error, sheet.text("steps")], [undefined, "true"]);
  },

  async "the tensors of a replaced value are freed, but none that can still be used"(sheet) {
    const tensors = () => valueIn(sheet, "tf.memory().numTensors");
    await sheet.run({
      n: "const length = 2",
      ones: "const ones = { tensor: tf.ones([length]) }; const backend = tf.backend()",
      sum: "const alias = ones.tensor, sum = tf.sum(alias); sum.dataSync()[0]",
    });
    await sheet.run({ n: "const length = 3" });
    assertEquals([sheet.text("sum"), await tensors()], ["3", "2"]);
    await sheet.run({
      stale: "// tunebook: manual\nconst closure = ((kept) => () => kept.size)(ones.tensor)",
    });
    await sheet.kernel.run("const history = [sum]");
    await sheet.run({ n: "const length = 4" });
    assertEquals(await valueIn(sheet, "history[0].isDisposed, tf.memory().numTensors"), "false 4");
    await sheet.kernel.run("history.pop()");
    await sheet.delete("stale", "sum", "ones");
    assertEquals(await tensors(), "0");
    const model = "const model = await loadModel('mlp', TINY_MLP.data)";
    await sheet.run({ model });
    const once = await tensors();
    await sheet.run({ model });
    assert(Number(once) > 0);
    assertEquals(await tensors(), once);
  },
};
