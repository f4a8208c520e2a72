/** What lets a large model be tuned: stored weights, precision, checkpointing, accumulation and the refusal. */
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { join } from "node:path";
import { relativeError } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { sum } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { capabilities } from "../../lib/gpu/capabilities.ts";
import type { StoredFormat } from "../../lib/gpu/formats.ts";
import { liveBytes, PeakMeter } from "../../lib/gpu/memory.ts";
import { withPrecision } from "../../lib/gpu/precision.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { backprop } from "../../lib/methods/core/backprop.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { describeMethod, resolveMethod } from "../../lib/methods/resolve.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { writeSafetensors } from "../../lib/models/files/safetensors.ts";
import { loadModel } from "../../lib/models/load.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { testOnBackends } from "../support/backends.ts";
import { writeLlamaFolder, writeLlamaGguf } from "../support/random_llama.ts";

const device = await useBackend("cpu"), root = Deno.makeTempDirSync();
addEventListener("unload", () => Deno.removeSync(root, { recursive: true }));

const SIZES = { vocabulary: 512, width: 256, inner: 256, depth: 2, heads: 4, keyHeads: 2, tied: false };
const MIX: StoredFormat[] = ["F16", "BF16", "Q8_0", "Q4_0", "Q4_1", "Q4_K", "Q5_K", "Q6_K"];
const [MIXED, WIDENED, BF16, F16] = ["mixed.gguf", "widened", "bf16", "f16"].map((name) => join(root, name));
let turn = 0;
await writeLlamaGguf(MIXED, SIZES, () => MIX[turn++ % MIX.length]);
await writeLlamaFolder(BF16, { ...SIZES, width: 64, inner: 128, depth: 8, tied: true }, "BF16");
await writeLlamaFolder(F16, { ...SIZES, width: 64, depth: 1 }, "F16");
await writeLlamaFolder(WIDENED, SIZES, "F32");
const mixed = await openCheckpoint(MIXED);
await writeSafetensors(
  join(WIDENED, "model.safetensors"),
  [...mixed.shapes].map(([name, shape]) => [name, { shape, data: () => mixed.read(name) }] as const),
);

const texts = (...lengths: number[]) =>
  lengths.map((length, i) => ({
    text: "thequickbrownfoxjumpsoverthelazydog".repeat(9).slice(i, i + length),
  }));
const dataOf = (train: { text: string }[]) => ({
  name: "letters",
  task: "language" as const,
  labels: [],
  train,
  test: texts(9, 12),
  report: { rows: train.length, truncated: 0, dropped: {}, notes: [] },
});
const UNEVEN = texts(40, 3, 17, 9, 28, 5, 33), data = dataOf(UNEVEN);

Deno.test("every format stays as stored, is never held twice while loading, and has the fingerprint of its values", async () => {
  const before = liveBytes();
  using meter = new PeakMeter();
  using model = await loadModel(MIXED);
  assertAlmostEquals(liveBytes() - before, Deno.statSync(MIXED).size, 8192);
  assertEquals(meter.peakBytes, liveBytes() - before);
  for (const { name, tensor } of model.parameters) {
    assertEquals(
      await tensor.data(),
      await mixed.read(name.startsWith("lm_head") ? name : `model.${name}`),
      name,
    );
  }
  assertEquals(await mixed.fingerprint(), await (await openCheckpoint(WIDENED)).fingerprint());
});

const rowsWhere = (test: (name: string) => unknown) => Object.keys(CATALOGUE).filter(test);
const ADAPTERS = rowsWhere((name) =>
  (CATALOGUE[name].adapter || CATALOGUE[name].plugIn) && !CATALOGUE[name].schedule && name !== "head"
);
const ZEROTH_ORDER = rowsWhere((name) =>
  CATALOGUE[name].forwardOnly && !CATALOGUE[name].schedule && name !== "cma-es"
);

for (
  const method of [
    ...ADAPTERS,
    ...ZEROTH_ORDER.map((name) => `${name}+lora`),
    "bilevel-zofo",
    "ho-sfl",
    "mezo",
    "full",
  ]
) {
  Deno.test(`${method} trains over stored weights exactly as over their float32 values`, async () => {
    const options = {
      batchSize: 2,
      ...method === "ho-sfl" && { clients: 2 },
      ...method === "bilevel-zofo" && { innerSteps: 1 },
    };
    const settings = { method, data, options, steps: 2, precision: "float32" as const };
    const [stored, widened] = [
      await train({ ...settings, model: MIXED }),
      await train({ ...settings, model: WIDENED }),
    ];
    assertEquals(stored.snapshot.trained, widened.snapshot.trained);
    assertEquals(stored.after, widened.after);
    const isFrozen = describeMethod(method).combination.adapter &&
      !["qlora", "bilevel-zofo"].includes(method);
    if (isFrozen) {
      assertAlmostEquals(
        widened.memory.weights - stored.memory.weights,
        4 * sum(mixed.shapes.values(), tf.util.sizeFromShape as never) - Deno.statSync(MIXED).size,
        8192,
      );
    }
  });
}

