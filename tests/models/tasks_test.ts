import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { mean } from "../../lib/base/statistics.ts";
import type { Example } from "../../lib/data/dataset.ts";
import { loadData } from "../../lib/data/load.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { Objective } from "../../lib/methods/core/objective.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { mezo } from "../../lib/methods/mezo/estimator.ts";
import type { WordModel } from "../../lib/models/heads/language.ts";
import { buildModel, loadModel, type ModelOptions } from "../../lib/models/load.ts";
import type { Task } from "../../lib/models/model.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import { blankCheckpoint, BYTE_TOKENIZER } from "../../lib/models/random.ts";
import { range } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { evaluate, scoreExamples } from "../../lib/train/evaluate.ts";
import { train } from "../../lib/train/train.ts";
import { assertClose, dataset, fixture, LANGUAGE, onlyStep, SENTIMENT, tiny } from "./support.ts";

const CHOICE: Task = { name: "questions", task: "choice", labels: [] };
const REGRESSION: Task = { name: "scores", task: "regression", labels: [] };
const { begin, end, mask } = BYTE_TOKENIZER.special as Record<string, number>;
const bytes = (text: string) => [...new TextEncoder().encode(text)];
const wordModel = async (type: string, task: Task, options: ModelOptions = {}) =>
  await loadModel("random", task, { ...tiny(type), head: "prompt", ...options }) as WordModel;

/** The log-probability of every word after each of `ids`, from the whole matrix of logits. */
async function logProbabilities(model: WordModel, ids: number[]): Promise<number[][]> {
  const flat = await valuesOf(() => model.wordLogits(new Pass(), model.pack([{ ids }]))),
    size = flat.length / ids.length;
  return ids.map((_, t) => {
    const row = [...flat.subarray(t * size, (t + 1) * size)],
      total = Math.log(size * mean(row.map(Math.exp)));
    return row.map((logit) => logit - total);
  });
}

async function meanLogProbability(model: WordModel, prompt: string, answer: number[]): Promise<number> {
  const given = [begin, ...bytes(prompt)], rows = await logProbabilities(model, [...given, ...answer]);
  return mean(answer.map((id, t) => rows[given.length - 1 + t][id]));
}

Deno.test("language modelling scores all of a text, or the completion and its end alone", async () => {
  using model = await wordModel("llama", LANGUAGE);
  const examples = [{ text: "é text" }, { text: "Say", completion: "hi" }, {
    text: "Say\n",
    completion: "hi",
  }, { text: "" }];
  const expected = [
    -await meanLogProbability(model, "", bytes("é text")),
    -await meanLogProbability(model, "Say", [...bytes(" hi"), end]),
    -await meanLogProbability(model, "Say\n", [...bytes("hi"), end]),
    -await meanLogProbability(model, "", [end]),
  ];
  assertClose((await scoreExamples(model, examples, 3)).map(({ loss }) => loss), expected, 1e-5);
  const { perplexity } = await evaluate(model, examples, 3), tokens = [7, 4, 3, 1];
  assertAlmostEquals(Math.log(perplexity!), 4 * mean(expected.map((loss, i) => loss * tokens[i])) / 15, 1e-5);
});

Deno.test("a decoder scores each choice by its mean log-probability and trains on the right one", async () => {
  using model = await wordModel("gpt2", CHOICE);
  const examples = [{ text: "Q", choices: ["a", "bb", "ccc"], label: 2 }, {
    text: "Why",
    choices: ["x y", "z"],
    label: 0,
  }];
  const scored = await scoreExamples(model, examples, 2);
  for (const [i, { text, choices, label }] of examples.entries()) {
    const expected = await Promise.all(
      choices.map((choice) => meanLogProbability(model, text, bytes(` ${choice}`))),
    );
    assertClose([...scored[i].logits!, scored[i].loss], [...expected, -expected[label]], 1e-5);
  }
  const lean = model.prepare(examples, { lossOnly: true });
  assertEquals(lean.tokens.rows.offsets.length, 3);
  assertClose(await new Objective(model, lean).losses(), scored.map(({ loss }) => loss), 1e-5);
});

