import { TunebookError } from "../../base/errors.ts";
import type { LazyTensor, Parts } from "./assemble.ts";
import { cutShort, readRange } from "./disk.ts";
import { ggufConfig } from "./gguf_config.ts";
import { readGgufHeader } from "./gguf_header.ts";
import { ggufTokenizer } from "./gguf_tokenizer.ts";
import { FORMATS } from "./number_formats.ts";
import type { StoredTensor } from "./safetensors.ts";

const ROPE_DIVISORS = "rope_freqs.weight";

const OUTER = new Map([["token_embd", "model.embed_tokens"], ["output_norm", "model.norm"], [
  "output",
  "lm_head",
]]);

const IN_BLOCK = new Map(Object.entries({
  attn_norm: "input_layernorm",
  attn_q: "self_attn.q_proj",
  attn_k: "self_attn.k_proj",
  attn_v: "self_attn.v_proj",
  attn_output: "self_attn.o_proj",
  attn_q_norm: "self_attn.q_norm",
  attn_k_norm: "self_attn.k_norm",
  ffn_norm: "post_attention_layernorm",
  ffn_gate: "mlp.gate_proj",
  ffn_up: "mlp.up_proj",
  ffn_down: "mlp.down_proj",
}));

/** Presents a GGUF file under Hugging Face's names, layouts and config keys. */
export async function openGguf(path: string): Promise<Parts> {
  const header = await readGgufHeader(path);
  if (Number(header.metadata.get("split.count")) > 1) {
    throw new TunebookError(
      `"${path}" is one part of a split model: join the parts with "llama-gguf-split --merge"`,
    );
  }
  const decode = async ({ dtype, offset, length }: StoredTensor): Promise<Float32Array> =>
    FORMATS[dtype].decode(await readRange(path, offset, length));
  const divisors = header.tensors.get(ROPE_DIVISORS);
  const config = ggufConfig(path, header, divisors && await decode(divisors));
  const headWidth = config.head_dim as number;

  const tensors = new Map<string, LazyTensor>();
  for (const [name, stored] of header.tensors) {
    if (name === ROPE_DIVISORS) continue;
    const { shape } = stored;
    const interleaved = config.model_type === "llama" && /\.attn_[qk]\./.test(name);
    if (interleaved && (headWidth % 2 !== 0 || shape[0] % headWidth !== 0)) {
      throw cutShort(path, `${JSON.stringify(name)} has ${shape[0]} rows for heads of width ${headWidth}`);
    }
    tensors.set(rename(path, name), {
      shape,
      read: async () =>
        interleaved ? separatePairs(await decode(stored), shape[0], headWidth) : decode(stored),
    });
  }
  return { config, tensors, tokenizerFiles: () => Promise.resolve(ggufTokenizer(path, header.metadata)) };
}

function rename(path: string, name: string): string {
  const [, block, part, kind] = name.match(/^(?:blk\.(\d+)\.)?(\w+)\.(weight|bias)$/) ?? [];
  const known = (block ? IN_BLOCK : OUTER).get(part);
  if (known) return `${block ? `model.layers.${block}.` : ""}${known}.${kind}`;
  throw new TunebookError(
    `"${path}" has the unsupported tensor ${
      JSON.stringify(name)
    }: use the model's safetensors weights instead`,
  );
}

/** llama.cpp rotates rows 2i and 2i + 1 of a head together; `transformers` rotates rows i and i + width/2. */
function separatePairs(values: Float32Array, rows: number, headWidth: number): Float32Array {
  const [result, columns] = [new Float32Array(values.length), values.length / rows];
  for (let row = 0; row < rows; row++) {
    const inHead = row % headWidth;
    const target = row - inHead + (inHead >> 1) + (inHead & 1) * headWidth / 2;
    result.set(values.subarray(row * columns, (row + 1) * columns), target * columns);
  }
  return result;
}
