import { Buffer } from "node:buffer";
import { assertAlmostEquals, assertEquals, assertNotEquals, assertRejects } from "@std/assert";
import fc from "fast-check";
import { TunebookError } from "../../lib/base/errors.ts";
import { readJson } from "../../lib/models/files/json.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { rawSafetensors, scratch, vectorFile } from "./fixtures.ts";

const INDEX = "model.safetensors.index.json";
const index = (weight_map: Record<string, string>) => JSON.stringify({ weight_map });

Deno.test("minilm opens with its floating-point tensors only", async () => {
  const { config, shapes, read } = await openCheckpoint("minilm");
  assertEquals([config.model_type, shapes.size, shapes.has("embeddings.position_ids")], ["bert", 103, false]);
  assertEquals(shapes.get("embeddings.word_embeddings.weight"), [30522, 384]);
  assertAlmostEquals((await read("embeddings.LayerNorm.weight"))[0], 0.59912109375, 1e-7); // as NumPy reads it
  await assertRejects(() => read("pooler.dense.weigth"), TunebookError, 'did you mean "pooler.dense.weight"');
});

Deno.test("The fingerprint follows the values, not their format or sharding", async () => {
  const fingerprint = async (files: Record<string, string | Uint8Array>) => {
    using folder = scratch({ "config.json": "{}", ...files });
    return await (await openCheckpoint(folder.path)).fingerprint();
  };
  const half = (from: number) => ({ dtype: "F16", shape: [1], data_offsets: [from, from + 2] });
  const single = (values: number[]) => ({
    "model.safetensors": rawSafetensors({ w: half(0), v: half(2) }, new Float16Array(values)),
  });
  const sharded = await fingerprint({
    [INDEX]: index({ v: "a.safetensors", w: "b.safetensors" }),
    "a.safetensors": vectorFile("v", [2]),
    "b.safetensors": vectorFile("w", [1]),
  });
  assertEquals(await fingerprint(single([1, 2])), sharded);
  assertNotEquals(await fingerprint(single([2, 1])), sharded);
});

Deno.test("A folder that cannot be loaded gets the cause and the fix", async () => {
  const weights = vectorFile("w", [1]);
  const faults: [Record<string, string | Uint8Array>, string][] = [
    [{}, "has no weights"],
    [{ "pytorch_model.bin": "" }, "not a file that torch.save wrote"],
    [{ "adapter_config.json": "{}", "adapter_model.safetensors": weights }, "holds an adapter"],
    [{ "model-00001-of-00002.safetensors": weights }, `but no ${INDEX}`],
    [{ "a.safetensors": weights, "b.safetensors": weights }, "several weight files"],
    [{ [INDEX]: index({ w: "a.safetensors" }) }, 'a.safetensors": check the path, or download it'],
    [{ [INDEX]: index({ v: "a.safetensors" }), "a.safetensors": weights }, 'lacks "v"'],
    [{ [INDEX]: index({ w: "../a.safetensors" }) }, "in its own folder"],
    [{ "model.safetensors": weights.slice(0, -1) }, "download or copy it again"],
    [{ "model.safetensors": weights, "config.json": "" }, "it is empty"],
    [{ "model.safetensors": weights, "config.json": '{\n"a": 1,\n}' }, "line 3"],
    [{ "model.safetensors": weights, "config.json": "[]" }, "not a JSON object"],
    [
      { "model.safetensors": weights, "config.json": Buffer.from('{"a": "é"}', "latin1") },
      "save it as UTF-8",
    ],
  ];
  for (const [files, message] of faults) {
    using folder = scratch({ "config.json": "{}", ...files });
    await assertRejects(() => openCheckpoint(folder.path), TunebookError, message);
  }
  using bare = scratch({ "model.safetensors": weights });
  await assertRejects(() => openCheckpoint(bare.path), TunebookError, "has no config.json");
});

Deno.test("A config reads the same in UTF-8 and UTF-16, with or without a byte-order mark", async () => {
  using folder = scratch();
  const config = fc.dictionary(fc.string({ unit: "grapheme" }), fc.jsonValue({ maxDepth: 2 }));
  const property = fc.asyncProperty(config, fc.constantFrom("", "\uFEFF"), async (value, mark) => {
    const json = JSON.stringify(value, null, 2).replaceAll("\n", "\r\n");
    const wide = () => Buffer.from(mark + json, "utf16le");
    for (const bytes of [Buffer.from(mark + json), wide(), wide().swap16()]) {
      assertEquals(await readJson(folder.put("config.json", bytes)), JSON.parse(json));
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 40 });
});

Deno.test("A config may hold the NaN and Infinity that Python writes", async () => {
  using folder = scratch();
  const path = folder.put("config.json", '{"a": [Infinity, -Infinity, NaN], "b": "\\" NaN"}');
  assertEquals(await readJson(path), { a: [Infinity, -Infinity, NaN], b: '" NaN' });
});
