import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  attentionNorm: "ln_1",
  query: "attn.c_attn",
  key: "attn.c_attn",
  value: "attn.c_attn",
  attention: "attn",
  output: "attn.c_proj",
  feedForwardNorm: "ln_2",
  up: "mlp.c_fc",
  down: "mlp.c_proj",
};

/** GPT-2. Its files hold weights as [in, out], with query, key and value in one tensor. */
export async function gpt2(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole(config.either("n_embd", "hidden_size"), 768),
    depth = config.whole(config.either("n_layer", "num_hidden_layers"), 12);
  const sizes = {
    width,
    depth,
    inner: config.whole("n_inner", 4 * width),
    heads: config.divisor(config.either("n_head", "num_attention_heads"), 12, width),
    norm: { centred: true, epsilon: config.positive("layer_norm_epsilon", 1e-5) },
    activation: config.activation("activation_function", "gelu_new"),
  };
  const vocabulary = config.whole("vocab_size", 50257),
    maxTokens = config.whole(config.either("n_positions", "max_position_embeddings"), 1024);
  const tied = config.flag("tie_word_embeddings", true);
  config.only({ scale_attn_weights: true, scale_attn_by_inverse_layer_idx: false });
  config.finish("n_ctx", "n_special", "reorder_and_upcast_attn", "predict_special_tokens", "is_decoder");

  const words = await weights.embedding("wte", vocabulary, width);
  const stem = new TextStem({ words, positions: await weights.embedding("wpe", maxTokens, width) });
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "h",
    names: NAMES,
    causal: true,
    normFirst: true,
    stored: (role) => ({
      transposed: true,
      gain: role === "output" || role === "down" ? (2 * depth) ** -0.5 : 1,
    }),
  });
  const closing = [await weights.norm("ln_f", width, sizes.norm)];
  return {
    maxTokens,
    stem,
    blocks,
    ...decoderEnds(weights, { words, closing, tied, modelClass: "GPT2LMHeadModel" }),
  };
}
