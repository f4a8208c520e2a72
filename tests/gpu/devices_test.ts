/** What the two GPU backends must do as cpu does: stored weights, selection, constants, and saved runs. */
import { assert, assertAlmostEquals, assertEquals, assertLess, assertLessOrEqual } from "@std/assert";
import { join } from "node:path";
import { relativeError } from "../../lib/base/algebra.ts";
import { findingOf } from "../../lib/cli/doctor_report.ts";
import { capabilities } from "../../lib/gpu/capabilities.ts";
import { Constants } from "../../lib/gpu/constants.ts";
import { KERNEL_TOLERANCE, kernelErrors } from "../../lib/gpu/kernel_checks.ts";
import { liveBytes, valuesOf } from "../../lib/gpu/memory.ts";
import { SliceRows, takeRows } from "../../lib/gpu/ops/rows.ts";
import { CarryOver, SelectOffsets } from "../../lib/gpu/ops/selection.ts";
import { packOffsets } from "../../lib/gpu/ops/support.ts";
import { AddScaled } from "../../lib/gpu/ops/update.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { chunking, selectByChunk } from "../../lib/methods/core/sparse/select.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { loadModel } from "../../lib/models/load.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { writeLlamaFolder, writeLlamaGguf } from "../support/random_llama.ts";
import { FORMAT_NAMES } from "./support/stored.ts";

const testOnGpus: typeof testOnBackends = (name, test) => testOnBackends(name, test, ["webgpu", "cuda"]);
const root = Deno.makeTempDirSync(), MIXED = join(root, "mixed.gguf"), NARROW = FORMAT_NAMES.slice(1);
addEventListener("unload", () => Deno.removeSync(root, { recursive: true }));
const SIZES = { vocabulary: 512, width: 256, inner: 256, depth: 1, heads: 4, keyHeads: 2, tied: false };
let turn = 0;
await writeLlamaGguf(
  MIXED,
  SIZES,
  () => NARROW[turn++ % NARROW.length],
);

testOnBackends("the kernels that doctor and auto check match float64", async () => {
  for (const { kernel, error } of await kernelErrors()) assertLessOrEqual(error, KERNEL_TOLERANCE, kernel);
});

testOnGpus("every format stays as stored, and gives its file's values whole and by rows", async () => {
  const file = await openCheckpoint(MIXED), before = liveBytes(), formats = new Set<string>();
  using model = await loadModel(MIXED);
  assertAlmostEquals(liveBytes() - before, Deno.statSync(MIXED).size, 8192);
  for (const { name, tensor: x } of model.parameters.filter(({ shape }) => shape.length === 2)) {
    const key = name.startsWith("lm_head") ? name : `model.${name}`, values = await file.read(key);
    formats.add(file.stored!(key)!.format);
    assertEquals(await x.data(), values, name);
    assertEquals(
      await valuesOf(() => takeRows(x, Int32Array.of(5, 6, 7))),
      values.slice(5 * 256, 8 * 256),
      name,
    );
    assertEquals(
      await valuesOf(() => SliceRows({ x }, { first: 9, count: 16 })),
      values.slice(9 * 256, 25 * 256),
    );
    assertEquals(await valuesOf(() => tf.max(x)), Float32Array.of(values.reduce((a, b) => Math.max(a, b))));
  }
  assertEquals(formats, new Set(NARROW));
});

testOnGpus("a run on stored weights is saved on one backend and resumed on another", async ({ name }) => {
  const model = join(root, `bf16-${name}`);
  await writeLlamaFolder(model, { ...SIZES, vocabulary: 384, width: 32, inner: 32 }, "BF16");
  const texts = ["thequickbrownfox", "jumpsover", "thelazydog", "again"].map((text) => ({ text }));
  const report = { rows: 4, truncated: 0, dropped: {}, notes: [] };
  const data = {
    name: "letters",
    task: "language" as const,
    labels: [],
    train: texts,
    test: texts.slice(3),
    report,
  };
  const settings = { model, method: "lora", data, precision: "float32" as const, options: { batchSize: 2 } };
  const whole = await train({ ...settings, steps: 3, backend: "cpu" }), out = join(root, name);
  await train({ ...settings, steps: 1, backend: "cpu", out });
  await train({ resume: out, data, steps: 2, backend: name });
  const resumed = await train({ resume: out, data, steps: 3, backend: "cpu" });
  const losses = [resumed, whole].map(({ history, after }) =>
    Float64Array.from([...history, after], ({ loss }) => loss)
  );
  assertLess(relativeError(losses[0], losses[1]), 1e-4);
});

testOnBackends(
  "the device selects the entries that the host does, ties included, and carries their values",
  async () => {
    for (
      const [size, density, chunk] of [[1000, 0.07, 300], [130, 0.5, 65536], [70_001, 0.01, 65536], [9, 1, 4]]
    ) {
      const values = Float32Array.from({ length: size }, (_, i) => (i * i % 101 - 50) / 8);
      const layout = chunking(size, density, chunk);
      for (const largest of [false, true]) {
        const wanted = packOffsets(await selectByChunk(() => tf.tensor(values), layout, largest), chunk);
        const found = await valuesOf(() =>
          SelectOffsets({ scores: tf.tensor(values) }, { ...layout, largest })
        );
        assertEquals<unknown>(found, wanted);
      }
    }
    const indices = (...some: number[]) => tf.tensor1d(some, "int32");
    const carried = await valuesOf(() =>
      CarryOver({ values: tf.tensor([1, 2, 3]), from: indices(2, 4, 7), to: indices(0, 2, 3, 7, 8) }, {
        size: 9,
      })
    );
    assertEquals([...carried], [0, 1, 0, 3, 0]);
  },
);

testOnGpus("an update in place leaves alone the tensors that share a constant with its base", async () => {
  capabilities().foresee!([Float32Array.of(1, 2, 3), Int32Array.of(2, 0)]);
  const found = await valuesOf(() => {
    const [base, twin] = [0, 1].map(() => tf.tensor([1, 2, 3]));
    const doubled = AddScaled({ base, x: twin }, { keep: 1, scale: 1, overwrite: true });
    return tf.concat([doubled, tf.neg(twin), takeRows(tf.tensor([1, 2, 3]), Int32Array.of(2, 0))]);
  });
  assertEquals([...found], [2, 4, 6, -1, -2, -3, 3, 1]);
});

Deno.test("constants are told apart by their bits, and only idle ones are freed", () => {
  const freed: number[] = [], constants = new Constants<number>((handle) => freed.push(handle));
  let made = 0;
  const acquire = (value: number) => constants.acquire("", Float32Array.of(value), () => made++);
  assertEquals([0, -0, NaN, 0, NaN].map((value) => acquire(value).handle), [0, 1, 2, 0, 2]);
  for (let value = 1; value <= 10_000; value++) acquire(value).release();
  assert(freed.length > 5000 && freed.every((handle) => handle > 2));
  constants.trim();
  assertEquals(freed.length, 10_000);
});

Deno.test("the doctor's report fails a step whose loss is not cpu's", () => {
  const check = (loss: number) => ({
    name: "lora step",
    ok: true,
    detail: "9 ms",
    step: { seconds: 0.05, loss },
  });
  assertEquals(findingOf("cuda", check(0.70001), [check(0.7)]), {
    name: "cuda lora step",
    ok: true,
    detail: "9 ms, against 50 ms on cpu; the same loss",
  });
  assertEquals([0.71, NaN].map((loss) => findingOf("cuda", check(loss), [check(0.7)]).ok), [false, false]);
});