/** The gradient of a method's trained values, moved off their start, by backpropagation with these options. */
async function gradientOf(method: string, options: object, examples = UNEVEN, own: object = {}) {
  using model = await loadModel(BF16);
  const trainable = await resolveMethod(method, { ...own }).adapt(model, 0);
  for (const parameter of trainable) parameter.assign(tf.tidy(() => tf.add(parameter.tensor, 0.01)));
  const problem = new Problem(model, examples, trainable);
  using meter = new PeakMeter();
  const parts = await problem.estimate(make(backprop, options), 3);
  return {
    values: Float32Array.from(parts.flatMap((part) => [...part])),
    peak: meter.peakBytes,
    counts: problem.objective.counts,
  };
}

for (const method of ["full", ...ADAPTERS.filter((name) => name !== "subspace-prompt")]) {
  Deno.test(`checkpointing leaves the gradient of ${method} as it was`, async () => {
    const tensors = tf.memory().numTensors,
      own = "dropout" in describeMethod(method).options ? { dropout: 0.2 } : {};
    const [plain, again] = [
      await gradientOf(method, {}, UNEVEN, own),
      await gradientOf(method, { gradientCheckpointing: true }, UNEVEN, own),
    ];
    assertLess(relativeError(again.values, plain.values), 1e-6);
    assertEquals(tf.memory().numTensors, tensors);
  });
}

testOnBackends(
  "accumulation and checkpointing give the large batch's gradient on texts of unequal length",
  async () => {
    for (const method of ["lora", "full"]) {
      const whole = await gradientOf(method, {}),
        pieces = await gradientOf(method, { gradientAccumulation: 3, gradientCheckpointing: true });
      assertLess(relativeError(pieces.values, whole.values), 1e-5);
      assertEquals(pieces.counts, { forwardPasses: 3, backwardPasses: 3 });
    }
  },
);

Deno.test("N accumulated batches make the run of one N times as large, and each saving saves", async () => {
  const run = (options: Record<string, unknown>) =>
    train({
      model: BF16,
      method: "lora",
      data: dataOf(texts(...new Array(8).fill(129))),
      options,
      steps: 3,
      precision: "float32",
    });
  const large = await run({ batchSize: 8 }), pieces = await run({ batchSize: 2, gradientAccumulation: 4 });
  pieces.history.forEach(({ loss }, i) => assertAlmostEquals(loss, large.history[i].loss, 1e-5));
  assertLess(pieces.memory.transient, 0.3 * large.memory.transient);
  assertLess(
    (await run({ batchSize: 8, gradientCheckpointing: true })).memory.transient,
    0.35 * large.memory.transient,
  );
});

Deno.test("the planner knows stored weights, checkpointing and accumulation", async () => {
  const savings = [{}, { gradientCheckpointing: true }, { gradientAccumulation: 2 }, {
    gradientCheckpointing: true,
    gradientAccumulation: 2,
  }];
  for (const [model, method] of [[BF16, "lora"], [BF16, "full"], [MIXED, "lora"]]) {
    for (const saving of savings) {
      const options = { batchSize: 2, ...saving },
        [plan] = await planMemory({ model, method, options, tokens: 64 });
      const run = await train({ model, method, options, data: dataOf(texts(65, 65, 65, 65)), steps: 2 });
      assertEquals(plan.memory.weights, run.memory.weights);
      assertAlmostEquals(plan.peakBytes / run.peakBytes, 1, 0.15, `${method} with ${JSON.stringify(saving)}`);
    }
  }
});