Deno.test("a prompt's classes are scored by their label words, of one token or several", async () => {
  const text = "$& {mask} {pair}", gap = ([a, b]: number[]) => a - b;
  for (const words of [["b", "g"], ["bad", "good"]]) {
    using model = await wordModel("opt", { ...SENTIMENT, prompt: { ...SENTIMENT.prompt!, words } });
    const [{ logits, loss }] = await scoreExamples(model, [{ text, label: 1 }, { text: "other" }], 2);
    const expected = await Promise.all(
      words.map((word) => meanLogProbability(model, `${text} is:`, bytes(word))),
    );
    assertClose([gap(logits!), loss], [gap(expected), Math.log1p(Math.exp(gap(expected)))], 1e-5);
  }
  using masked = await wordModel("roberta", SENTIMENT);
  const [, { logits }] = await scoreExamples(masked, [{ text: "other" }, { text }], 2);
  const atMask = (await logProbabilities(masked, [begin, ...bytes(`${text} is:`), mask, ...bytes("."), end]))
    .at(-3)!;
  assertAlmostEquals(gap(logits!), gap(bytes("bg").map((id) => atMask[id])), 1e-5);
});

Deno.test("truncation is counted, and cuts neither the slot nor the answer", async () => {
  const long = "0123456789".repeat(9), options = { maxTokens: 16 };
  const idsOf = (model: NetworkModel, example: Example) => {
    assertEquals(model.prepare([example, { ...example, text: "a" }]).truncated, 1);
    return [...model.prepare([example]).tokens.ids];
  };
  using masked = await wordModel("bert", SENTIMENT, options),
    causal = await wordModel("llama", SENTIMENT, options);
  assertEquals(idsOf(masked, { text: long }), [begin, ...bytes("01234567 is:"), mask, ...bytes("."), end]);
  assertEquals(idsOf(causal, { text: long }), [begin, ...bytes("01234567890 is:")]);

  using language = await wordModel("llama", LANGUAGE, options);
  assertEquals(idsOf(language, { text: long, completion: "answer" }), [begin, ...bytes("3456789 answer")]);
  assertEquals(idsOf(language, { text: long, completion: long }), [begin, ...bytes(`6789 ${long}`)]);
  assertEquals(idsOf(language, { text: long }).length, 15);
  assertThrows(
    () => language.prepare([{ text: "a", completion: long.repeat(6) }]),
    TunebookError,
    "shorten the answer",
  );

  using pairs = await loadModel("random", CHOICE, { ...tiny("bert"), ...options }) as NetworkModel;
  assertEquals(idsOf(pairs, { text: long, choices: ["the answer"] }), [
    begin,
    ...bytes("012"),
    end,
    ...bytes("the answer"),
    end,
  ]);
});

Deno.test("a probe of every weight never copies a large tied table", async () => {
  for (const task of [LANGUAGE, SENTIMENT]) {
    const before = liveBytes();
    using model = await wordModel(
      "llama",
      task,
      tiny("llama", { vocab_size: 20_000, tie_word_embeddings: true }),
    );
    const weights = liveBytes() - before,
      objective = new Objective(model, model.prepare([{ text: "A short text" }]));
    const peakOf = async (work: () => Promise<unknown>) => {
      using meter = new PeakMeter();
      await work();
      return weights + meter.peakBytes;
    };
    const inference = await peakOf(() => objective.loss());
    assertLess(inference, 1.15 * weights);
    assertLess(
      await peakOf(() => make(mezo)(onlyStep(objective, model.parameters))),
      1.15 * inference,
    );
  }
});

const WORDS = range(0, 12).map((i) => "ab"[i % 2].repeat(2 + i % 5));
const LEARNED: [string, Task, Example[]][] = [
  ["pairs", SENTIMENT, WORDS.map((pair, i) => ({ text: "same", pair, label: i % 2 }))],
  ["regression", REGRESSION, WORDS.map((text, i) => ({ text, label: i % 2 ? 1.5 : -0.5 }))],
  [
    "choice",
    CHOICE,
    WORDS.map((text, i) => ({ text, choices: ["no", "yes", "nay"].slice(i % 2), label: 1 - i % 2 })),
  ],
];
for (const [name, task, examples] of LEARNED) {
  Deno.test(`an encoder and a decoder learn ${name}`, async () => {
    for (
      const [type, head] of [["bert", undefined], ["roberta", "transformers"], ["qwen3", undefined]] as const
    ) {
      const modelOptions = { ...tiny(type), head }, data = dataset(task, examples);
      const { before, after } = await train({
        model: "random",
        modelOptions,
        data,
        method: "full",
        steps: 25,
        options: { learningRate: 1e-2 },
      });
      assertLess(after.loss, before.loss / 2, type);
      assertEquals(after.accuracy, name === "regression" ? undefined : 1, type);
    }
  });
}

