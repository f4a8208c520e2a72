import { TunebookError } from "../../base/errors.ts";
import type { GgufHeader } from "./gguf_header.ts";
import type { Json } from "./json.ts";

const CLASSES = new Map([["llama", "Llama"], ["qwen2", "Qwen2"], ["qwen3", "Qwen3"]]);

/** The decimal that was meant by a float32, such as 1e-5 for 0.000009999999747378752. */
function shortest(value: number): number {
  const spellings = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((digits) => Number(value.toPrecision(digits)));
  return spellings.find((spelling) => Math.fround(spelling) === value) ?? value;
}

/** Translates metadata into `config.json`. A setting with no translation is refused, never dropped. */
export function ggufConfig(
  path: string,
  { metadata, tensors }: GgufHeader,
  ropeDivisors?: Float32Array,
): Json {
  const type = String(metadata.get("general.architecture"));
  const refuse = (what: string): never => {
    throw new TunebookError(`"${path}" ${what}: use the model's safetensors weights instead`);
  };
  if (!CLASSES.has(type)) refuse(`has the architecture ${JSON.stringify(type)}, not llama, qwen2 or qwen3`);

  const unread = new Set([...metadata.keys()].filter((key) => key.startsWith(`${type}.`)));
  const take = (key: string): unknown => (unread.delete(`${type}.${key}`), metadata.get(`${type}.${key}`));
  const positive = (key: string, fallback?: number): number => {
    const value = take(key) ?? fallback;
    if (typeof value !== "number" || !(value > 0)) {
      return refuse(`has no positive number for "${type}.${key}"`);
    }
    return Number.isInteger(value) ? value : shortest(value);
  };
  const expect = (key: string, wanted: unknown): void => {
    if ((take(key) ?? wanted) !== wanted) refuse(`has an unsupported value for "${type}.${key}"`);
  };

  const [width, heads] = [positive("embedding_length"), positive("attention.head_count")];
  const headWidth = positive("attention.key_length", width / heads);
  const vocabulary = tensors.get("token_embd.weight")?.shape[0] ?? refuse("has no token embedding");
  const config: Json = {
    architectures: [`${CLASSES.get(type)}ForCausalLM`],
    model_type: type,
    vocab_size: vocabulary,
    hidden_size: width,
    intermediate_size: positive("feed_forward_length"),
    num_hidden_layers: positive("block_count"),
    num_attention_heads: heads,
    num_key_value_heads: positive("attention.head_count_kv", heads),
    head_dim: headWidth,
    hidden_act: "silu",
    max_position_embeddings: positive("context_length"),
    rms_norm_eps: positive("attention.layer_norm_rms_epsilon"),
    rope_theta: positive("rope.freq_base", 10_000),
    tie_word_embeddings: !tensors.has("output.weight"),
  };
  if (type !== "qwen2") config.attention_bias = tensors.has("blk.0.attn_q.bias");
  if (type === "llama") config.mlp_bias = tensors.has("blk.0.ffn_up.bias");
  for (const [ours, theirs] of [["bos", "bos"], ["eos", "eos"], ["pad", "padding"]]) {
    const id = metadata.get(`tokenizer.ggml.${theirs}_token_id`);
    if (typeof id === "number" && id >= 0 && id < vocabulary) config[`${ours}_token_id`] = id;
  }

  const scaling = take("rope.scaling.type") ?? "none";
  if (scaling === "linear" || scaling === "yarn") {
    config.rope_scaling = {
      rope_type: scaling,
      factor: positive("rope.scaling.factor"),
      ...scaling === "yarn" &&
        { original_max_position_embeddings: positive("rope.scaling.original_context_length") },
    };
  } else expect("rope.scaling.type", "none");
  if (ropeDivisors) {
    const recovered = scaling === "none" &&
      llama3Scaling(ropeDivisors, config.rope_theta as number, headWidth);
    config.rope_scaling = recovered || refuse(`has a "rope_freqs.weight" that is not Llama 3's scaling`);
  }

  expect("attention.value_length", headWidth);
  expect("rope.dimension_count", headWidth);
  expect("attention.causal", true);
  expect("expert_count", 0);
  expect("expert_used_count", 0);
  expect("vocab_size", vocabulary);
  for (const key of unread) refuse(`has the unsupported setting ${JSON.stringify(key)}`);
  return config;
}

/** GGUF keeps only what each rotary frequency is divided by. This finds the Llama 3 settings that give that. */
function llama3Scaling(divisors: Float32Array, theta: number, headWidth: number): Json | undefined {
  const [factor, low, high, context] = [divisors[divisors.length - 1], 1, 4, 8192];
  const fits = divisors.length * 2 === headWidth && divisors.every((divisor, i) => {
    const turns = context / (2 * Math.PI * theta ** (2 * i / headWidth));
    const kept = Math.min(1, Math.max(0, (turns - low) / (high - low)));
    return Math.abs(divisor * ((1 - kept) / factor + kept) - 1) < 1e-4;
  });
  if (!fits) return undefined;
  return {
    rope_type: "llama3",
    factor,
    low_freq_factor: low,
    high_freq_factor: high,
    original_max_position_embeddings: context,
  };
}