Deno.test("a run that will not fit is refused before its first step, and each piece of advice then fits", async () => {
  const { freeBytes } = device,
    settings = { model: BF16, data: dataOf(texts(...new Array(8).fill(129))), steps: 2 };
  const { peakBytes } = await train({ ...settings, method: "full", options: { batchSize: 8 } });
  const limit = 0.4 * peakBytes, held = liveBytes();
  device.freeBytes = () => limit - (liveBytes() - held);
  try {
    let steps = 0;
    const { message } = await assertRejects(
      () =>
        train({ ...settings, method: "full", options: { batchSize: 8 } }, { onProgress: () => void steps++ }),
      TunebookError,
      "with texts of 128 tokens",
    );
    assertEquals([steps, liveBytes()], [0, held]);
    const advice = message.split("it would fit with ")[1].split("; or with ");
    assertGreater(advice.length, 3);
    for (const words of advice) {
      const options = {
        batchSize: 8,
        ...Object.fromEntries([...words.matchAll(/(\w+)=(\w+)/g)].map(([, key, value]) => [key, value])),
      };
      assertLess(
        (await train({ ...settings, method: words.match(/the method ([\w+]+)/)?.[1] ?? "full", options }))
          .peakBytes,
        1.05 * limit,
        words,
      );
    }
  } finally {
    device.freeBytes = freeBytes;
  }
});

Deno.test("an estimator that replaces backpropagation says that it has no checkpointing", () =>
  assertRejects(
    () => train({ method: "mezo", options: { gradientCheckpointing: true } }),
    TunebookError,
    "plain backpropagation",
  ).then());

Deno.test("auto rounds only backpropagation through a coarse checkpoint, and only where the processor can", async () => {
  const fast = capabilities().multipliesBfloat16 ? "bfloat16" : "float32";
  const cases = [[BF16, "lora", fast], [MIXED, "full", fast], [F16, "lora", "float32"], [
    WIDENED,
    "lora",
    "float32",
  ]];
  for (const method of ["mezo+lora", "agzo", "zoop+lora", "bilevel-zofo", "ho-sfl"]) {
    cases.push([BF16, method, "float32"]);
  }
  for (const [model, method, precision] of cases) {
    const options = method === "ho-sfl" ? { clients: 2 } : {};
    assertEquals((await train({ model, method, data, options, steps: 0 })).precision, precision, method);
  }
});

testOnBackends(
  "a run keeps its precision through saving and resuming, and refuses another",
  async ({ name }) => {
    const out = join(root, `run-${name}`),
      settings = { model: F16, method: "lora", data, options: { batchSize: 4 } };
    const [exact, rounded] = [
      await train({ ...settings, steps: 3 }),
      await train({ ...settings, steps: 3, precision: "bfloat16" }),
    ];
    const gap = Math.abs(rounded.history[0].loss - exact.history[0].loss);
    assert(gap > 1e-6 && gap < 1e-2, `the losses differ by ${gap}`);
    assertEquals(rounded.before, exact.before);
    await train({ ...settings, steps: 2, precision: "bfloat16", out });
    assertEquals((await loadRun(out)).toJSON().precision, "bfloat16");
    await assertRejects(
      () => train({ resume: out, data, steps: 3, precision: "float32" }),
      TunebookError,
      '"precision"',
    );
    const resumed = await train({ resume: out, data, steps: 3, precision: "auto" });
    assertEquals([resumed.precision, resumed.snapshot.trained], ["bfloat16", rounded.snapshot.trained]);
    assertStringIncludes(
      (await assertRejects(() => train({ ...settings, precision: "bf16" as never }), TunebookError)).message,
      '"bfloat16"',
    );
  },
);

Deno.test("bfloat16 products wreck a finite difference, and float32 ones over the same stored weights do not", async () => {
  using model = await loadModel(BF16);
  const method = resolveMethod("mezo", { epsilon: 1e-4 }),
    problem = new Problem(model, UNEVEN, await method.adapt(model, 0));
  const flat = (parts: Float32Array[]) => Float32Array.from(parts.flatMap((part) => [...part]));
  const gradient = flat(await problem.gradient()), errors = { float32: 0, bfloat16: 0 };
  for (let seed = 0; seed < 6; seed++) {
    for (const precision of ["float32", "bfloat16"] as const) {
      // The estimate is c·z with ‖z‖² ≈ d, which gives the measured slope c and then the true one, ⟨z, g⟩.
      const estimate = flat(await withPrecision(precision, () => problem.estimate(method.estimate, seed)));
      const measured = Math.sqrt(sum(estimate, (x) => x * x) / estimate.length);
      errors[precision] += (measured - sum(estimate, (x, i) => x * gradient[i]) / measured) ** 2;
    }
  }
  const size = 6 * sum(gradient, (x) => x * x);
  assertLess(Math.sqrt(errors.float32 / size), 0.02);
  assertGreater(Math.sqrt(errors.bfloat16 / size), 0.1);
});
