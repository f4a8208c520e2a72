/** The model called "random": a config with no weights, for pretraining. */
import { createHash } from "node:crypto";
import { unknownName } from "../base/errors.ts";
import type { Checkpoint, Tokenizer } from "./checkpoint.ts";
import { openCheckpoint } from "./files/open.ts";
import { share } from "./files/tokenizer_layout.ts";
import type { Task } from "./model.ts";
import type { ModelOptions } from "./options.ts";

const [BEGIN, END, MASK, PAD] = [256, 257, 258, 259];

/** Reads text as UTF-8 bytes between two markers, so that it needs no files. */
export const BYTE_TOKENIZER: Tokenizer = {
  special: { begin: BEGIN, end: END, mask: MASK, pad: PAD },
  encode(text, { pair, special = true, maxTokens = Infinity } = {}) {
    const [first, second] = [text, pair ?? ""].map((part) => [...new TextEncoder().encode(part)]);
    const [opening, closing] = special ? [[BEGIN], [END]] : [[], []];
    const [a, b] = share(first.length, second.length, Math.max(0, maxTokens - (special ? pair ? 3 : 2 : 0)));
    const ids = [
      ...opening,
      ...first.slice(0, a),
      ...closing,
      ...pair ? [...second.slice(0, b), ...closing] : [],
    ];
    return { ids, types: ids.map(() => 0), truncated: a < first.length || b < second.length };
  },
  decode: (ids) => new TextDecoder().decode(Uint8Array.from(ids.filter((id) => id < BEGIN))),
};

const DEBERTA_V3 = {
  relative_attention: true,
  share_att_key: true,
  pos_att_type: ["p2c", "c2p"],
  position_buckets: 256,
  norm_rel_ebd: "layer_norm",
  position_biased_input: false,
};

/** Small sizes, under the names that an architecture has for them. */
function smallConfig(type: unknown, shape: readonly number[] = []): Record<string, unknown> {
  if (type === "gpt2") return { n_embd: 64, n_layer: 2, n_head: 4, n_positions: 512 };
  const sizes = { hidden_size: 64, num_hidden_layers: 2, num_attention_heads: 4 };
  if (type === "opt") return { ...sizes, ffn_dim: 256, max_position_embeddings: 512 };
  const text = { ...sizes, intermediate_size: 256, max_position_embeddings: 512 };
  if (type === "distilbert") return { dim: 64, n_layers: 2, n_heads: 4, hidden_dim: 256 };
  if (type === "deberta-v2") return { ...text, ...DEBERTA_V3 };
  if (type === "gemma2" || type === "gemma3_text") {
    return { ...text, head_dim: 16, query_pre_attn_scalar: 16 };
  }
  if (type === "qwen2" || type === "mistral") return { ...text, num_key_value_heads: null };
  if (type === "qwen3") return { ...text, num_key_value_heads: null, head_dim: 16 };
  if (type !== "vit") return text;
  const image = shape.slice(-2),
    patch = image.map((side) => {
      let size = Math.ceil(side / 4);
      while (side % size !== 0) size--;
      return size;
    });
  const fitted = image.length === 2 &&
    { num_channels: shape.at(-3) ?? 1, image_size: image, patch_size: patch };
  // At the usual 0.02, a network this narrow tells its patches apart only after a long plateau.
  return { ...sizes, intermediate_size: 256, initializer_range: 0.1, ...fitted };
}

/** A checkpoint with a config and a tokenizer only. By default it is a small Llama or, for images, a small ViT. */
export async function blankCheckpoint(task: Task, options: ModelOptions): Promise<Checkpoint> {
  const lender = options.tokenizer === undefined ? undefined : await openCheckpoint(options.tokenizer);
  const tokenizer = await lender?.tokenizer() ?? BYTE_TOKENIZER, { begin, end } = tokenizer.special;
  const type = options.config?.model_type ?? (task.shape ? "vit" : "llama");
  const config = {
    model_type: type,
    ...smallConfig(type, task.shape),
    ...type !== "vit" &&
      { vocab_size: lender?.config.vocab_size ?? PAD + 1, bos_token_id: begin, eos_token_id: end },
    // The padding ids that these classes assume lie beyond a small vocabulary.
    ...(type === "modernbert" || type === "phi3") && { pad_token_id: tokenizer.special.pad ?? end },
    ...options.config,
  };
  return {
    name: "random",
    config,
    addedKeys: Object.keys(options.config ?? {}),
    shapes: new Map(),
    read: (name) => Promise.reject(unknownName("tensor", name, [])),
    tokenizer: () => Promise.resolve(tokenizer),
    tokenizerFiles: lender?.tokenizerFiles,
    saveTokenizer: lender?.saveTokenizer,
    fingerprint: () => Promise.resolve(createHash("sha256").update(JSON.stringify(config)).digest("hex")),
  };
}
