import { assert, assertAlmostEquals, assertEquals, assertGreater, assertLess } from "@std/assert";
import { existsSync } from "node:fs";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { Tape } from "../../lib/gpu/tape.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { ACTIVATIONS, NeatAdapter, type NeatNetwork } from "../../lib/methods/neat/adapter.ts";
import { modelClassOf } from "../../lib/models/export.ts";
import { WordModel } from "../../lib/models/heads/language.ts";
import { Linear } from "../../lib/models/layers.ts";
import type { TokenBatch } from "../../lib/models/network_model.ts";
import { Parameter } from "../../lib/models/parameter.ts";
import { rowPerExample } from "../../lib/models/rows.ts";
import { parametersIn, Pass } from "../../lib/models/site.ts";
import { randomizeFactors } from "../../lib/theory/shared/updates.ts";
import { peanutConfig } from "../../lib/train/exchange/peanut.ts";
import { loadPeft } from "../../lib/train/exchange/peft_import.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import type { Run } from "../../lib/train/run.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, REVIEWS, scratch } from "../saving/support.ts";
import { lacksPython, PYTHON, skipWhen } from "../support/needs.ts";
import { tinyBase } from "./support.ts";

await useBackend("cpu");

type Results = Record<string, number[]>;

/** A job for one layer that is not square, and our own results for it. */
function differentiate(activation: NeatNetwork["activation"], depth: number) {
  const network = { rank: 3, depth, activation, scale: 0.7, reads: "weight", dropout: 0 } as const;
  const layer = new Linear("0", new Parameter("0.weight", noise(stream(0, "w"), [5, 8], 0.5), "backbone"));
  const adapter = new NeatAdapter(layer, network, 0), ours: Results = {};
  layer.adapters.push(adapter);
  randomizeFactors(adapter, 0);
  const x = noise(stream(0, "x"), [4, 8]), cotangent = noise(stream(0, "dy"), [4, 5]);
  const trained = parametersIn([layer]).slice(1).map(({ name, tensor }) => [name.slice(2), tensor] as const);
  using tape = new Tape();
  for (const [name, tensor] of [...trained, ["x", x] as const]) {
    tape.watch(tensor, (gradient) => ours[name] = [...gradient.dataSync()]);
  }
  const output = tape.record(() => new Pass().run(layer, x, rowPerExample(4)));
  ours.output = [...output.dataSync()];
  tape.backward(output, cotangent);
  const config = peanutConfig(network);
  const job = {
    action: "differentiate",
    config: { ...config, act_fn: config.act_fn ?? activation },
    weight: layer.weight.tensor.arraySync(),
    tensors: Object.fromEntries(trained.map(([name, tensor]) => [name, tensor.arraySync()])),
    x: x.arraySync(),
    cotangent: cotangent.arraySync(),
  };
  tf.dispose([x, cotangent, output, ...parametersIn([layer]).map(({ tensor }) => tensor)]);
  return { job, ours };
}

async function probe(run: Run) {
  using model = await run.open();
  const batch = model.prepare([{ text: "the film was superb", label: 0 }]) as TokenBatch;
  const logits = await valuesOf(() =>
    model instanceof WordModel
      ? model.wordLogits(new Pass(), batch.tokens)
      : model.forward(new Pass(), batch).logits!
  );
  return { modelClass: modelClassOf(model), ids: [...batch.tokens.ids], logits: [...logits] };
}

const distance = (a: number[], b: number[]) => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

const LANGUAGE = { data: REVIEWS.map(({ text }) => ({ text })), dataOptions: { task: "language" } } as const;
const THREE = { data: REVIEWS.map(({ text }, i) => ({ text, label: "abc"[i % 3] })) };

const EXPORTS: [base: string, settings: Partial<TuneSettings>, options: object][] = [
  ["bert", { data: REVIEWS, modelOptions: { head: "transformers" } }, { firstBlock: 1 }],
  ["llama", LANGUAGE, { targets: "all", depth: 6, activation: "leaky-relu", scale: 0.5 }],
];

const IMPORTS: [base: string, settings: Partial<TuneSettings>, config: object][] = [
  ["bert-classifier", THREE, { task_type: "SEQ_CLS", r: 2 }],
  ["llama", LANGUAGE, { r: 3, depth: 2, act_fn: "gelu", scaling: 2, target_modules: ["up_proj", "k_proj"] }],
];

