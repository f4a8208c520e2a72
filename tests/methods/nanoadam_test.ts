import {
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { selectInChunk } from "../../lib/methods/core/sparse/select.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { VectorRun, type VectorSettings } from "../../lib/theory/shared/vector_run.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { train } from "../../lib/train/train.ts";
import { measuredMemory, printedStateBytes } from "../../notebooks/support/nanoadam/memory.ts";
import { keepingTrials } from "../../notebooks/support/nanoadam/training.ts";
import { compareTuned } from "../../notebooks/support/tuned.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import fc from "fast-check";

await useBackend("cpu");

const gaussian = (length: number, purpose: string) => {
  const random = new Random(0, purpose);
  return Float32Array.from({ length }, () => random.normal());
};
const [START, GOAL] = [gaussian(40, "start"), gaussian(40, "goal")];
const towardsGoal = (x: ArrayLike<number>) => Float64Array.from(x, (value, i) => value - 3 * GOAL[i]);
const moved = (before: ArrayLike<number>, after: ArrayLike<number>) =>
  Array.from(before, (_, i) => i).filter((i) => before[i] !== after[i]);
const smallest = (values: ArrayLike<number>, count: number, sign = 1) =>
  Array.from(values, (_, i) => i).sort((i, j) => sign * (Math.abs(values[i]) - Math.abs(values[j])))
    .slice(0, count).sort((i, j) => i - j);

function vectorRun(options: object, settings: Partial<VectorSettings> = {}) {
  return new VectorRun({
    method: "nanoadam",
    start: [START],
    gradient: (vectors) => vectors.map(towardsGoal),
    steps: 12,
    options: { learningRate: 0.1, density: 0.25, finalShare: 1, maskEvery: 3, densityEvery: 5, ...options },
    ...settings,
  });
}

/** Algorithm 1 in float64, with the moments by slot as printed or by coordinate. */
function reference({ moments = "slot", biasCorrection = true, finalShare = 1, errorFeedback = false }) {
  const x = Float64Array.from(START), [m, v, unused] = [0, 1, 2].map(() => new Float64Array(40));
  let density = 0.25, mask: number[] = [];
  for (let t = 0; t < 12; t++) {
    const thins = finalShare < 1 && t % 5 === 0;
    if (thins) density = 0.25 + (0.25 * finalShare - 0.25) * t / 12;
    if (thins || t % 3 === 0) {
      mask = smallest(x, Math.ceil(40 * density - 1e-9));
      for (const i of x.keys()) {
        if (moments === "reset" || moments === "carry" && !mask.includes(i)) m[i] = v[i] = 0;
      }
    }
    towardsGoal(x).forEach((g, i) => unused[i] = g + (errorFeedback ? unused[i] : 0));
    const [first, second] = [0.9, 0.999].map((beta) => biasCorrection ? 1 - beta ** (t + 1) : 1);
    mask.forEach((i, slot) => {
      const at = moments === "slot" ? slot : i;
      m[at] = 0.9 * m[at] + 0.1 * unused[i];
      v[at] = 0.999 * v[at] + 0.001 * unused[i] ** 2;
      x[i] -= 0.1 * m[at] / first / (Math.sqrt(v[at] / second) + 1e-8);
      unused[i] = 0;
    });
  }
  return x;
}

Deno.test("each rule for the moments, the schedule, the correction and the feedback follow Algorithm 1", async () => {
  const rules = ["slot", "carry", "reset"].flatMap((moments) => [{ moments }, { moments, finalShare: 0.4 }]);
  const ends = new Set<string>(), cases = [...rules, { biasCorrection: false }, { errorFeedback: true }];
  for (const options of cases) {
    using run = vectorRun(options);
    await run.advance();
    const [found] = await run.vectors();
    reference(options).forEach((value, i) =>
      assertAlmostEquals(found[i], value, 1e-5, JSON.stringify(options))
    );
    ends.add(String(found.map((value) => Math.round(1000 * value))));
  }
  assertEquals(ends.size, cases.length);
});

Deno.test("at density 1 it is AdamW, bit for bit, with decay and looked-up rows", async () => {
  const settings = { ...TINY_DECODER, steps: 3 },
    options = { learningRate: 0.01, weightDecay: 0.1, batchSize: 2 };
  const dense = await train({ ...settings, method: "full", options });
  const sparse = await train({
    ...settings,
    method: "nanoadam",
    options: { ...options, density: 1, finalShare: 1 },
  });
  assertEquals(bitsOf(sparse)[0], bitsOf(dense)[0]);
});

Deno.test("a weight that has grown leaves at the next selection and not before, and then keeps every bit", async () => {
  for (const mask of ["dynamic", "static"]) {
    const start = [Float32Array.of(0.1, 0.15, 5, 6)], gradient = () => [Float32Array.of(-1, 0.01, 1, 1)];
    using run = vectorRun({ mask, learningRate: 0.04, moments: "carry" }, { start, gradient });
    const steps = [];
    for (let step = 0; step < 6; step++) {
      const [before] = await run.vectors();
      await run.advance(1);
      steps.push(...moved(before, (await run.vectors())[0]));
    }
    assertEquals(steps, mask === "dynamic" ? [0, 0, 0, 1, 1, 1] : [0, 0, 0, 0, 0, 0]);
  }
});

Deno.test("entries compete within their own tensor and chunk, by each rule", async () => {
  const selected = async (options: object, seed = 0) => {
    const start = [START, START.map((value) => 100 * value)];
    using run = vectorRun(options, { start, seed });
    await run.advance(1);
    return (await run.vectors()).map((after, i) => moved(start[i], after));
  };
  assertEquals(await selected({}), [smallest(START, 10), smallest(START, 10)]);
  assertEquals((await selected({ support: "large" }))[0], smallest(START, 10, -1));
  assertEquals((await selected({ support: "gradient" }))[0], smallest(towardsGoal(START), 10, -1));
  assertEquals(
    (await selected({ chunkSize: 18 }))[0],
    [[0, 5], [18, 5], [36, 1]].flatMap(([at, count]) =>
      smallest(START.slice(at, at + 18), count).map((i) => at + i)
    ),
  );
  const [one, other] = await selected({ support: "random" });
  assertEquals([one.length, other.length], [10, 10]);
  assertNotEquals(one, other);
  assertNotEquals(one, (await selected({ support: "random" }, 1))[0]);
});

Deno.test("a selection is that of a stable sort, with ties, zeros and tiny values", () => {
  const values = fc.array(fc.oneof(fc.float({ noNaN: true }), fc.constantFrom(0, -0, 1, -1, 1.001)), {
    minLength: 1,
    maxLength: 60,
  });
  fc.assert(
    fc.property(values, fc.nat(), fc.boolean(), (list, pick, largest) => {
      const floats = Float32Array.from(list, (value) => Math.max(-1e38, Math.min(1e38, value)));
      const out = new Int32Array(1 + pick % floats.length);
      selectInChunk(new Int32Array(floats.buffer), largest, out);
      assertEquals([...out], smallest(floats, out.length, largest ? -1 : 1));
    }),
    { seed: 0 },
  );
});

Deno.test("the state shrinks to 0.4 of its start as the density falls from 10% to 4%", async () => {
  const start = [gaussian(5000, "large")];
  using run = vectorRun({ density: 0.1, finalShare: 0.4, densityEvery: 99, maskEvery: 50 }, {
    start,
    gradient: (x) => x,
    steps: 100,
  });
  await run.advance(1);
  assertEquals(run.state.bytes, 10 * 500);
  await run.advance();
  assertEquals(run.state.bytes, 10 * 203 + 2); // 0.4 and the one step that is left
});

Deno.test("decay and updates reach the selected entries alone, and all of the norms and a new head", async () => {
  const settings = {
    ...TINY_DECODER,
    method: "nanoadam",
    modelOptions: { config: { ...TINY_DECODER.modelOptions.config, tie_word_embeddings: true } },
  };
  const shares = async (options: object) => {
    const [before, after] = [
      await train({ ...settings, steps: 0 }),
      await train({ ...settings, steps: 2, options: { mask: "static", weightDecay: 0.5, ...options } }),
    ]
      .map(({ snapshot }) => snapshot.trained);
    return (part: string) => {
      const [name, { values }] = [...before].find(([name]) => name.includes(part))!;
      return moved(values, after.get(name)!.values).length / values.length;
    };
  };
  const usual = await shares({});
  assertAlmostEquals(usual("v_proj"), 0.1, 0.001);
  assertEquals([usual("layernorm"), usual("embed_tokens")], [1, 1]);
  assertAlmostEquals((await shares({ tiedHead: "sparse" }))("embed_tokens"), 0.1, 0.001);
  const trainable = async (biases: string) =>
    (await train({ ...TINY_MLP, method: "nanoadam", steps: 0, options: { biases } })).trainable;
  assertEquals([await trainable("sparse"), await trainable("dense")], [26 + 2 + 4 + 1, 26 + 16 + 4 + 2]);
});

Deno.test("on MiniLM the state is within 1.2 times 10kS, no whole set of gradients is held, and the plan agrees", async () => {
  const texts = Array.from({ length: 8 }, (_, i) => ({ text: "a fine film", label: i % 2 }));
  const data = {
    ...TINY_MLP.data,
    shape: undefined,
    descriptions: ["bad", "good"],
    train: texts,
    test: texts,
  };
  const options = { density: 0.01, finalShare: 1, mask: "static" };
  const [{ stateBytes, peakBytes, plannedBytes }] = await measuredMemory(data, [{
    method: "nanoadam",
    options,
  }], 2);
  const [{ parameters, activationBytes }] = await planMemory({ method: "full", batchSize: 8, tokens: 16 });
  assertGreater(stateBytes, 10 * 0.01 * parameters);
  assertLess(stateBytes, 1.2 * 10 * 0.01 * parameters);
  // The blocks' gradients would be 42 MB.
  assertLess(peakBytes - 4 * parameters - stateBytes - activationBytes, 10e6);
  assertAlmostEquals(plannedBytes / peakBytes, 1, 0.15);
});

Deno.test("whole gradients are cut down as they appear", async () => {
  const config = { hidden_size: 64, intermediate_size: 128, num_hidden_layers: 4, num_attention_heads: 2 };
  const transient = async (method: string) =>
    (await train({ ...TINY_DECODER, modelOptions: { config }, method, steps: 2, options: { batchSize: 1 } }))
      .memory.transient;
  assertLess(await transient("nanoadam"), 0.6 * await transient("full"));
});

Deno.test("a comparison sweeps the rate of each rule by itself", async () => {
  const scale = { ...TINY_MLP, validation: { ...TINY_MLP.data }, description: "" },
    { trainer, trials } = keepingTrials(scale);
  const methods = ["small", "gradient"].map((support) => ({
    method: "nanoadam",
    label: support,
    options: { support },
  }));
  const { rows } = await compareTuned({
    scale,
    methods,
    steps: 4,
    seeds: [0],
    factors: [1, 100, 1e5],
    trainer,
  });
  for (const { method, learningRate } of rows) {
    const own = trials.filter((trial) => trial.method === method).sort((a, b) => a.loss - b.loss);
    assertEquals([own.length, own[0].learningRate], [3, learningRate]);
  }
});

Deno.test("it learns alone and on LoRA, and refuses company that would make it dense", async () => {
  for (const method of ["nanoadam", "nanoadam+lora", "nanoadam+per-layer"]) {
    const { before, after } = await train({
      ...TINY_MLP,
      method,
      steps: 60,
      options: { learningRate: 0.03, density: 0.5 },
    });
    assertLess(after.loss, 0.8 * before.loss, method);
  }
  for (
    const method of ["nanoadam+mezo", "nanoadam+adamw-8bit", "nanoadam+sltrain", "nanoadam+prebackrazor"]
  ) {
    assertThrows(() => resolveMethod(method), TunebookError, "Cannot use");
  }
});

Deno.test("the paper's arithmetic: Appendix G, the steps of an epoch, and its averages", async () => {
  const model = {
    model_type: "llama",
    hidden_size: 4096,
    intermediate_size: 11008,
    num_hidden_layers: 32,
    num_attention_heads: 32,
    vocab_size: 32000,
  };
  const [{ parameters }] = await planMemory({ model, method: "nanoadam" });
  assertEquals(parameters, 6_738_415_616);
  // Its "6.275 B" is this number over 2³⁰, so its GB are GiB.
  const printed = [0.3765, 25.1, 12.55, 5.65];
  Object.values(printedStateBytes(parameters, 0.01)).forEach((bytes, i) =>
    assertAlmostEquals(bytes / 2 ** 30 / printed[i], 1, 1e-3)
  );
  assertEquals(Math.ceil(104_743 / 32), 3274);
  for (
    const [average, ...scores] of [
      [85.65, 60.87, 93.46, 88.48, 89.98, 90.67, 84.30, 91.76],
      [87.48, 66.85, 94.61, 90.20, 90.86, 91.03, 86.40, 92.44],
      [87.92, 67.69, 96.45, 87.99, 91.00, 91.33, 88.24, 92.75],
      [84.58, 59.65, 93.23, 87.01, 87.90, 89.66, 83.29, 91.31],
    ]
  ) assertAlmostEquals(new Sample(scores).mean, average, 0.005);
  assertAlmostEquals(Math.sqrt(new Sample([34.27, 34.57, 35.63, 35.33]).variance), 0.64, 0.005);
});
