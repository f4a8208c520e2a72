/** The decoders that the benchmarks use: the sizes of real ones, with random weights, written once to the cache. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../lib/base/paths.ts";
import { Random } from "../lib/base/random.ts";
import type { Example } from "../lib/data/dataset.ts";
import type { StoredFormat } from "../lib/gpu/formats.ts";
import { type LlamaSizes, writeLlamaFolder, writeLlamaGguf } from "../tests/support/random_llama.ts";

const SIZES = {
  "smollm2": { vocabulary: 49152, width: 576, inner: 1536, depth: 30, heads: 9, keyHeads: 3, tied: true },
  "llama-1b": { vocabulary: 128256, width: 2048, inner: 8192, depth: 16, heads: 32, keyHeads: 8, tied: true },
  "llama-7b": {
    vocabulary: 32000,
    width: 4096,
    inner: 11008,
    depth: 32,
    heads: 32,
    keyHeads: 32,
    tied: false,
  },
} satisfies Record<string, LlamaSizes>;

/** SmolLM2-135M and Llama-3.2-1B in bfloat16, and Llama 2 7B as a 4-bit GGUF file. */
export type LargeModel = keyof typeof SIZES;

/** Like llama.cpp's Q4_K_M, which keeps six bits for the head and for half of the value and down layers. */
function fourBitMix(name: string): StoredFormat {
  return name === "output" || /^blk\.\d*[02468]\.(attn_v|ffn_down)$/.test(name) ? "Q6_K" : "Q4_K";
}

/** What to load, and the bytes of its weight file. */
export async function largeModel(name: LargeModel): Promise<{ path: string; bytes: number }> {
  const folder = cacheFolder("bench", name), isGguf = name === "llama-7b";
  const file = join(folder, isGguf ? "model.gguf" : "model.safetensors");
  if (!existsSync(file)) {
    console.error(`Writing random weights to ${file}`);
    await Deno.mkdir(folder, { recursive: true });
    await (isGguf
      ? writeLlamaGguf(file, SIZES[name], fourBitMix)
      : writeLlamaFolder(folder, SIZES[name], "BF16"));
  }
  return { path: isGguf ? file : folder, bytes: (await Deno.stat(file)).size };
}

/** Batch `index`: texts of which the model reads exactly `tokens`, and predicts as many. */
export function passages(index: number, sequences: number, tokens: number): Example[] {
  const random = new Random(index, "passages"),
    letter = (): string => String.fromCharCode(97 + random.below(26));
  return Array.from(
    { length: sequences },
    () => ({ text: Array.from({ length: tokens + 1 }, letter).join("") }),
  );
}
