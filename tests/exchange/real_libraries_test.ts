import { assert, assertAlmostEquals, assertEquals, assertGreater, assertLess } from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { LoraAdapter } from "../../lib/methods/baselines/lora.ts";
import { modelClassOf } from "../../lib/models/export.ts";
import { WordModel } from "../../lib/models/heads/language.ts";
import { loadModel } from "../../lib/models/load.ts";
import type { Model } from "../../lib/models/model.ts";
import type { TokenBatch } from "../../lib/models/network_model.ts";
import { Pass } from "../../lib/models/site.ts";
import { writeMerged } from "../../lib/train/exchange/merged.ts";
import { loadPeft } from "../../lib/train/exchange/peft_import.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import type { Run } from "../../lib/train/run.ts";
import { train } from "../../lib/train/train.ts";
import { REVIEWS, scratch } from "../saving/support.ts";
import { lacksPython, PYTHON, skipWhen } from "../support/needs.ts";
import { tinyBase } from "./support.ts";

await useBackend("cpu");

/** One text's ids, and every word's logit at every token or else the class logits. */
async function probe(model: Model) {
  const batch = model.prepare([{ text: "the film was superb", label: 0 }]) as TokenBatch;
  const logits = await valuesOf(() =>
    model instanceof WordModel
      ? model.wordLogits(new Pass(), batch.tokens)
      : model.forward(new Pass(), batch).logits!
  );
  return { modelClass: modelClassOf(model), ids: [...batch.tokens.ids], logits: [...logits] };
}

async function probeRun(run: Run) {
  using model = await run.open();
  return await probe(model);
}

const distance = (a: number[], b: number[]) => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

const LANGUAGE = { data: REVIEWS.map(({ text }) => ({ text })), dataOptions: { task: "language" } } as const;
const CLASSES = { data: REVIEWS };
const THREE = { data: REVIEWS.map(({ text }, i) => ({ text, label: "abc"[i % 3] })) };
const MASKED = {
  ...CLASSES,
  dataOptions: { prompt: { template: "{text} it was {mask}.", words: ["poor", "great"] } },
};
const OWN_HEAD = { ...CLASSES, modelOptions: { head: "transformers" } } as const;
const ALL = { options: { targets: "all" } };

const EXPORTS: [base: string, about: string, settings: Partial<TuneSettings>][] = [
  ["bert", "a head on the mean", CLASSES],
  ["bert", "label descriptions", {
    ...CLASSES,
    modelOptions: { head: "descriptions" },
    dataOptions: { descriptions: ["poor", "great"] },
  }],
  ["bert", "masked words", { ...MASKED, ...ALL }],
  ["bert", "a new classifier and pooler", OWN_HEAD],
  ["roberta", "a new classifier", OWN_HEAD],
  ["gpt2", "two parts of a fused layer", LANGUAGE],
  ["gpt2", "all layers", { ...LANGUAGE, ...ALL }],
  ["llama", "all layers", { ...LANGUAGE, ...ALL }],
  ["llama", "a new classifier", CLASSES],
  ["opt", "query and value", LANGUAGE],
  ["qwen3", "query and value", LANGUAGE],
  ["distilbert", "a new classifier", OWN_HEAD],
  ["distilbert-classifier", "its own classifier", THREE],
  ["xlm-roberta", "masked words", MASKED],
  ["modernbert", "all layers", { ...OWN_HEAD, ...ALL }],
  ["deberta", "all layers", { ...OWN_HEAD, ...ALL }],
  ["mistral", "query and value", LANGUAGE],
  ["gemma2", "query and value", LANGUAGE],
  ["gemma3", "a new classifier", CLASSES],
  ["phi3", "unequal parts of fused layers", { ...LANGUAGE, ...ALL }],
  ["gpt-neox", "parts that alternate by head", LANGUAGE],
];

const IMPORTS: [base: string, settings: Partial<TuneSettings>, modelClass: string, config: object][] = [
  ["bert", MASKED, "BertForMaskedLM", {
    r: 2,
    target_modules: ["query", "output.dense"],
    layers_to_transform: [1],
  }],
  ["bert-classifier", THREE, "BertForSequenceClassification", { task_type: "SEQ_CLS", lora_dropout: 0.1 }],
  ["gpt2", LANGUAGE, "GPT2LMHeadModel", { task_type: "CAUSAL_LM", r: 3, fan_in_fan_out: true }],
  ["llama", LANGUAGE, "LlamaForCausalLM", {
    task_type: "CAUSAL_LM",
    r: 4,
    target_modules: "all-linear",
    use_rslora: true,
  }],
  ["phi3", LANGUAGE, "Phi3ForCausalLM", { task_type: "CAUSAL_LM", r: 2, target_modules: "all-linear" }],
  ["gpt-neox", LANGUAGE, "GPTNeoXForCausalLM", { task_type: "CAUSAL_LM", r: 2 }],
  ["modernbert", MASKED, "ModernBertForMaskedLM", { r: 2, target_modules: ["Wqkv", "Wi", "Wo"] }],
  ["deberta-classifier", THREE, "DebertaV2ForSequenceClassification", { task_type: "SEQ_CLS" }],
];

