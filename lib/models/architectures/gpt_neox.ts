import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { readRotary } from "../rotary.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  attentionNorm: "input_layernorm",
  query: "attention.query_key_value",
  key: "attention.query_key_value",
  value: "attention.query_key_value",
  attention: "attention",
  output: "attention.dense",
  feedForwardNorm: "post_attention_layernorm",
  up: "mlp.dense_h_to_4h",
  down: "mlp.dense_4h_to_h",
};

/** `transformers` 5 renames the output layer as it loads it. */
export function neoxInMemory(name: string): string {
  return name.replace(/^embed_out/, "lm_head");
}

/** GPT-NeoX, the architecture of Pythia. It turns a part of each head, and may run its two branches side by side. */
export async function gptNeox(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole("hidden_size", 6144);
  const sizes = {
    width,
    depth: config.whole("num_hidden_layers", 44),
    inner: config.whole("intermediate_size", 24576),
    heads: config.divisor("num_attention_heads", 64, width),
    norm: { centred: true, epsilon: config.positive("layer_norm_eps", 1e-5) },
    activation: config.activation("hidden_act", "gelu"),
    parallel: config.flag("use_parallel_residual", true),
  };
  const vocabulary = config.whole("vocab_size", 50432), tied = config.flag("tie_word_embeddings", false);
  const rotary = readRotary(config, width / sizes.heads, {
    theta: ["rotary_emb_base", 1e4],
    share: ["rotary_pct", 0.25],
  });
  const maxTokens = Math.min(config.whole("max_position_embeddings", 2048), rotary.maxTokens);
  const biased = config.flag("attention_bias", true);
  config.finish("is_decoder");

  const words = await weights.embedding("embed_in", vocabulary, width);
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "layers",
    names: NAMES,
    causal: true,
    normFirst: true,
    fusedByHead: true,
    stored: (role) => ({ bias: biased || role === "up" || role === "down" }),
    mixing: () => ({ rotary }),
  });
  const closing = [await weights.norm("final_layer_norm", width, sizes.norm)];
  const ends = decoderEnds(weights, { words, closing, tied, output: "embed_out" });
  return { maxTokens, stem: new TextStem({ words }), blocks, ...ends };
}
