import { assertEquals, assertNotEquals, assertStringIncludes } from "@std/assert";
import { existsSync } from "node:fs";
import { useBackend } from "../../lib/gpu/backend.ts";
import { openSafetensors, writeSafetensors } from "../../lib/models/files/safetensors.ts";
import { loadPeft } from "../../lib/train/exchange/peft_import.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, mlp, outcome, points, REVIEWS as data, scratch } from "../saving/support.ts";
import { tinyBase } from "./support.ts";

await useBackend("cpu");

async function exported() {
  const folder = scratch(), model = tinyBase("bert", folder.at("base")), adapter = folder.at("adapter");
  const run = await train({ model, data, method: "lora", steps: 2, options: { rank: 2 } });
  await run.savePeft(adapter);
  const config = JSON.parse(Deno.readTextFileSync(`${adapter}/adapter_config.json`));
  const load = (changes: object = {}, settings: object = {}) => {
    Deno.writeTextFileSync(`${adapter}/adapter_config.json`, JSON.stringify({ ...config, ...changes }));
    return loadPeft(adapter, { data, ...settings });
  };
  return { ...folder, model, adapter, run, load };
}

Deno.test("an adapter comes back with its head, goes on by forward passes, and saves as a run", async () => {
  using folder = await exported();
  const back = await folder.load({ lora_dropout: 0.1 }, { method: "mezo+lora" });
  assertEquals(back.snapshot.trained, folder.run.snapshot.trained);
  assertStringIncludes(back.report!.notes.at(-1)!, "lora_dropout");
  const further = await train({ resume: back, steps: 2, out: folder.at("run") });
  assertEquals([further.forwardPasses, further.backwardPasses], [4, 0]);
  assertEquals(outcome(await loadRun(folder.at("run"))), outcome(further));
});

Deno.test("LoRA's dropout goes out, comes back into training, and can be set otherwise", async () => {
  using folder = await exported();
  const { model, at } = folder, settings = { model, data, method: "lora", options: { dropout: 0.25 } };
  await (await train({ ...settings, steps: 0 })).savePeft(at("dropped"));
  assertEquals(JSON.parse(Deno.readTextFileSync(at("dropped", "adapter_config.json"))).lora_dropout, 0.25);
  const further = async (options = {}) =>
    (await train({ resume: await loadPeft(at("dropped"), { data, options }), steps: 2 })).snapshot.trained;
  const direct = (await train({ ...settings, steps: 2 })).snapshot.trained;
  assertEquals(await further(), direct);
  assertNotEquals(await further({ dropout: 0 }), direct);
});

Deno.test("a setting that changes what an adapter computes is refused by name", async () => {
  using folder = await exported();
  const settings = {
    peft_type: "IA3",
    use_dora: true,
    bias: "all",
    lora_bias: true,
    init_lora_weights: "pissa",
    rank_pattern: { query: 4 },
    alpha_pattern: { query: 4 },
    layer_replication: [[0, 1]],
    a_setting_to_come: 1,
    r: "2",
    lora_dropout: 1,
  };
  for (const [key, value] of Object.entries(settings)) {
    await assertRefused(() => folder.load({ [key]: value }), `"${key}"`);
  }
  await assertRefused(
    () => folder.load({ target_modules: ["query", "valeu"] }),
    '"valeu": did you mean "value"',
  );
  await assertRefused(() => folder.load({}, { options: { rank: 4 } }), "the adapter decides it");
  await assertRefused(() => folder.load({}, { method: "bora" }), '"bora"');
  await assertRefused(() => folder.load({}, { dataOptions: { labels: ["good", "bad"] } }), "in that order");
  await assertRefused(
    () => folder.load({}, { modelOptions: { head: "transformers" } }),
    "another kind of head",
  );
});

Deno.test("an adapter's missing, extra or transposed tensor is named", async () => {
  using folder = await exported();
  await assertRefused(
    () => folder.load({ target_modules: ["query", "key", "value"] }),
    'key.lora_A.weight" is missing',
  );
  await assertRefused(() => folder.load({ target_modules: ["query"] }), 'value.lora_A.weight" has no place');
  const path = `${folder.adapter}/adapter_model.safetensors`, file = await openSafetensors(path);
  await writeSafetensors(
    path,
    [...file.tensors].map(([name, { shape }]) => [name, {
      shape: shape.toReversed(),
      data: () => file.read(name),
    }]),
  );
  await assertRefused(() => folder.load(), 'query.lora_A.weight" is [8,2], expected [2,8]');
});

Deno.test("what has no form in peft or transformers is refused before anything is written", async () => {
  using folder = await exported();
  const { model, at } = folder, settings = { model, data, steps: 0 };
  const bora = await train({ ...settings, method: "bora", options: { blocks: 2 } });
  await assertRefused(() => bora.savePeft(at("out")), "not plain LoRA", "saveMerged");
  await assertRefused(
    async () => await (await train({ ...settings, method: "full" })).savePeft(at("out")),
    "no LoRA adapter",
  );
  const own = await train({ model: mlp(), data: points(), method: "lora", steps: 0 });
  await assertRefused(() => own.saveMerged(at("out")), "no such architecture");
  await assertRefused(
    () => train({ ...settings, method: "lora", options: { targets: "query,valeu" } }),
    '"valeu"',
  );
  assertEquals(existsSync(at("out")), false);
  await assertRefused(() => folder.run.saveMerged(model), "not empty");
  await assertRefused(() => folder.run.savePeft(folder.adapter), "not empty");
});
