import {
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter } from "../../lib/gpu/memory.ts";
import { conditionalScale } from "../../lib/methods/bayestune/conditional.ts";
import { kneeOf } from "../../lib/methods/core/sparse/curve.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { priorMassBelow } from "../../lib/theory/bayestune/prior.ts";
import { VectorRun, type VectorSettings } from "../../lib/theory/shared/vector_run.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { supportSummary } from "../../lib/train/sparse_summary.ts";
import { train } from "../../lib/train/train.ts";
import { sharingSearches } from "../../notebooks/support/bayestune.ts";
import { assertRefused, REVIEWS, scratch } from "../saving/support.ts";
import { bitsOf, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

/** Two vectors of 20. Only the first eight values of the second have to move. */
const START = [0, 1].map((k) => Float32Array.from({ length: 20 }, (_, i) => (i + 1 + 20 * k) / 40));
const planted = (vectors: Float32Array[]) =>
  vectors.map((x, k) => x.map((value, i) => value - START[k][i] - (k === 1 && i < 8 ? 0.5 : 1e-4)));

function vectorRun(options: object, settings: Partial<VectorSettings> = {}) {
  const method = settings.method ?? "bayestune",
    search = !method.startsWith("fixed") && { searchSteps: 20, searchRate: 0.01 };
  return new VectorRun({
    method,
    start: START,
    gradient: planted,
    steps: 24,
    options: { ...search, density: 0.2, ...options },
    ...settings,
  });
}

async function changed(options: object, settings: Partial<VectorSettings> = {}) {
  using run = vectorRun(options, settings);
  await run.advance();
  return (await run.vectors()).flatMap((x, k) =>
    [...x.keys()].filter((i) => x[i] !== START[k][i]).map((i) => 20 * k + i)
  );
}

const range = (start: number, count: number) => Array.from({ length: count }, (_, i) => start + i);

Deno.test("λ̂ is the mean of the thinned samples after the burn-in, for each estimator", async () => {
  for (const scales of ["released", "conditional", "log"]) {
    using run = vectorRun({ scales, thinning: 3 });
    const samples: number[][] = [];
    for (let step = 0; step < 20; step++) {
      await run.advance(1);
      const stored = [...await run.kept("x.1.scale")], [, x] = await run.vectors();
      // Ten steps of warm-up leave λ alone, and two more are burn-in.
      assertEquals(stored[0] === Math.fround(scales === "log" ? Math.log(1e-4) : 1e-4), step < 10);
      if (![12, 15, 18].includes(step)) continue;
      samples.push(
        stored.map((value, i) =>
          scales === "conditional"
            ? conditionalScale(Math.abs(x[i] - START[1][i]), 0.01, 100)
            : Math.max(1e-8, scales === "log" ? Math.exp(value) : value)
        ),
      );
    }
    (await run.kept("x.1.scale_mean")).forEach((found, i) =>
      assertAlmostEquals(found / new Sample(samples.map((sample) => sample[i])).mean, 1, 3e-4, scales)
    );
  }
});

Deno.test("λ follows Adam with a bias correction that counts from the end of the warm-up", async () => {
  // With N̂ = 1 and λ near 1, the gradient is far above Adam's ε and the scales stay far above their floor.
  const [alpha, beta, rate] = [3, 3, 0.01];
  const prior = { priorShape: alpha, priorRate: beta, dataSize: 1, initialScale: 1 };
  using run = vectorRun({ ...prior, scaleRate: rate, noiseDiscount: 0 });
  await run.advance(10);
  const expected = Array.from(START[1], () => ({ scale: 1, first: 0, second: 0 }));
  for (let taken = 1; taken <= 8; taken++) {
    const [, x] = await run.vectors();
    await run.advance(1);
    (await run.kept("x.1.scale")).forEach((found, i) => {
      const own = expected[i];
      const gradient = beta - Math.abs(x[i] - START[1][i]) / own.scale ** 2 - (alpha - 2) / own.scale;
      own.first = 0.9 * own.first + 0.1 * gradient;
      own.second = 0.999 * own.second + 0.001 * gradient ** 2;
      own.scale -= rate * own.first / (1 - 0.9 ** taken) / Math.sqrt(own.second / (1 - 0.999 ** taken));
      assertAlmostEquals(found, own.scale, 1e-5, `λ ${i} after ${taken} of its steps`);
    });
  }
});

Deno.test("α, β, N̂ and γ each change λ̂, and only with γ = 0 does the seed not", async () => {
  const means = async (options: object, seed = 0) => {
    using run = vectorRun({ dataSize: 1e8, ...options }, { seed });
    await run.advance(20);
    return await run.kept("x.1.scale_mean");
  };
  const usual = await means({});
  for (const options of [{ priorShape: 1 }, { priorRate: 1 }, { dataSize: 1e4 }, { noiseDiscount: 1 }]) {
    assertNotEquals(await means(options), usual);
  }
  assertNotEquals(await means({}, 1), usual);
  assertEquals(await means({ noiseDiscount: 0 }, 1), await means({ noiseDiscount: 0 }));
});

Deno.test("one tensor that holds all the signal gets the whole budget, by share, knee or threshold", async () => {
  for (const cut of [{}, { cut: "knee", density: 0.9 }, { threshold: 0.03, density: 0.9 }]) {
    assertEquals(await changed({ scales: "conditional", ...cut }), range(20, 8));
  }
  await assertRefused(() => changed({ threshold: 99 }), "the largest score is");
  await assertRefused(() => changed({ density: 0.01 }), 'raise "density" to at least 1/40');
  assertEquals(kneeOf([9, 8, 7, 1, 0.9, 0.8, 0.7].map((score, i) => ({ score, rank: i + 1 }))), 3);
});

Deno.test("the baselines select by magnitude, gradient, chance and relative change", async () => {
  const method = "fixed-support";
  assertEquals(await changed({ support: "large" }, { method }), range(32, 8));
  assertEquals(await changed({ support: "gradient" }, { method }), range(20, 8));
  const random = await changed({}, { method });
  assertEquals(random.length, 8);
  assertNotEquals(random, await changed({}, { method, seed: 1 }));
  assertEquals(await changed({ density: 0.1, penalty: 0 }, { method: "l1-sp+sgd" }), range(20, 4));

  // Under the penalty c, a shift of 0.5 settles at 0.5 − c.
  using run = vectorRun({ penalty: 0.2, searchRate: 0.5 }, { method: "l1-sp+sgd" });
  await run.advance(20);
  assertAlmostEquals((await run.vectors())[1][0] - START[1][0], 0.3, 1e-5);
});

Deno.test("the second stage starts from the pretrained weights, with fresh moments and no prior or noise", async () => {
  const seen: Float32Array[][] = [];
  using run = vectorRun({ scales: "conditional", learningRate: 0.125 }, {
    gradient: (x) => (seen.push(x), planted(x)),
  });
  await run.advance(22);
  assertNotEquals(seen[19], START);
  assertEquals(seen[20], START);
  assertAlmostEquals(seen[21][1][0] - START[1][0], 0.125, 1e-6);
});

Deno.test("a new head has no scale and no share of the budget, and BitFit trains the biases", async () => {
  const config = {
    model_type: "bert",
    hidden_size: 16,
    intermediate_size: 16,
    num_attention_heads: 2,
    num_hidden_layers: 1,
  };
  const settings = { model: "random", modelOptions: { config }, data: REVIEWS, steps: 4 };
  const search = await train({ ...settings, method: "bayestune", options: { searchSteps: 4 } });
  assertEquals([...search.snapshot.state.keys()].filter((name) => /^classifier.*scale/.test(name)), []);
  assertThrows(() => supportSummary(search), TunebookError, "chosen in step 5");
  const run = await train({ resume: search, steps: 6 }), { tensors } = supportSummary(run);
  const size = tensors.reduce((sum, { size }) => sum + size, 0);
  assertEquals(run.trainable, Math.floor(0.005 * size) + 2 * 17);
  assertEquals(run.snapshot.trained.get("classifier.weight")!.shape, [2, 16]);

  const bitfit = await train({ ...settings, method: "bitfit" });
  assertEquals([...bitfit.snapshot.trained.keys()].filter((name) => !name.endsWith("bias")), [
    "classifier.weight",
  ]);
  assertThrows(() => supportSummary(bitfit), TunebookError, "give a run of bayestune");
});

const WIDE = { ...TINY_MLP, model: { name: "wide", load: () => new Mlp([16, 128, 128, 128, 128, 2], 0) } };
const WIDE_SIZE = 17 * 128 + 3 * 129 * 128 + 129 * 2;

Deno.test("the saved run and the second stage's state scale with ⌊pd⌋, and the run gives the same model back", async () => {
  for (const density of [0.01, 0.1]) {
    using folder = scratch();
    const options = { density, weightDecay: 0.1 }, count = Math.floor(density * WIDE_SIZE);
    const run = await train({ ...WIDE, method: "bayestune", steps: 4, options, out: folder.root });
    assertEquals([run.trainable, run.memory.state], [count, 12 * count]);
    const file = [...Deno.readDirSync(folder.root)].find(({ name }) => name.startsWith("trained"))!;
    assertAlmostEquals(Deno.statSync(folder.at(file.name)).size, 8 * count + 1500, 1500);

    const loaded = await loadRun(folder.root, { model: WIDE.model });
    assertEquals(supportSummary(loaded), supportSummary(run));
    using tuned = await loaded.open(), base = WIDE.model.load();
    const differing = tuned.parameters.flatMap(({ tensor }, p) => {
      const before = base.parameters[p].tensor.dataSync();
      return [...tensor.dataSync().filter((value, i) => value !== before[i])];
    });
    assertEquals(
      differing,
      [...run.snapshot.trained].flatMap(([name, { values }]) => name.endsWith("values") ? [...values] : []),
    );
  }
});

Deno.test("the run's peak is that of the first stage, 9 floats a weight, and the second needs under 2", async () => {
  using stack = new DisposableStack();
  let second: PeakMeter, held = 0;
  const outside = liveBytes();
  const run = await train({ ...WIDE, method: "bayestune", steps: 8, options: { batchSize: 2 } }, {
    onProgress({ history }) {
      if (history.length === 5) [second, held] = [stack.use(new PeakMeter()), liveBytes() - outside];
    },
  });
  assertAlmostEquals(run.peakBytes / 4 / WIDE_SIZE, 9.25, 0.5);
  assertLess((held + second!.peakBytes) / 4 / WIDE_SIZE, 2);
});

Deno.test("runs that share a first stage are the runs that do not", async () => {
  const { trainer, searches } = sharingSearches();
  for (const method of ["bayestune", "l1-sp"]) {
    for (const options of [{ learningRate: 0.01, density: 0.1 }, { learningRate: 0.1, cut: "knee" }]) {
      const settings = { ...TINY_MLP, method, steps: 8, options };
      assertEquals(bitsOf(await trainer(settings)), bitsOf(await train(settings)));
    }
  }
  assertEquals(searches.size, 2);
});

Deno.test("the sorted curve falls, and its second stage learns", async () => {
  const options = { density: 0.2, learningRate: 0.03, searchRate: 0.01, scales: "conditional" };
  const run = await train({ ...TINY_MLP, method: "bayestune", steps: 80, options }),
    { curve, knee } = supportSummary(run);
  assertLess(run.after.loss, 0.7 * run.before.loss);
  assertEquals(curve.toSorted((a, b) => b.score - a.score), curve);
  assertEquals(curve.at(-1)!.share, 1);
  assertGreater(knee * (1 - knee), 0);
});

Deno.test("the paper's arithmetic: its prior, RoBERTa's budget, and Tables 1 and 2", async () => {
  assertAlmostEquals(priorMassBelow(1e-8), 0.876, 5e-4);
  [3.74e-4, 8.18e-3, 2.94e-2].forEach((scale, i) =>
    assertAlmostEquals(conditionalScale([1e-4, 1e-2, 0.1][i], 0.01, 100) / scale, 1, 2e-3)
  );
  const model = {
    model_type: "roberta",
    vocab_size: 50265,
    max_position_embeddings: 514,
    type_vocab_size: 1,
  };
  const [plan] = await planMemory({ model, method: "bayestune" }), pooler = 768 * 769;
  assertEquals(plan.trainable, Math.floor(0.005 * plan.parameters));
  assertEquals([plan.parameters + pooler, Math.floor(0.005 * (plan.parameters + pooler))], [
    124_645_632,
    623_228,
  ]);

  assertAlmostEquals(new Sample([60.85, 90.40, 90.61, 77.87, 91.25, 75.00, 60.87]).mean, 78.12, 0.005);
  assertAlmostEquals(new Sample([60.89, 90.59, 88.84, 76.79, 88.93, 74.30, 59.52]).mean, 77.12, 0.005);
  const vtab = [
    "78.8 90.8 65.8 98.0 88.3 78.1 49.6 81.8 96.1 83.4 68.4 68.5 60.0 46.5 72.8 73.6 47.9 32.9 37.8",
    "69.2 90.1 68.0 98.8 89.9 82.8 54.3 84.0 94.9 81.9 75.5 80.9 65.3 48.6 78.3 74.8 48.5 29.9 41.6",
    "67.1 91.4 69.4 98.8 90.4 85.3 54.0 84.9 95.3 84.4 73.6 82.9 69.2 49.8 78.5 75.7 47.1 31.0 44.0",
    "69.6 92.7 70.2 99.1 90.4 86.1 53.7 84.4 95.4 83.9 75.8 82.8 68.9 49.9 81.7 81.8 48.3 32.8 44.2",
    "68.9 92.6 69.5 99.1 90.8 88.1 50.0 84.6 95.8 82.8 76.0 82.6 67.4 49.6 82.3 81.9 49.9 22.6 39.3",
  ].map((row) => row.split(" ").map(Number));
  const ranks = vtab.map((row) =>
    row.map((score, task) => 1 + vtab.filter((other) => other[task] > score).length)
  );
  assertEquals(ranks.map((row) => new Sample(row).mean.toFixed(2)), ["4.16", "3.68", "2.68", "1.95", "2.37"]);
  assertEquals(ranks.map((row) => row.filter((rank) => rank === 1).length), [3, 1, 4, 5, 7]);
  const millions = [7, 37, 4, 37, 15, 67, 4, 60, 60, 37, 7, 30, 22, 52, 60, 60, 30, 52, 67].map((count) =>
    count / 100
  );
  assertAlmostEquals(new Sample(millions).mean, 0.373, 5e-4);
});

Deno.test("the three modules of width 10 on a model of ViT-B's size are not the paper's 0.745 million", async () => {
  const [{ trainable }] = await planMemory({ model: { model_type: "bert" }, method: "modules" });
  // With prompts as plain tokens and one LoRA on a fused projection, 12 · (10 + 20 + 1 + 40) · 768 + 120 = 654,456.
  assertEquals(trainable, 12 * ((20 + 20 + 1 + 60) * 768 + 10));
});
