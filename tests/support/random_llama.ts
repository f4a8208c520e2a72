/** Llamas of any size with random weights, as safetensors or GGUF. Their tokenizer gives one token for each letter. */
import { join } from "node:path";
import { Random } from "../../lib/base/random.ts";
import { STORED_FORMATS, storedBytes, type StoredFormat } from "../../lib/gpu/formats.ts";
import { writeAtomically } from "../../lib/models/files/disk.ts";
import { byteLevel } from "../../lib/models/files/tokenizer_recipes.ts";
import { randomStored } from "../gpu/support/stored.ts";

/** The sizes of one. */
export interface LlamaSizes {
  vocabulary: number;
  width: number;
  inner: number;
  depth: number;
  heads: number;
  keyHeads: number;
  tied: boolean;
}

interface Planned {
  /** In `transformers`, and in GGUF. */
  names: [string, string];
  shape: number[];
  format: StoredFormat;
}

/** Token i is the character with code i, from "!" to "~". A space is "Ġ", as byte-level vocabularies spell it. */
const TOKENS = Array.from(
  { length: 127 },
  (_, id) => id < 32 ? `<${id}>` : id === 32 ? "Ġ" : String.fromCharCode(id),
);

function tensorsOf(sizes: LlamaSizes, formatOf: (name: string) => StoredFormat): Planned[] {
  const { vocabulary, width, inner, depth, heads, keyHeads, tied } = sizes, keys = width / heads * keyHeads;
  const block: [string, string, ...number[]][] = [
    ["input_layernorm", "attn_norm", width],
    ["self_attn.q_proj", "attn_q", width, width],
    ["self_attn.k_proj", "attn_k", keys, width],
    ["self_attn.v_proj", "attn_v", keys, width],
    ["self_attn.o_proj", "attn_output", width, width],
    ["post_attention_layernorm", "ffn_norm", width],
    ["mlp.gate_proj", "ffn_gate", inner, width],
    ["mlp.up_proj", "ffn_up", inner, width],
    ["mlp.down_proj", "ffn_down", width, inner],
  ];
  const all: typeof block = [["model.embed_tokens", "token_embd", vocabulary, width], [
    "model.norm",
    "output_norm",
    width,
  ]];
  if (!tied) all.push(["lm_head", "output", vocabulary, width]);
  for (let i = 0; i < depth; i++) {
    for (const [ours, theirs, ...shape] of block) {
      all.push([`model.layers.${i}.${ours}`, `blk.${i}.${theirs}`, ...shape]);
    }
  }
  return all.map(([ours, theirs, ...shape]) => ({
    names: [`${ours}.weight`, `${theirs}.weight`],
    shape,
    format: shape.length === 1 ? "F32" : formatOf(theirs),
  }));
}

const lengthOf = ({ shape, format }: Planned): number => storedBytes(format, shape.reduce((a, b) => a * b));

/** Each tensor's bytes, padded to `alignment`. Large ones are runs of one pool, which is quick and as good. */
function* contents(tensors: Planned[], alignment: number): Generator<Uint8Array> {
  const pools = new Map<StoredFormat, Uint8Array>(), random = new Random(0, "random llama");
  const poolSize = Math.min(
    2 ** 22,
    256 * Math.ceil(Math.max(...tensors.map(({ shape }) => shape[0] * (shape[1] ?? 1))) / 64),
  );
  for (const tensor of tensors) {
    const { shape, format } = tensor, length = lengthOf(tensor), { bytes } = STORED_FORMATS[format];
    if (shape.length === 1) yield new Uint8Array(new Float32Array(shape[0]).fill(1).buffer);
    else if (!pools.has(format)) pools.set(format, randomStored(format, poolSize, 0, 0.02));
    for (let left = length, pool = pools.get(format)!; shape.length > 1 && left > 0;) {
      const start = bytes * random.below(pool.length / bytes / 2), run = pool.subarray(start, start + left);
      left -= run.length;
      yield run;
    }
    yield new Uint8Array((alignment - length % alignment) % alignment);
  }
}