Deno.test("adapters and merged models give the same logits in peft and transformers", {
  ignore: skipWhen(lacksPython("peft", "transformers", "torch")),
}, async (t) => {
  using scratchFolder = scratch();
  const { at } = scratchFolder, jobs: object[] = [], expected = new Map<string, number[]>();
  for (const [name, about, settings] of EXPORTS) {
    const base = tinyBase(name, at(name)),
      options = { rank: 2, alpha: 6, learningRate: 0.05, ...settings.options };
    const run = await train({ ...settings, model: base, method: "lora", steps: 3, options });
    const { logits, ...job } = await probeRun(run),
      [adapter, merged] = ["adapter", "merged"].map((kind) => at(`${name}, ${about}, ${kind}`));
    // Adapters that changed nothing would prove nothing.
    using bare = await run.open();
    const adapters = bare.sites.map(({ adapters }) => adapters.splice(0));
    assertGreater(distance(logits, (await probe(bare)).logits), 1e-3, about);
    tf.dispose(
      adapters.flat().flatMap(({ children }) => children!.map((site) => site.ownParameters[0].tensor)),
    );

    await run.savePeft(adapter);
    await run.saveMerged(merged);
    jobs.push({ ...job, action: "readAdapter", base, folder: adapter }, {
      ...job,
      action: "readMerged",
      folder: merged,
    });
    expected.set(adapter, logits).set(merged, logits);
    const back = await loadPeft(adapter, { ...settings, options: {}, modelOptions: {} });
    assertAlmostEquals(back.before.loss, run.after.loss, 1e-5, `${name}, ${about}`);
  }

  using tied = await loadModel(at("llama")) as WordModel;
  const onHead = new LoraAdapter(tied.head.output, 2, 1, 0), { weight } = onHead.children[1];
  weight.assign(tf.reshape(tf.linspace(-1, 1, weight.size), weight.shape));
  tied.head.output.adapters.push(onHead);
  const { logits, ...job } = await probe(tied), folder = at("llama, merged into its tied head");
  await writeMerged(tied, folder);
  jobs.push({ ...job, action: "readMerged", folder });
  expected.set(folder, logits);

  for (const [name, settings, modelClass, config] of IMPORTS) {
    const base = tinyBase(name, at(name));
    const { ids } = await probeRun(await train({ ...settings, model: base, method: "lora", steps: 0 }));
    jobs.push({ action: "writeAdapter", base, folder: at(`${name}-peft`), modelClass, ids, config });
  }

  Deno.writeTextFileSync(at("jobs.json"), JSON.stringify(jobs));
  const { success, stdout, stderr } = await new Deno.Command(PYTHON, {
    args: [`${import.meta.dirname}/real_libraries.py`, at("jobs.json")],
    env: {
      HF_HUB_OFFLINE: "1",
      OMP_NUM_THREADS: "1",
      TRANSFORMERS_VERBOSITY: "error",
      HF_HUB_DISABLE_PROGRESS_BARS: "1",
    },
  }).output();
  assert(success, new TextDecoder().decode(stderr));
  const theirs: Record<string, number[]> = JSON.parse(new TextDecoder().decode(stdout));
  const assertSame = (folder: string, logits: number[]) => {
    assertEquals(theirs[folder].length, logits.length);
    assertLess(distance(logits, theirs[folder]), 1e-4);
  };

  for (const [folder, logits] of expected) {
    await t.step(folder.slice(scratchFolder.root.length + 1), () => assertSame(folder, logits));
  }
  for (const [name, settings] of IMPORTS) {
    await t.step(`${name}, from peft, and trained further`, async () => {
      const run = await loadPeft(at(`${name}-peft`), {
        ...settings,
        options: { learningRate: 0.01, batchSize: REVIEWS.length },
      });
      assertSame(at(`${name}-peft`), (await probeRun(run)).logits);
      const further = await train({ resume: run, steps: 8 });
      assertEquals(further.before, run.after);
      // Some labels here are arbitrary, so only the training loss has to fall. Each batch is the whole training set.
      assertLess(further.history.at(-1)!.loss, further.history[0].loss);
    });
  }
});
