import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { norm, relativeError } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import type { Example } from "../../lib/data/dataset.ts";
import { owned, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { choose, chosenCount, misranked, ranking } from "../../lib/methods/tokenseek/choice.ts";
import { ditching } from "../../lib/methods/tokenseek/ditching.ts";
import { chosenPositions, type SeekState } from "../../lib/methods/tokenseek/estimator.ts";
import type { TokenSeekOptions } from "../../lib/methods/tokenseek/options.ts";
import { combineScores, scoreTokens } from "../../lib/methods/tokenseek/scores.ts";
import { Split } from "../../lib/methods/tokenseek/split.ts";
import { loadModel, type ModelOptions } from "../../lib/models/load.ts";
import type { Model, Task } from "../../lib/models/model.ts";
import type { TokenBatch } from "../../lib/models/network_model.ts";
import { range } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import {
  AS_PRINTED,
  joined,
  masked,
  ROUNDING,
  savedBytes,
  spread,
  through,
} from "../../lib/theory/tokenseek/instance.ts";
import { countedActivations, DEEPSEEK } from "../../lib/theory/tokenseek/memory.ts";
import type { Run } from "../../lib/train/run.ts";
import { train } from "../../lib/train/train.ts";
import { stepBytes } from "../../notebooks/support/tokenseek/memory.ts";
import { parameterShares } from "../../notebooks/support/tokenseek/printed.ts";
import { assertClose, dataset, LANGUAGE, SENTIMENT, tiny } from "../models/support.ts";
import { TINY_MLP } from "../support/tiny.ts";

// Alone, "a" is one token that is chosen, and so has no other stream.
const TEXTS = ["the quick brown fox jumps", "a", "over the lazy dog"].map((text, i) => ({
  text,
  label: i % 2,
}));
const COMPLETIONS = TEXTS.map(({ text }) => ({ text: `${text} and so it goes on`, completion: "no" }));
const CHOICE: Task = { name: "choice", task: "choice", labels: [] };
const QUESTIONS = TEXTS.map((example) => ({ ...example, choices: ["yes", "not so"] }));
const LONG = [{ text: "Shall I compare thee to a summer's day? ".repeat(40), label: 1 }];

const optionsOf = (given = {}) => resolveMethod("tokenseek", given).values as unknown as TokenSeekOptions;
const batchOf = ({ objective }: Problem) => objective.batch as TokenBatch;
const positionsOf = (problem: Problem, given = {}, seed = 0) =>
  chosenPositions(problem.step(seed), optionsOf(given));
const stateOf = (run: Run) => run.snapshot.stateValues.tokenseek as SeekState;
const llama = (config = {}, maxTokens = 256) =>
  loadModel("random", LANGUAGE, { ...tiny("llama", config), maxTokens });

/** Weights that start at zero, as adapters and new heads do, would hide the gradients behind them. */
async function adapted(model: Model, examples: Example[], trains = "full", options = {}) {
  const trainable = await resolveMethod(trains, options).adapt(model, 0);
  for (const parameter of trainable) {
    const shift = Float32Array.from({ length: parameter.size }, (_, i) => 0.1 * Math.sin(i * i + 1));
    parameter.assign(tf.tidy(() => tf.add(parameter.tensor, tf.tensor(shift, parameter.shape))));
  }
  return new Problem(model, examples, trainable);
}

/** The method's own choice, loss and gradient, against a dense pass in which the other tokens are constants. */
async function assertDitched(problem: Problem, given = {}) {
  const options = { tokenShare: 0.3, ...given }, tensors = tf.memory().numTensors;
  const positions = await positionsOf(problem, options), { estimate } = resolveMethod("tokenseek", options);
  const wanted = joined(await problem.estimate(masked(positions), 0));
  let loss = NaN;
  const found = await problem.estimate(async (step) => {
    const result = await estimate(step);
    loss = result.loss;
    return result;
  }, 0);
  assertLess(relativeError(joined(found), wanted), ROUNDING);
  assertAlmostEquals(loss / await problem.objective.loss(), 1, ROUNDING);
  assertEquals(tf.memory().numTensors, tensors);
}

const IMAGES = range(0, 2).map((label) => ({ values: range(0, 16).map((i) => Math.sin(i + label)), label }));
const SETTINGS: Record<string, [Task, ModelOptions, Example[]]> = {
  "a Qwen3 with grouped heads": [LANGUAGE, tiny("qwen3", { num_key_value_heads: 1 }), TEXTS],
  "GPT-2's completions": [LANGUAGE, tiny("gpt2"), COMPLETIONS],
  "OPT's choices": [CHOICE, tiny("opt"), QUESTIONS],
  "a decoder's label words": [SENTIMENT, tiny("llama"), TEXTS],
  "a decoder's last token": [SENTIMENT, { ...tiny("llama"), head: "linear" }, TEXTS],
  "an encoder's mean": [SENTIMENT, { ...tiny("bert"), head: "linear" }, TEXTS],
  "an encoder's first token": [SENTIMENT, { ...tiny("roberta"), head: "transformers" }, TEXTS],
  "an encoder's masked word": [SENTIMENT, { ...tiny("bert"), head: "prompt" }, TEXTS],
  "an encoder's choices": [CHOICE, tiny("bert"), QUESTIONS],
  "a ViT": [{ ...SENTIMENT, shape: [1, 4, 4] }, tiny("vit"), IMAGES],
};
for (const [name, [task, options, examples]] of Object.entries(SETTINGS)) {
  Deno.test(`tokenseek has the dense loss, and the gradient with the other tokens constant, on ${name}`, async () => {
    using model = await loadModel("random", task, options);
    await assertDitched(await adapted(model, examples));
  });
}

for (const trains of ["lora", "qlora", "bora", "prefix"]) {
  Deno.test(`tokenseek+${trains} has the gradient with the other tokens constant`, async () => {
    using model = await llama();
    await assertDitched(await adapted(model, TEXTS, trains));
  });
}

Deno.test("tokenseek with every token is backpropagation, and scores nothing", async () => {
  const settings = { model: "random", modelOptions: tiny("llama"), data: dataset(LANGUAGE, TEXTS), steps: 2 };
  const all = await train({ ...settings, method: "tokenseek", options: { tokenShare: 1 } });
  assertEquals(all.snapshot.trained, (await train({ ...settings, method: "full" })).snapshot.trained);
  assertEquals([all.forwardPasses, all.backwardPasses], [2, 2]);
});

Deno.test("tokenseek computes the other tokens' keys again with the dropout that they had", async () => {
  using model = await llama();
  const problem = await adapted(model, TEXTS, "lora", { dropout: 0.3, targets: "all" });
  const positions = await positionsOf(problem, { tokenShare: 0.3 });
  const gradient = async (ditchedKeys: "saved" | "recomputed", seed: number) =>
    joined(await problem.estimate(through(positions, { ...AS_PRINTED, ditchedKeys }), seed));
  const saved = await gradient("saved", 0);
  assertLess(relativeError(await gradient("recomputed", 0), saved), ROUNDING);
  assertGreater(relativeError(await gradient("recomputed", 1), saved), 0.1);
});

Deno.test("tokenseek gives each word the dense model's loss, and a chosen one reads the ditched", async () => {
  using model = await llama();
  const wordLosses = (text: string, chosen?: number[]) => {
    const batch = model.prepare([{ text }]) as TokenBatch;
    const { hook } = chosen ? ditching(batch, Split.at(batch.tokens.rows, [chosen]), AS_PRINTED) : {};
    return valuesOf(() => {
      let losses: Tensor | undefined;
      const pass = new Pass({
        hook(site, input, rows, pass) {
          const output = hook?.(site, input, rows, pass) ?? site.forward(pass, input, rows);
          if (site.kind === "head") losses = tf.keep(output.clone());
          return output;
        },
      });
      model.forward(pass, batch);
      using _ = owned(losses);
      return losses!.clone();
    });
  };
  const split = await wordLosses("abcdefghij", [0, 4, 9]);
  assertClose(split, await wordLosses("abcdefghij"), 1e-4);
  assertGreater(Math.abs((await wordLosses("aXcdefghij", [0, 4, 9]))[9] - split[9]), 1e-3);
});

Deno.test("tokenseek's mean over the chosen words scales the gradient by n/k", async () => {
  using model = await llama();
  const problem = new Problem(model, [{ text: "abcdefghijkl" }], model.parameters), positions = [[1, 5, 6]];
  const all = joined(await problem.estimate(through(positions), 0));
  const chosen = await problem.estimate(through(positions, { ...AS_PRINTED, tokenLoss: "chosen" }), 0);
  assertLess(relativeError(joined(chosen), all.map((value) => value * 12 / 3)), ROUNDING);
});

Deno.test("tokenseek combines, ranks and counts as Eq. 5 and Table S11 say", () => {
  const context = Float32Array.of(Math.E, 1, 0), weights = { contextWeight: 3, gradientWeight: 7 };
  const scores = combineScores({ context, gradient: Float32Array.of(2, 6, 3) }, weights);
  assertClose(scores, [3, 7, 3 * Math.log(1e-30) + 7 / 4], 1e-5);
  assertClose(
    combineScores({ context, gradient: Float32Array.of(2, 2, 2) }, weights).slice(0, 2),
    [3, 0],
    1e-5,
  );
  assertEquals(ranking([1, 5, 1, 5]), [1, 3, 0, 2]);
  assertEquals([[0.1, 256], [0.07, 100], [0.001, 5], [1, 5]].map(([share, n]) => chosenCount(share, n)), [
    26,
    7,
    1,
    5,
  ]);
  assertEquals(choose(misranked(range(0, 20), 0.2), 0.2), [0, 1, 8, 9]);
  assertEquals(choose([3, 1, 4, 0, 2], 0.4, [2, 0]), [0, 3]);
});

Deno.test("tokenseek keeps each example's own best tokens, whatever shares its batch", async () => {
  using model = await llama();
  const examples = ["the quick brown fox jumps", "pack my box with five jug", "a"].map((text) => ({ text }));
  const problem = new Problem(model, examples, []), found: number[][][] = [];
  for (const [contextWeight, gradientWeight] of [[5, 5], [1, 0], [0, 1]]) {
    const given = { tokenShare: 0.2, contextWeight, gradientWeight }, options = optionsOf(given);
    const { scores } = await scoreTokens(model, batchOf(problem), options);
    found.push(await positionsOf(problem, given));
    found.at(-1)!.slice(0, 2).forEach((chosen, s) => {
      const combined = combineScores(scores[s], options),
        others = combined.filter((_, at) => !chosen.includes(at));
      assertEquals(chosen.length, 5);
      assertGreater(Math.min(...chosen.map((at) => combined[at])), Math.max(...others));
    });
  }
  assertNotEquals(found[0][0], found[0][1]);
  assertNotEquals(found[1], found[2]);
  assertEquals(await positionsOf(new Problem(model, [examples[1]], []), { tokenShare: 0.2 }), [found[0][1]]);
});

Deno.test("tokenseek's baselines take the first tokens, or new random ones in each step", async () => {
  using model = await llama();
  const problem = new Problem(model, [TEXTS[0], TEXTS[0]], []), random = { tokenChoice: "random" };
  assertEquals(await positionsOf(problem, { tokenChoice: "first" }), [[0, 1, 2], [0, 1, 2]]);
  const drawn = await Promise.all(range(0, 60).map((seed) => positionsOf(problem, random, seed)));
  assertEquals(new Set(drawn.flat(2)).size, 25);
  assertNotEquals(drawn[0][0], drawn[0][1]);
  assertEquals(await positionsOf(problem, random, 1), drawn[1]);
});

Deno.test("tokenseek scores each example once, with the starting weights", async () => {
  const examples = [...TEXTS, { text: "pack my box with jugs" }], options = { batchSize: 2, tokenShare: 0.3 };
  const settings = {
    model: "random",
    modelOptions: tiny("llama"),
    data: dataset(LANGUAGE, examples),
    method: "tokenseek",
  };
  const moved = await train({ ...settings, steps: 5, options: { ...options, learningRate: 0.1 } });
  assertEquals([moved.forwardPasses, moved.backwardPasses], [2 + 5, 2 + 5]);
  const still = await train({ ...settings, steps: 2, options: { ...options, learningRate: 0 } });
  assertEquals(stateOf(moved).positions, stateOf(still).positions);
  const short = await train({ ...settings, steps: 1, options: { ...options, learningRate: 0.1 } });
  assertEquals(stateOf(await train({ resume: short, steps: 2 })).positions, stateOf(still).positions);
});

Deno.test("tokenseek keeps a token of the completion, and without that repair counts the examples lost", async () => {
  using model = await llama();
  const problem = new Problem(model, COMPLETIONS, model.parameters);
  for (const keepAnswer of [true, false]) {
    const { estimate } = resolveMethod("tokenseek", { tokenChoice: "first", keepAnswer }),
      step = problem.step(0);
    const gradient = await problem.estimate((own) => estimate({ ...own, state: step.state }), 0);
    assertEquals(norm(joined(gradient)) > 0, keepAnswer);
    assertEquals((step.state.values.tokenseek as SeekState).unlabelled, keepAnswer ? 0 : 3);
  }
  const sought = await positionsOf(problem, { tokenShare: 0.01, gradientWeight: 0 });
  sought.forEach(([at], s) => assert(at >= COMPLETIONS[s].text.length));
});

Deno.test("tokenseek saves bytes that are affine in k, and follow the narrower of U's keys and inputs", async () => {
  for (const keyHeads of [1, 4]) {
    using model = await llama({ num_key_value_heads: keyHeads }, 65);
    const problem = new Problem(model, LONG, model.parameters), dense = savedBytes(problem, [range(0, 64)]);
    for (const [k, ditchedKeys] of [[8, "saved"], [32, "saved"], [8, "auto"]] as const) {
      const floats = Math.min(2 * 4 * keyHeads, ditchedKeys === "auto" ? 16 : Infinity);
      const found = savedBytes(problem, [spread(k, 64)], { ...AS_PRINTED, ditchedKeys });
      assertAlmostEquals(found, dense * k / 64 + 4 * 2 * floats * (64 - k), 16);
    }
  }
});

Deno.test("tokenseek on MiniLM saves under a quarter with 10% of 256 tokens, and its peak shows it", async () => {
  using model = await loadModel("minilm", { ...SENTIMENT, descriptions: ["bad", "good"] });
  const [some, all] = await stepBytes(model, LONG, "lora", [0.1, 1]);
  assertEquals((model.prepare(LONG) as TokenBatch).tokens.ids.length, 256);
  assertLess(some.saved, 0.2 * all.saved);
  assertLess(Math.max(some.peak, some.scoring) - some.weights, 0.4 * (all.peak - all.weights));
});

Deno.test("tokenseek's peak, scoring included, holds one block of the other tokens and never all logits", async () => {
  const peak = async (config: object, method: string) => {
    using model = await llama(config, 257);
    const problem = await adapted(model, LONG, "lora");
    using meter = new PeakMeter();
    (await resolveMethod(method).estimate(problem.step(0)))[Symbol.dispose]?.();
    return meter.peakBytes;
  };
  const wide = { intermediate_size: 256, num_key_value_heads: 1 };
  const growth = async (method: string) =>
    await peak({ ...wide, num_hidden_layers: 6 }, method) - await peak(wide, method);
  assertLess(await growth("tokenseek"), 0.15 * await growth("backprop"));
  assertLess(await peak({ vocab_size: 4096 }, "tokenseek"), 0.5 * 4 * 256 * 4096);
});

Deno.test("tokenseek refuses what it cannot do, with the fix", async () => {
  assertThrows(() => resolveMethod("tokenseek+lorada"), TunebookError, "use one alone");
  assertThrows(() => resolveMethod("tokentune+prompt"), TunebookError, "use prefix");
  assertThrows(() => resolveMethod("tokenseek", { tokenShare: 0 }), TunebookError, '"tokenShare" to 0');
  assertThrows(
    () => resolveMethod("tokenseek", { contextWeight: 0, gradientWeight: 0 }),
    TunebookError,
    "raise one",
  );
  const tensors = tf.memory().numTensors, method = "tokenseek";
  await assertRejects(() => train({ ...TINY_MLP, method }), TunebookError, "no transformer blocks");
  const deep = { model: "random", data: dataset(LANGUAGE, TEXTS), method, options: { scoreDepth: 3 } };
  await assertRejects(() => train(deep), TunebookError, "expected at most 2");
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("tokenseek's counts: Table 1's shares match only if a 4-bit weight is half a value", async () => {
  const rows = await parameterShares(),
    rounded = (value: number, digits: number) => Number(value.toFixed(digits));
  assertEquals(rows.map(({ parameters }) => parameters), [494_032_768, 1_235_814_400, 3_212_749_824]);
  assertEquals(rows.map(({ lora }) => lora), [3_317_760, 3_932_160, 7_569_408]);
  assertEquals(rows.map(({ lohaShare }) => rounded(lohaShare, 2)), [1.33, 0.63, 0.47]);
  assertEquals(rows.map(({ halvedShare }) => rounded(halvedShare, 2)), [1.04, 0.52, 0.42]);
  assertEquals(rows.map(({ qloraShare }) => rounded(qloraShare, 3)), [0.667, 0.317, 0.235]);

  const { tokens: n, width } = DEEPSEEK, dense = countedActivations(n, n);
  assertEquals(rounded(dense / width ** 2, 1), 42.4);
  assertEquals([n, n / 10].map((keys) => rounded(100 * countedActivations(n / 10, keys) / dense, 2)), [
    10,
    1.12,
  ]);
});

Deno.test("tokenseek's printed figures agree with each other, but for the peak at 50%", () => {
  const gibibytes = (share: number, megabytes: number) => Number((share * megabytes / 1024).toFixed(1));
  assertEquals([gibibytes(0.148, 19_462), gibibytes(1, 39_688), gibibytes(0.143, 39_688)], [2.8, 38.8, 5.5]);
  assertEquals(gibibytes(0.531, 39_688), 20.6); // §4.4 has 14.2
  // Table S3: hours without and with TokenSeek, which the text puts 11 to 15% apart.
  const without = [0.43, 0.62, 0.77, 0.35, 0.73, 0.55, 0.67, 1.63, 1.03];
  const extra = [0.49, 0.69, 0.86, 0.39, 0.82, 0.63, 0.75, 1.85, 1.18].map((hours, i) =>
    hours / without[i] - 1
  );
  assertClose([Math.min(...extra), Math.max(...extra)], [0.113, 0.146], 5e-4);
  // Table 1, Llama-3.2-1B with QLoRA: all tokens, random ones and TokenSeek's.
  const scores = [[38.82, 65.26, 56.39, 38.85, 61.33], [39.33, 62.97, 41.76, 41.36, 60.69], [
    39.08,
    65.98,
    58.03,
    38.65,
    61.33,
  ]];
  assertClose(scores.map((row) => row.reduce((a, b) => a + b) / 5), [52.13, 49.22, 52.61], 5e-3);
});
