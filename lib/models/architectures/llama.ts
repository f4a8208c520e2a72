import type { Config } from "../config.ts";
import type { LinearRole } from "../layers.ts";
import type { Body } from "../network.ts";
import { readRotary } from "../rotary.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { type Stack, standardBlocks } from "./standard.ts";
import { readReach, readSliding } from "./windows.ts";

/** The names in a block of Llama and its descendants. */
export const LLAMA_NAMES: Stack["names"] = {
  attentionNorm: "input_layernorm",
  query: "self_attn.q_proj",
  key: "self_attn.k_proj",
  value: "self_attn.v_proj",
  attention: "self_attn",
  output: "self_attn.o_proj",
  feedForwardNorm: "post_attention_layernorm",
  gate: "mlp.gate_proj",
  up: "mlp.up_proj",
  down: "mlp.down_proj",
};

/** The norms on each head's queries and keys. */
export const HEAD_NORMS = { queryNorm: "self_attn.q_norm", keyNorm: "self_attn.k_norm" };

/** The layers that `attention_bias` is about. */
export const ATTENTION_ROLES: readonly LinearRole[] = ["query", "key", "value", "output"];

const [QKV, GATE_UP] = ["self_attn.qkv_proj", "mlp.gate_up_proj"];

/** The defaults of a config class, and the names that are not Llama's. */
interface Family extends Record<"width" | "inner" | "vocabulary" | "positions" | "epsilon", number> {
  keyHeads?: number;
  headSize?: number;
  window?: number;
  names?: Partial<Stack["names"]>;
}

const LLAMA = { width: 4096, inner: 11008, vocabulary: 32000, positions: 2048, epsilon: 1e-6 };
const QWEN = { ...LLAMA, inner: 22016, vocabulary: 151936, positions: 32768, keyHeads: 32, window: 4096 };
const FAMILIES: Record<string, Family> = {
  Llama: LLAMA,
  Mistral: { ...LLAMA, inner: 14336, positions: 131072, keyHeads: 8, window: 4096 },
  Qwen2: QWEN,
  Qwen3: { ...QWEN, headSize: 128, names: HEAD_NORMS },
  Phi3: {
    width: 3072,
    inner: 8192,
    vocabulary: 32064,
    positions: 4096,
    epsilon: 1e-5,
    names: { query: QKV, key: QKV, value: QKV, gate: GATE_UP, up: GATE_UP },
  },
};

/** Which linear layers have a bias. */
function biasedRoles(config: Config, family: string): LinearRole[] {
  if (family === "Qwen2") return ["query", "key", "value"];
  return [
    ...["Llama", "Qwen3"].includes(family) && config.flag("attention_bias", false) ? ATTENTION_ROLES : [],
    ...family === "Llama" && config.flag("mlp_bias", false) ? ["gate", "up", "down"] as const : [],
  ];
}

/** Whether each block has a window. Mistral and Phi-3 have it in all, and Qwen, if at all, in the later ones. */
function slidingBlocks(config: Config, family: string, depth: number): (index: number) => boolean {
  if (family === "Mistral") return readSliding(config, depth, () => true);
  if (!family.startsWith("Qwen")) return () => family === "Phi3";
  const used = config.flag("use_sliding_window", false), first = config.whole("max_window_layers", 28, 0);
  const slides = readSliding(config, depth, (index) => used && index >= first);
  if (!used && String(config.values.layer_types).includes("sliding")) {
    config.refuse("layer_types", 'set "use_sliding_window" as well');
  }
  return slides;
}

/** Llama; Mistral, with a window; Qwen2, with biases; Qwen3, with norms on each head; and Phi-3, with fused layers. */
export async function llama(config: Config, weights: Weights): Promise<Body> {
  const { family } = weights.naming, usual = FAMILIES[family];
  const width = config.whole("hidden_size", usual.width), heads = config.whole("num_attention_heads", 32);
  // Null means one for each query head, but leaving it out means the class's default.
  const keyHeads = config.values.num_key_value_heads === undefined && usual.keyHeads || heads;
  const sizes = {
    width,
    heads,
    depth: config.whole("num_hidden_layers", 32),
    inner: config.whole("intermediate_size", usual.inner),
    keyHeads: config.divisor("num_key_value_heads", keyHeads, heads),
    headSize: config.whole("head_dim", usual.headSize ?? Math.floor(width / heads)),
    norm: { centred: false, epsilon: config.positive("rms_norm_eps", usual.epsilon) },
    activation: config.activation("hidden_act", "silu"),
  };
  const vocabulary = config.whole("vocab_size", usual.vocabulary),
    tied = config.flag("tie_word_embeddings", false);
  const rotary = readRotary(
    config,
    sizes.headSize,
    family === "Phi3" ? { share: ["partial_rotary_factor", 1] } : {},
  );
  const maxTokens = Math.min(config.whole("max_position_embeddings", usual.positions), rotary.maxTokens);
  const biased = biasedRoles(config, family), slides = slidingBlocks(config, family, sizes.depth);
  const reach = family === "Llama" ? undefined : readReach(config, usual.window, maxTokens);
  config.finish(
    "is_decoder",
    "pretraining_tp",
    "is_llama_config",
    "use_mrope",
    "original_max_position_embeddings",
  );

  const words = await weights.embedding("embed_tokens", vocabulary, width);
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "layers",
    names: { ...LLAMA_NAMES, ...usual.names },
    causal: true,
    normFirst: true,
    stored: (role) => ({ bias: biased.includes(role) }),
    mixing: (index) => ({ rotary, reach: slides(index) ? reach : undefined }),
  });
  const closing = [await weights.norm("norm", width, sizes.norm)];
  return {
    maxTokens,
    stem: new TextStem({ words }),
    blocks,
    ...decoderEnds(weights, { words, closing, tied }),
  };
}