Deno.test(
  "NEAT computes what PEANuT does, and adapters go both ways",
  { ignore: skipWhen(lacksPython("peft")) },
  async (t) => {
    using folders = scratch();
    const { at } = folders, jobs: object[] = [], expected = new Map<string, Results>();
    for (const activation of Object.keys(ACTIVATIONS) as NeatNetwork["activation"][]) {
      for (const depth of [2, 4, 6]) {
        const name = `${activation} at depth ${depth}`, { job, ours } = differentiate(activation, depth);
        jobs.push({ ...job, name });
        expected.set(name, ours);
      }
    }
    for (const [name, settings, options] of EXPORTS) {
      const base = tinyBase(name, at(name)), folder = at(`${name}-ours`);
      const run = await train({
        ...settings,
        model: base,
        method: "neat",
        steps: 3,
        options: { rank: 2, learningRate: 0.05, ...options },
      });
      const { logits, ...job } = await probe(run);
      // Adapters that changed nothing would prove nothing.
      const lasts = [...run.snapshot.trained].filter(([key]) => key.includes("peanut_B"));
      assertGreater(Math.max(...lasts.flatMap(([, { values }]) => [...values])), 0.05);
      await run.savePeft(folder);
      jobs.push({ ...job, name: `${name} to peft`, action: "readAdapter", base, folder });
      expected.set(`${name} to peft`, { logits });
      assertAlmostEquals((await loadPeft(folder, settings)).before.loss, run.after.loss, 1e-5);
    }
    for (const [name, settings, config] of IMPORTS) {
      const base = tinyBase(name, at(name));
      const { ids, modelClass } = await probe(
        await train({ ...settings, model: base, method: "neat", steps: 0 }),
      );
      jobs.push({
        name,
        action: "writeAdapter",
        base,
        folder: at(`${name}-theirs`),
        modelClass,
        ids,
        config,
      });
    }

    Deno.writeTextFileSync(at("jobs.json"), JSON.stringify(jobs));
    const { success, stdout, stderr } = await new Deno.Command(PYTHON, {
      args: ["-B", `${import.meta.dirname}/peanut.py`, at("jobs.json")],
      env: {
        HF_HUB_OFFLINE: "1",
        OMP_NUM_THREADS: "1",
        TRANSFORMERS_VERBOSITY: "error",
        HF_HUB_DISABLE_PROGRESS_BARS: "1",
      },
    }).output();
    assert(success, new TextDecoder().decode(stderr));
    const theirs: Record<string, Results> = JSON.parse(new TextDecoder().decode(stdout));
    const assertSame = (name: string, ours: Results) => {
      assertEquals(Object.keys(ours).sort(), Object.keys(theirs[name]).sort());
      for (const [key, values] of Object.entries(ours)) {
        assertEquals(values.length, theirs[name][key].length);
        assertLess(distance(values, theirs[name][key]), 1e-4 * Math.max(1, ...values.map(Math.abs)), key);
      }
    };

    for (const [name, ours] of expected) await t.step(name, () => assertSame(name, ours));
    for (const [name, settings] of IMPORTS) {
      await t.step(`${name} from peft, and trained further`, async () => {
        const run = await loadPeft(at(`${name}-theirs`), settings);
        assertSame(name, { logits: (await probe(run)).logits });
        const further = await train({ resume: run, steps: 8 });
        assertEquals([further.method, further.before], ["neat", run.after]);
        assertLess(further.after.loss, further.before.loss);
      });
    }
  },
);

Deno.test("what PEANuT lacks, or has and NEAT lacks, is refused by name", async () => {
  using folders = scratch();
  const { at } = folders,
    save = async (base: string, options = {}, method = "neat") =>
      await (await train({ ...LANGUAGE, model: tinyBase(base, at(base)), method, steps: 0, options }))
        .savePeft(at("out"));
  await assertRefused(() => save("llama", { activation: "sine" }), 'no activation "sine"', "saveMerged");
  await assertRefused(() => save("llama", { reads: "free" }), "always reads the frozen weight");
  await assertRefused(() => save("gpt2"), "only plain linear layers");
  await assertRefused(() => save("llama", {}, "lorada+neat"), "not plain LoRA or NEAT");
  assertEquals(existsSync(at("out")), false);

  await save("llama", { depth: 4 });
  const path = at("out/adapter_config.json"), config = JSON.parse(Deno.readTextFileSync(path));
  const load = (changes: object, settings = {}) => {
    Deno.writeTextFileSync(path, JSON.stringify({ ...config, ...changes }));
    return loadPeft(at("out"), { ...LANGUAGE, ...settings });
  };
  for (const [key, value] of Object.entries({ act_fn: "mish", depth: -1, scaling: "1", lora_alpha: 8 })) {
    await assertRefused(() => load({ [key]: value }), `"${key}"`);
  }
  await assertRefused(() => load({ depth: 0 }), "has no place");
  await assertRefused(() => load({ depth: 2 }), 'peanut_encoders.1.weight" is missing');
  await assertRefused(() => load({}, { method: "lora" }), 'use "neat"');
  await assertRefused(() => load({}, { options: { depth: 2 } }), "the adapter decides it");
});
