import { assert, assertEquals, assertLess, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { relativeError } from "../../lib/base/algebra.ts";
import { sum } from "../../lib/base/statistics.ts";
import { printable } from "../../lib/cells/markup.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { encodeValues } from "../../lib/models/files/encode.ts";
import { readGgufHeader } from "../../lib/models/files/gguf_header.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { generate } from "../../lib/models/generate.ts";
import type { WordModel } from "../../lib/models/heads/language.ts";
import { loadModel } from "../../lib/models/load.ts";
import type { Model } from "../../lib/models/model.ts";
import { Pass } from "../../lib/models/site.ts";
import { writeGguf } from "../../lib/train/exchange/gguf.ts";
import { writeMerged } from "../../lib/train/exchange/merged.ts";
import { train } from "../../lib/train/train.ts";
import { FIXTURES, python } from "../files/fixtures.ts";
import { assertRefused, REVIEWS, scratch } from "../saving/support.ts";
import { lacksPython, skipWhen } from "../support/needs.ts";
import { tinyBase } from "./support.ts";

await useBackend("cpu");

const TEXTS = {
  data: REVIEWS.slice(0, 6).map(({ text }) => ({ text })),
  dataOptions: { task: "language" },
} as const;
const LORA = { ...TEXTS, method: "lora", steps: 2, options: { targets: "all", learningRate: 0.05 } };
const TEMPLATE = "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}assistant:";
const ggufOf = (kind: string) => join(FIXTURES, "gguf", `${kind}.gguf`);
const readJson = (path: string) => JSON.parse(Deno.readTextFileSync(path));

function logitsOf(model: Model) {
  const words = model as WordModel, { ids } = words.network.tokenizer.encode("The film  was great, in 2024!");
  return valuesOf(() => words.wordLogits(new Pass(), words.pack([{ ids }])));
}

/** A chat model in bfloat16, with two stop ids. */
async function chatBase(folder: string) {
  using model = await loadModel(ggufOf("llama3"));
  await writeMerged(model, folder, [], "bfloat16");
  Deno.writeTextFileSync(join(folder, "chat_template.jinja"), TEMPLATE);
  Deno.writeTextFileSync(
    join(folder, "generation_config.json"),
    '{"eos_token_id": [1, 7], "top_k": 9, "repetition_penalty": 2.0}',
  );
  return folder;
}

Deno.test("a merged model keeps its base's number type, generation config and chat template", async () => {
  using folder = scratch();
  const { at } = folder, run = await train({ ...LORA, model: await chatBase(at("base")) });
  await run.saveMerged(at("merged"));
  await run.saveMerged(at("wide"), { dtype: "float32" });
  const [merged, wide] = [await openCheckpoint(at("merged")), await openCheckpoint(at("wide"))];
  assertEquals([merged.config.dtype, wide.config.dtype], ["bfloat16", "float32"]);
  for (const name of merged.shapes.keys()) {
    assertEquals(merged.stored!(name)!.format, "BF16");
    assertLess(relativeError(await merged.read(name), await wide.read(name)), 2 ** -8);
  }
  assertEquals(readJson(at("merged", "generation_config.json")), {
    eos_token_id: [1, 7],
    top_k: 9,
    repetition_penalty: 2,
  });
  assertStringIncludes(
    Deno.readTextFileSync(at("merged", "generation_config.json")),
    '"repetition_penalty": 2.0',
  );
  assertEquals((await merged.tokenizer()).chat!.template, TEMPLATE);
  await assertRefused(() => run.saveMerged(at("other"), { dtype: "int8" as "float32" }), '"dtype"');
  await assertRefused(() => encodeValues("w", Float32Array.of(7e4), "F16"), '"w" as F16', "float32");
});

Deno.test("export holds one layer at a time in float32", async () => {
  using folder = scratch();
  const { at } = folder;
  using drawn = await loadModel("random", undefined, {
    config: { num_hidden_layers: 8 },
    tokenizer: ggufOf("qwen2"),
  });
  await writeMerged(drawn, at("base"), [], "bfloat16");
  using model = await (await train({ ...LORA, steps: 0, model: at("base") })).open();
  const before = liveBytes(), largest = 4 * Math.max(...model.parameters.map(({ size }) => size));
  using meter = new PeakMeter();
  await writeMerged(model, at("merged"));
  await writeGguf(model, at("a.gguf"));
  assertLess(4 * largest, sum(model.parameters, ({ size }) => size));
  assertLess(meter.peakBytes, 4 * largest);
  assertEquals(liveBytes(), before);
});

Deno.test("a GGUF file gives back the tuned model, with its tokenizer and stop ids", async () => {
  using folder = scratch();
  const bases = [await chatBase(folder.at("chat")), ...["llama2", "qwen2", "qwen3"].map(ggufOf)];
  for (const [i, base] of bases.entries()) {
    const run = await train({ ...LORA, model: base, steps: 1 });
    using tuned = await run.open();
    for (const [type, tolerance] of [["F16", 5e-3], ["Q8_0", 8e-2]] as const) {
      await run.saveGguf(folder.at(`${i}.gguf`), { type, overwrite: true });
      using back = await loadModel(folder.at(`${i}.gguf`));
      assertLess(relativeError(await logitsOf(back), await logitsOf(tuned)), tolerance, `${base} as ${type}`);
    }
    await assertRefused(() => run.saveGguf(folder.at(`${i}.gguf`)), "it exists");
  }
  const { metadata, tensors } = await readGgufHeader(folder.at("0.gguf"));
  assertEquals(
    ["chat_template", "ggml.pre", "ggml.eot_token_id"].map((key) => metadata.get(`tokenizer.${key}`)),
    [TEMPLATE, "llama-bpe", 7],
  );
  assertEquals(["token_embd", "output_norm"].map((name) => tensors.get(`${name}.weight`)!.dtype), [
    "Q8_0",
    "F32",
  ]);
});

Deno.test("what llama.cpp could not run is not written as GGUF", async () => {
  using folder = scratch();
  const refusals = [["gpt2", TEXTS, "it is gpt2"], ["llama", TEXTS, "no tokenizer of its kind"], ["llama", {
    data: REVIEWS,
  }, "classifies"]] as const;
  for (const [name, data, message] of refusals) {
    const run = await train({ ...data, model: tinyBase(name, folder.at(name)), method: "lora", steps: 0 });
    await assertRefused(() => run.saveGguf(folder.at("a.gguf")), message, "saveMerged");
    await assertRefused(() => run.saveGguf(folder.at("a.bin")), "ends in .gguf");
  }
});

Deno.test("the gguf library reads an export, and quantises to the same bytes", {
  ignore: skipWhen(lacksPython("gguf")),
}, async () => {
  using folder = scratch();
  const { at } = folder, run = await train({ ...LORA, model: ggufOf("qwen3") });
  await run.saveGguf(at("a.gguf"), { type: "Q8_0" });
  await run.saveMerged(at("merged"));
  const same: boolean[] = await python(
    `import json, sys, gguf, safetensors.numpy
wide = safetensors.numpy.load_file(sys.argv[2])
names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.QWEN3, 8)
ours = {tensor.name: tensor for tensor in gguf.GGUFReader(sys.argv[1]).tensors}
pairs = [(ours[names.get_name(name, [".weight"])], values) for name, values in wide.items()]
print(json.dumps([gguf.quantize(values, one.tensor_type).tobytes() == one.data.tobytes() for one, values in pairs]))`,
    at("a.gguf"),
    at("merged", "model.safetensors"),
  );
  assert(same.length > 10 && same.every(Boolean));
});

async function command(name: string, args: string[], input = "") {
  const script = join(import.meta.dirname!, "..", "..", "lib", "cli", `${name}.ts`);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", script, ...args],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  await new Blob([input]).stream().pipeTo(child.stdin).catch(() => {});
  const { code, stdout, stderr } = await child.output();
  return { code, out: new TextDecoder().decode(stdout), error: new TextDecoder().decode(stderr) };
}

Deno.test("the commands export a saved run and chat with it", async () => {
  using folder = scratch();
  const { at } = folder, run = await train({ ...LORA, model: await chatBase(at("base")), out: at("run") });
  const exported = await command("export", ["--from", at("run"), "--out", at("a.gguf"), "--type", "q8_0"]);
  assertEquals(exported.code, 0, exported.error);
  assertEquals((await readGgufHeader(at("a.gguf"))).metadata.get("general.file_type"), 7);
  const mistaken = await command("export", ["--from", at("run"), "--out", at("merged"), "--type", "Q8_0"]);
  assertEquals(mistaken.code, 2);
  assertStringIncludes(mistaken.error, "bfloat16");

  using model = await run.open();
  const answer = async (turns: { role: string; content: string }[]) =>
    (await generate(model, turns, { maxTokens: 3 })).trim();
  const hello = { role: "user", content: "Hello" }, first = await answer([hello]);
  const second = await answer([hello, { role: "assistant", content: first }, {
    role: "user",
    content: "More",
  }]);
  const chat = await command(
    "chat",
    ["--from", at("run"), "--max-tokens", "3", "--backend", "cpu"],
    "Hello\r\n\nMore\n/new\nHello",
  );
  assertEquals(chat.out, printable(`${first}\n${second}\n${first}\n`), chat.error);
});
