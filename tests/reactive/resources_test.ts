import { assertEquals } from "@std/assert";
import * as tf from "@tensorflow/tfjs-core";
import "@tensorflow/tfjs-backend-cpu";
import { numberInput } from "../../lib/cells/controls/mod.ts";
import { cell } from "../../lib/cells/reactive/mod.ts";

tf.env().set("PROD", true);
await tf.setBackend("cpu");

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

Deno.test("replaced tensors are freed, also when nested, yielded or passed through", async () => {
  const x = numberInput("fill");
  const made = cell("made", { x }, ({ x }) => ({ list: [tf.scalar(x)], map: new Map([[0, tf.scalar(x)]]) }));
  const passed = cell("passed", { made }, ({ made }) => made.list[0]);
  await cell("yielded", { passed }, function* ({ passed }) {
    for (let step = 0; step < 3; step++) yield tf.add(passed, passed);
  }).get();
  const live = tf.memory().numTensors;
  for (let value = 1; value <= 5; value++) await x.set(value);
  assertEquals([tf.memory().numTensors, passed.value!.arraySync()], [live, 5]);
});

Deno.test("a superseded run can still read its inputs, and then they and its result are freed", async () => {
  const x = numberInput("superseded fill");
  const source = cell("source", { x }, ({ x }) => tf.scalar(x));
  const read: number[] = [];
  await cell("reader", { source }, async ({ source }) => {
    await pause(30);
    read.push(source.arraySync());
    return tf.neg(source);
  }).get();
  const live = tf.memory().numTensors;
  void x.set(1);
  await pause(10);
  await x.set(2);
  assertEquals([read, tf.memory().numTensors], [[0, 1, 2], live]);
});

Deno.test("what a cell only picks out of a model, or is told to keep, is not freed", async () => {
  const freed: string[] = [];
  const disposable = (name: string) => ({ [Symbol.dispose]: () => void freed.push(name) });
  const weights = [tf.scalar(0), tf.scalar(1)];
  const index = numberInput("index");
  const model = cell(
    "model",
    {},
    () => ({ parts: [disposable("0"), disposable("1")], ...disposable("model") }),
  );
  await cell("weight", { index }, ({ index }) => weights[index]).get();
  await cell("part", { model, index }, ({ model, index }) => model.parts[index]).get();
  await cell("kept", { index }, () => disposable("kept"), { keep: true }).get();
  await index.set(1);
  assertEquals([weights[0].isDisposed, freed], [false, []]);
  await cell("model", {}, () => ({ parts: [] })).get();
  await pause(5);
  assertEquals(freed, ["model"]);
});