/** Writes a folder that `transformers` loads too. */
export async function writeLlamaFolder(
  folder: string,
  sizes: LlamaSizes,
  format: StoredFormat,
): Promise<void> {
  const tensors = tensorsOf(sizes, () => format);
  let end = 0;
  const entries = tensors.map((tensor) => [
    tensor.names[0],
    { dtype: tensor.format, shape: tensor.shape, data_offsets: [end, end += lengthOf(tensor)] },
  ]);
  const json = JSON.stringify({ __metadata__: { format: "pt" }, ...Object.fromEntries(entries) });
  const header = new TextEncoder().encode(json.padEnd(Math.ceil(json.length / 8) * 8));
  await Deno.mkdir(folder, { recursive: true });
  const files = {
    "config.json": {
      model_type: "llama",
      architectures: ["LlamaForCausalLM"],
      dtype: { BF16: "bfloat16", F16: "float16" }[format as string] ?? "float32",
      vocab_size: sizes.vocabulary,
      hidden_size: sizes.width,
      intermediate_size: sizes.inner,
      num_hidden_layers: sizes.depth,
      num_attention_heads: sizes.heads,
      num_key_value_heads: sizes.keyHeads,
      tie_word_embeddings: sizes.tied,
      max_position_embeddings: 8192,
    },
    "tokenizer.json": byteLevel(Object.fromEntries(TOKENS.map((token, id) => [token, id])), [], "gpt2"),
  };
  for (const [name, value] of Object.entries(files)) {
    await Deno.writeTextFile(join(folder, name), JSON.stringify(value));
  }
  await writeAtomically(
    join(folder, "model.safetensors"),
    (function* () {
      yield new Uint8Array(BigUint64Array.of(BigInt(header.length)).buffer);
      yield header;
      yield* contents(tensors, 1);
    })(),
  );
}

const GGUF_TYPES = { F32: 0, F16: 1, Q4_0: 2, Q4_1: 3, Q8_0: 8, Q4_K: 12, Q5_K: 13, Q6_K: 14, BF16: 30 };

/** Writes a GGUF file. `formatOf` is given names such as "blk.0.attn_v". */
export async function writeLlamaGguf(
  path: string,
  sizes: LlamaSizes,
  formatOf: (name: string) => StoredFormat,
): Promise<void> {
  const tensors = tensorsOf(sizes, formatOf);
  const word = (value: number): number[] => [...new Uint8Array(Uint32Array.of(value).buffer)];
  const long = (value: number): number[] => [...new Uint8Array(BigUint64Array.of(BigInt(value)).buffer)];
  const text = (value: string): number[] => {
    const bytes = new TextEncoder().encode(value);
    return [...long(bytes.length), ...bytes];
  };
  const typed = (value: string | number | string[]): number[] => {
    if (typeof value === "string") return [...word(8), ...text(value)];
    if (Array.isArray(value)) return [...word(9), ...word(8), ...long(value.length), ...value.flatMap(text)];
    return Number.isInteger(value)
      ? [...word(4), ...word(value)]
      : [...word(6), ...new Uint8Array(Float32Array.of(value).buffer)];
  };
  const metadata = Object.entries({
    "general.architecture": "llama",
    "llama.block_count": sizes.depth,
    "llama.context_length": 8192,
    "llama.embedding_length": sizes.width,
    "llama.feed_forward_length": sizes.inner,
    "llama.attention.head_count": sizes.heads,
    "llama.attention.head_count_kv": sizes.keyHeads,
    "llama.attention.layer_norm_rms_epsilon": 1e-6,
    "tokenizer.ggml.model": "gpt2",
    "tokenizer.ggml.tokens": [...TOKENS, "~~"],
    "tokenizer.ggml.merges": ["~ ~"],
  });
  let end = 0;
  const header = [
    ...new TextEncoder().encode("GGUF"),
    ...word(3),
    ...long(tensors.length),
    ...long(metadata.length),
    ...metadata.flatMap(([key, value]) => [...text(key), ...typed(value)]),
    ...tensors.flatMap((tensor) => {
      const { names, shape, format } = tensor, offset = end;
      end += Math.ceil(lengthOf(tensor) / 32) * 32;
      return [
        ...text(names[1]),
        ...word(shape.length),
        ...shape.toReversed().flatMap(long),
        ...word(GGUF_TYPES[format]),
        ...long(offset),
      ];
    }),
  ];
  await writeAtomically(
    path,
    (function* () {
      yield Uint8Array.from({ length: Math.ceil(header.length / 32) * 32 }, (_, i) => header[i] ?? 0);
      yield* contents(tensors, 32);
    })(),
  );
}
