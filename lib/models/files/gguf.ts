import { TunebookError } from "../../base/errors.ts";
import type { FileTensor } from "../checkpoint.ts";
import { type Parts, readValues } from "./assemble.ts";
import { cutShort } from "./disk.ts";
import { ggufConfig } from "./gguf_config.ts";
import { readGgufHeader } from "./gguf_header.ts";
import { ggufTokenizer } from "./gguf_tokenizer.ts";
import { fileTensor } from "./safetensors.ts";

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
  const divisors = header.tensors.get(ROPE_DIVISORS);
  const config = ggufConfig(path, header, divisors && await readValues(fileTensor(path, divisors)));
  const headWidth = config.head_dim as number;

  const tensors = new Map<string, FileTensor>();
  for (const [name, stored] of header.tensors) {
    if (name === ROPE_DIVISORS) continue;
    const { shape } = stored;
    const interleaved = config.model_type === "llama" && /\.attn_[qk]\./.test(name);
    if (
      interleaved && (headWidth % 2 !== 0 || shape[0] % headWidth !== 0 || stored.length % shape[0] !== 0)
    ) {
      throw cutShort(path, `${JSON.stringify(name)} has ${shape[0]} rows for heads of width ${headWidth}`);
    }
    const tensor = fileTensor(path, stored);
    tensors.set(
      rename(path, name),
      interleaved ? separatePairs(tensor, stored.length / shape[0], headWidth) : tensor,
    );
  }
  const ends = ["eos", "eot", "eom"].flatMap((role) =>
    header.metadata.get(`tokenizer.ggml.${role}_token_id`) ?? []
  );
  const companions = ends.length > 1 ? { generation: { eos_token_id: ends } } : {};
  return {
    config,
    companions,
    tensors,
    tokenizerFiles: () => Promise.resolve(ggufTokenizer(path, header.metadata)),
  };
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

/** The name that llama.cpp has for a tensor of `transformers`. */
export function ggufName(name: string): string {
  const [, block, module, kind] = name.match(/^(?:model\.layers\.(\d+)\.)?(.+)\.(weight|bias)$/)!;
  const [known] = [...block ? IN_BLOCK : OUTER].find(([, theirs]) => theirs === module)!;
  return `${block ? `blk.${block}.` : ""}${known}.${kind}`;
}

/** llama.cpp rotates rows 2i and 2i + 1 of a head together; `transformers` rotates rows i and i + width/2. */
function separatePairs(tensor: FileTensor, rowBytes: number, headWidth: number): FileTensor {
  const headBytes = rowBytes * headWidth;
  return {
    ...tensor,
    async readInto(bytes, start): Promise<void> {
      const [stored, ordered] = [new Uint8Array(headBytes), new Uint8Array(headBytes)];
      for (let head = start - start % headBytes; head < start + bytes.length; head += headBytes) {
        await tensor.readInto(stored, head);
        for (let row = 0; row < headWidth; row++) {
          ordered.set(
            stored.subarray(row * rowBytes, (row + 1) * rowBytes),
            ((row >> 1) + (row & 1) * headWidth / 2) * rowBytes,
          );
        }
        bytes.set(
          ordered.subarray(Math.max(0, start - head), start + bytes.length - head),
          Math.max(0, head - start),
        );
      }
    },
  };
}
