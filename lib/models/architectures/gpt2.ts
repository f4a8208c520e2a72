import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { standardBlocks } from "./standard.ts";

// The thirds of the fused layer still end in its name, so that the target "c_attn" names all three.
const NAMES = {
  attentionNorm: "ln_1",
  query: "attn.query.c_attn",
  key: "attn.key.c_attn",
  value: "attn.value.c_attn",
  attention: "attn",
  output: "attn.c_proj",
  feedForwardNorm: "ln_2",
  up: "mlp.c_fc",
  down: "mlp.c_proj",
};
const FUSED = ["query", "key", "value"];

/** GPT-2. Its files hold weights as [in, out], with query, key and value in one tensor. */
export async function gpt2(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole("n_embd", 768), depth = config.whole("n_layer", 12);
  const sizes = {
    width,
    depth,
    inner: config.whole("n_inner", 4 * width),
    heads: config.divisor("n_head", 12, width),
    epsilon: config.positive("layer_norm_epsilon", 1e-5),
    activation: config.activation("activation_function", "gelu_new"),
  };
  const vocabulary = config.whole("vocab_size", 50257), maxTokens = config.whole("n_positions", 1024);
  const tied = config.flag("tie_word_embeddings", true);
  config.only({ scale_attn_weights: true, scale_attn_by_inverse_layer_idx: false, n_special: 0 });
  config.finish("n_ctx", "reorder_and_upcast_attn", "predict_special_tokens", "is_decoder");

  const words = await weights.embedding("wte", vocabulary, width);
  const stem = new TextStem({ words, positions: await weights.embedding("wpe", maxTokens, width) });
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "h",
    names: NAMES,
    causal: true,
    normFirst: true,
    stored: (role, at) =>
      FUSED.includes(role)
        ? { transposed: true, module: `${at}.attn.c_attn`, part: { index: FUSED.indexOf(role), of: 3 } }
        : { transposed: true, gain: role === "up" ? 1 : (2 * depth) ** -0.5 },
  });
  const closing = [await weights.norm("ln_f", width, { centred: true, epsilon: sizes.epsilon })];
  return {
    maxTokens,
    stem,
    blocks,
    ...decoderEnds(weights, { words, closing, tied, modelClass: "GPT2LMHeadModel" }),
  };
}