Deno.test("an MLP and a ViT learn digits from random weights", async () => {
  const all = await loadData("digits"), data = { ...all, test: all.test.filter((_, i) => i % 10 === 0) };
  for (const [model, least] of [["mlp", 0.75], ["random", 0.4]] as const) {
    const { before, after } = await train({
      model,
      data,
      method: "full",
      steps: 80,
      evaluateEvery: 0,
      options: { learningRate: 2e-3 },
    });
    assertLess(before.accuracy!, 0.25);
    assertGreater(after.accuracy!, least, model);
  }
});

Deno.test("random weights depend on the seed alone, and start near the uniform loss", async () => {
  const lossOf = async (seed: number) => {
    using model = await loadModel("random", LANGUAGE, { seed, config: { model_type: "gpt2" } });
    return (await evaluate(model, [{ text: "Some text" }], 1)).loss;
  };
  assertEquals(await lossOf(1), await lossOf(1));
  assert(await lossOf(1) !== await lossOf(2));
  assertAlmostEquals(await lossOf(1), Math.log(260), 0.3);
});

Deno.test("the usual head is one that works untrained, where the checkpoint has one", async () => {
  const described = { ...SENTIMENT, descriptions: ["bad", "good"] },
    plain = { ...SENTIMENT, prompt: undefined };
  const headOf = async (name: string, task: Task) => {
    using model = await buildModel(await fixture(name), task);
    return model.constructor.name;
  };
  assertEquals(await headOf("bert", described), "PromptClassifier");
  assertEquals(await headOf("gpt2", described), "PromptClassifier");
  assertEquals(await headOf("gpt2", plain), "TextClassifier");
  assertEquals(await headOf("bert-classifier", SENTIMENT), "TextClassifier");
  assertEquals(await headOf("gpt2", CHOICE), "AnswerChooser");
  assertEquals(await headOf("bert", CHOICE), "PairChooser");
});

Deno.test("a task that a model cannot do, or a bad option, is refused with the reason", async () => {
  const images = { ...SENTIMENT, shape: [1, 4, 4] }, before = liveBytes();
  const prompted = (template: string, words: string[]) => ({ ...SENTIMENT, prompt: { template, words } });
  const cases: [string, Task, object, string][] = [
    ["random", LANGUAGE, tiny("bert"), "needs a decoder"],
    ["random", LANGUAGE, { head: "linear" }, "no use for the linear head"],
    ["random", images, tiny("llama"), "it reads text"],
    ["random", SENTIMENT, tiny("vit"), "it reads images"],
    ["random", images, tiny("vit", { image_size: 8 }), "resize"],
    ["random", REGRESSION, { head: "prompt" }, "cannot do this task"],
    ["random", SENTIMENT, { head: "descriptions" }, "no description"],
    ["random", prompted("{mask}: {text}", ["a", "b"]), { head: "prompt" }, "put that last"],
    [
      "random",
      prompted("{text}{mask}", ["a", "bc"]),
      { ...tiny("bert"), head: "prompt" },
      '"bc" is 2 tokens',
    ],
    ["mlp", SENTIMENT, {}, "it reads numbers"],
    ["mlp", images, { hidden: [0] }, '"hidden"'],
    ["mlp", images, { head: "linear" }, "does not apply"],
    ["minilm", SENTIMENT, { head: "promt" }, 'did you mean "prompt"'],
    ["minilm", SENTIMENT, { maxToken: 3 }, 'did you mean "maxTokens"'],
    ["minilm", SENTIMENT, { maxTokens: NaN }, "to NaN"],
  ];
  for (const [model, task, options, reason] of cases) {
    await assertRejects(() => loadModel(model, task, options), TunebookError, reason);
  }
  const headless = await fixture("bert-classifier");
  await assertRejects(
    () => buildModel(headless, SENTIMENT, { head: "prompt" }),
    TunebookError,
    "no head that predicts words",
  );
  assertEquals(liveBytes(), before);
});

Deno.test("a random model can borrow a tokenizer, whose markers frame the prompt", async () => {
  const task = { ...SENTIMENT, prompt: { template: "{text} It was {mask}.", words: ["terrible", "great"] } };
  const checkpoint = await blankCheckpoint(task, { ...tiny("bert"), tokenizer: "minilm" });
  using model = await buildModel(checkpoint, task, { pretrained: false, head: "prompt" });
  const { ids } = model.network.tokenizer.encode("Fine film! It was [MASK].");
  assertEquals([...model.prepare([{ text: "Fine film!" }]).tokens.ids], ids);
});
