import { assert, assertEquals, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import type { Checkpoint } from "../../lib/models/checkpoint.ts";
import { ggufConfig } from "../../lib/models/files/gguf_config.ts";
import { readGgufHeader } from "../../lib/models/files/gguf_header.ts";
import { countOf } from "../../lib/models/files/number_formats.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { skipWhen } from "../support/needs.ts";
import { smollm2Missing, smollm2Path } from "../support/smollm2.ts";
import { assertMatchesRecord, FIXTURES, recorded, scratch } from "./fixtures.ts";
import fc from "fast-check";

const expected = JSON.parse(Deno.readTextFileSync(join(FIXTURES, "gguf.json")));
const pathOf = (kind: string) => join(FIXTURES, "gguf", `${kind}.gguf`);
const original = Deno.readFileSync(pathOf("llama3"));

async function assertSameModel(checkpoint: Checkpoint, kind: string) {
  const { config, count, tensors } = expected[kind];
  config.rms_norm_eps = Number(config.rms_norm_eps.toPrecision(6)); // transformers keeps the float32's noise
  assertEquals({ ...checkpoint.config, ...config }, checkpoint.config);
  assertEquals(checkpoint.shapes.size, count);
  for (const [name, wanted] of Object.entries(tensors)) {
    const digest = createHash("sha256").update(new Uint8Array((await checkpoint.read(name)).buffer)).digest(
      "hex",
    );
    assertEquals([name, [checkpoint.shapes.get(name), digest.slice(0, 16)]], [name, wanted]);
  }
}

for (const kind of ["llama2", "llama3", "qwen2", "qwen3"]) {
  Deno.test(`A ${kind} GGUF gives the config, bits and ids that transformers reads`, async () => {
    const checkpoint = await openCheckpoint(pathOf(kind));
    await assertSameModel(checkpoint, kind);
    assertMatchesRecord(await checkpoint.tokenizer(), expected[kind].tokenizer);
  });
}

Deno.test(
  "SmolLM2's GGUF reads as it does in transformers",
  { ignore: skipWhen(smollm2Missing()) },
  async () => {
    const checkpoint = await openCheckpoint(await smollm2Path());
    await assertSameModel(checkpoint, "smollm2");
    assertMatchesRecord(await checkpoint.tokenizer(), recorded.smollm2);
  },
);

Deno.test("Rotary scaling is recovered from GGUF's divisors and metadata", async () => {
  assertEquals((await openCheckpoint(pathOf("llama3"))).config.rope_scaling, {
    rope_type: "llama3",
    factor: 32,
    low_freq_factor: 1,
    high_freq_factor: 4,
    original_max_position_embeddings: 8192,
  });
  const { metadata, tensors } = await readGgufHeader(pathOf("qwen2"));
  const linear = new Map([...metadata, ["qwen2.rope.scaling.type", "linear"], [
    "qwen2.rope.scaling.factor",
    4,
  ]]);
  assertEquals(ggufConfig("x", { metadata: linear, tensors }).rope_scaling, {
    rope_type: "linear",
    factor: 4,
  });
});

/** The fixture with `bytes` written `skip` bytes after the first occurrence of `text`. */
function patched(text: string, skip: number, bytes: number[] | string) {
  const copy = Buffer.from(original);
  copy.set(Buffer.from(bytes as string), copy.indexOf(text) + text.length + skip);
  return copy;
}

Deno.test("What a GGUF file has and we do not support is refused by name", async () => {
  const huge = [0, 0, 0, 0, 0, 1];
  const faults: [Uint8Array, string][] = [
    [patched("blk.0.attn_q.weight", 20, [11]), "unsupported type Q3_K"],
    [patched("blk.0.attn_q.weight", 20, [200]), "unsupported type number 200"],
    [patched("general.architecture", 12, "gemma"), 'architecture "gemma"'],
    [patched("head_count_", 0, "xy"), 'unsupported setting "llama.attention.head_count_xy"'],
    [patched("llama.rope.freq_base", 4, [0, 0, 128, 70]), "not Llama 3's scaling"],
    [patched("blk.0.ffn_", 0, "gait"), 'unsupported tensor "blk.0.ffn_gait.weight"'],
    [patched("tokenizer.ggml.pre", 12, "other"), '"other-bpe" for "tokenizer.ggml.pre"'],
    [patched("GGUF", 0, [1]), "GGUF version 1"],
    [patched("GGUF", 4, huge), "claims a list of 1099511627776 items"],
    [patched("tokenizer.ggml.tokens", 8, huge), "claims a list of 1099511627776 items"],
    [patched("general.architecture", 4, huge), "runs past its end"],
    [patched("token_embd.weight", 4, huge), "the limit is 2^31 values"],
    [patched("blk.0.attn_k.weight", 24, [0, 0]), "overlaps another"],
    [original.slice(0, -100), "is cut short"],
    [new TextEncoder().encode("version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"],
  ];
  using folder = scratch();
  for (const [bytes, message] of faults) {
    const path = folder.put("model.gguf", bytes);
    await assertRejects(async () => (await openCheckpoint(path)).tokenizer(), TunebookError, message);
  }
});

Deno.test("A GGUF header with any byte changed is read whole or refused in one line", async () => {
  using folder = scratch();
  const dataStart = Math.min(
    ...[...(await readGgufHeader(pathOf("llama3"))).tensors.values()].map((t) => t.offset),
  );
  const place = fc.oneof(fc.nat(700), fc.nat(dataStart), fc.nat(900).map((back) => dataStart - back));
  const property = fc.asyncProperty(place, fc.nat(255), async (at, byte) => {
    try {
      const checkpoint = await openCheckpoint(folder.put("model.gguf", original.with(at, byte)));
      for (const [name, shape] of checkpoint.shapes) {
        assertEquals((await checkpoint.read(name)).length, countOf(shape));
      }
      (await checkpoint.tokenizer()).encode("the film");
    } catch (error) {
      assert(error instanceof TunebookError && !error.message.includes("\n"), (error as Error).stack);
    }
  });
  await fc.assert(property, { seed: 3, numRuns: 200 });
});
