import { assertEquals, assertLessOrEqual, assertRejects, assertThrows } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { readJson } from "../../lib/models/files/json.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { createTokenizer } from "../../lib/models/files/tokenizer.ts";
import { readTokenizerFiles, saveTokenizerFiles } from "../../lib/models/files/tokenizer_files.ts";
import { skipWhen } from "../support/needs.ts";
import {
  assertMatchesRecord,
  cases,
  FIXTURES,
  python,
  pythonMissing,
  recorded,
  scratch,
} from "./fixtures.ts";
import fc from "fast-check";

const KINDS = Object.keys(recorded).filter((kind) => kind !== "minilm" && kind !== "smollm2");
const folderOf = (kind: string) => join(FIXTURES, "tokenizers", kind);
const filesIn = async (folder: string) =>
  readTokenizerFiles(folder, await readJson(join(folder, "config.json")));
const load = async (folder: string) => createTokenizer(folder, await filesIn(folder));

for (const kind of KINDS) {
  Deno.test(`The ${kind} tokenizer matches transformers, also after saving`, async () => {
    assertMatchesRecord(await load(folderOf(kind)), recorded[kind]);
    using saved = scratch({ "config.json": "{}" });
    await saveTokenizerFiles(saved.path, await filesIn(folderOf(kind)));
    assertMatchesRecord(await load(saved.path), recorded[kind]);
  });
}

Deno.test("MiniLM's tokenizer matches transformers, without its stored padding and truncation", async () => {
  const tokenizer = await (await openCheckpoint("minilm")).tokenizer();
  assertMatchesRecord(tokenizer, recorded.minilm);
  assertEquals(tokenizer.encode("word ".repeat(300)).ids.length, 302);
  assertThrows(() => tokenizer.encode("a", { pair: "b", maxTokens: 2 }), TunebookError, "3 markers");
  assertEquals(tokenizer.decode([7592, 99_999]), "hello");
});

Deno.test("Byte-level tokenizers give back any text", async () => {
  for (const kind of ["llama3", "smollm"]) {
    const tokenizer = await load(folderOf(kind));
    const property = fc.property(fc.string({ unit: "binary" }), (text) => {
      assertEquals(tokenizer.decode(tokenizer.encode(text, { special: false }).ids), text);
    });
    fc.assert(property, { seed: 1 });
  }
});

Deno.test("Truncation fills the limit and keeps the markers", async () => {
  const tokenizer = await load(folderOf("roberta"));
  const property = fc.property(
    fc.string(),
    fc.string({ minLength: 1 }),
    fc.integer({ min: 4, max: 20 }),
    (text, pair, maxTokens) => {
      const { ids } = tokenizer.encode(text, { pair, maxTokens });
      assertEquals(ids.length, Math.min(maxTokens, tokenizer.encode(text, { pair }).ids.length));
      assertEquals([ids[0], ids.at(-1)], [0, 2]);
      assertLessOrEqual(3, ids.filter((id) => id === 2).length);
    },
  );
  fc.assert(property, { seed: 2 });
});

Deno.test("Vocabulary files read the same with CRLF and a byte-order mark", async () => {
  for (const kind of ["bert-cased-vocab", "opt-vocab"]) {
    using copy = scratch();
    for (const { name } of Deno.readDirSync(folderOf(kind))) {
      copy.put(name, "\uFEFF" + Deno.readTextFileSync(join(folderOf(kind), name)).replace(/\r?\n/g, "\r\n"));
    }
    assertMatchesRecord(await load(copy.path), recorded[kind]);
  }
});

Deno.test("A missing or unusable tokenizer is explained", async () => {
  const faults: [Record<string, string>, string][] = [
    [{}, "has no tokenizer"],
    [{ "tokenizer.model": "" }, "has only tokenizer.model"],
    [{ "vocab.json": "{}" }, "merges.txt"],
    [{ "vocab.json": "{}", "merges.txt": "a b\nc\n" }, "Line 2"],
    [{ "vocab.txt": "[UNK]\n" }, "lacks its start and separator"],
    [{ "vocab.txt": "a\n", "config.json": '{"model_type": "esm"}' }, '("esm") is not known'],
    [{ "tokenizer.json": "{}" }, 'no valid "model"'],
    [{ "tokenizer.json": '{"model": {"type": "WordLevel", "vocab": {}}}' }, '"WordLevel"'],
  ];
  for (const [files, message] of faults) {
    using folder = scratch({ "config.json": '{"model_type": "bert"}', ...files });
    await assertRejects(() => load(folder.path), TunebookError, message);
  }
});

Deno.test(
  "transformers loads saved tokenizers and gives our ids",
  { ignore: skipWhen(pythonMissing) },
  async () => {
    const texts = cases.map(({ text, pair }) => [text, pair]);
    using root = scratch({ "texts.json": JSON.stringify(texts) });
    const ours: Record<string, number[][]> = {};
    const save = async (name: string, config: unknown, write: (folder: string) => Promise<void>) => {
      await write(join(root.path, name));
      root.put(join(name, "config.json"), JSON.stringify(config));
    };
    for (const kind of KINDS) {
      const [files, config] = [
        await filesIn(folderOf(kind)),
        await readJson(join(folderOf(kind), "config.json")),
      ];
      await save(kind, config, (folder) => saveTokenizerFiles(folder, files));
      const tokenizer = createTokenizer(kind, files);
      ours[kind] = texts.map(([text, pair]) => tokenizer.encode(text!, { pair }).ids);
    }
    const ggufs = ["llama2", "llama3", "qwen2", "qwen3"].map((kind) =>
      join(FIXTURES, "gguf", `${kind}.gguf`)
    );
    for (const [i, reference] of ["minilm", ...ggufs].entries()) {
      const checkpoint = await openCheckpoint(reference);
      await save(`model-${i}`, checkpoint.config, checkpoint.saveTokenizer!);
      const tokenizer = await checkpoint.tokenizer();
      ours[`model-${i}`] = texts.map(([text, pair]) => tokenizer.encode(text!, { pair }).ids);
    }
    const theirs = await python(
      `import json, pathlib, sys
sys.modules["torch"] = None  # tokenizers need none of it, and it is slow to import
from transformers import AutoTokenizer
root = pathlib.Path(sys.argv[1])
texts = json.loads((root / "texts.json").read_bytes())
loaded = {folder.name: AutoTokenizer.from_pretrained(folder) for folder in root.iterdir() if folder.is_dir()}
print(json.dumps({name: [each(*row)["input_ids"] for row in texts] for name, each in loaded.items()}))`,
      root.path,
    );
    assertEquals(
      Object.keys(ours).filter((name) => JSON.stringify(ours[name]) !== JSON.stringify(theirs[name])),
      [],
    );
  },
);
