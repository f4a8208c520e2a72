import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { readRotary } from "../rotary.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { ATTENTION_ROLES, HEAD_NORMS, LLAMA_NAMES } from "./llama.ts";
import { standardBlocks } from "./standard.ts";
import { FULL, readReach, readSliding, SLIDING } from "./windows.ts";

const NAMES = {
  ...LLAMA_NAMES,
  attendedNorm: "post_attention_layernorm",
  feedForwardNorm: "pre_feedforward_layernorm",
  fedNorm: "post_feedforward_layernorm",
};

/** Gemma 2, which caps scores and logits, and the text model of Gemma 3, which normalises each head instead. */
export async function gemma(config: Config, weights: Weights): Promise<Body> {
  const third = weights.naming.family !== "Gemma2";
  const width = config.whole("hidden_size", 2304), heads = config.whole("num_attention_heads", 8);
  const sizes = {
    width,
    heads,
    depth: config.whole("num_hidden_layers", 26),
    inner: config.whole("intermediate_size", 9216),
    keyHeads: config.divisor("num_key_value_heads", 4, heads),
    headSize: config.whole("head_dim", 256),
    norm: { centred: false, epsilon: config.positive("rms_norm_eps", 1e-6), offset: 1 },
    activation: config.activation("hidden_activation", "gelu_pytorch_tanh"),
  };
  const vocabulary = config.whole("vocab_size", third ? 262208 : 256000);
  const maxTokens = config.whole("max_position_embeddings", third ? 131072 : 8192);
  const tied = config.flag("tie_word_embeddings", true), biased = config.flag("attention_bias", false);
  const scores = {
    scale: config.positive("query_pre_attn_scalar", 256) ** -0.5,
    cap: third ? undefined : config.optional("attn_logit_softcapping", 50),
  };
  const cap = config.optional("final_logit_softcapping", third ? undefined : 30);
  const period = third ? config.whole("sliding_window_pattern", 6) : 2;
  const slides = readSliding(config, sizes.depth, (index) => (index + 1) % period !== 0);
  const far = readRotary(
    config,
    sizes.headSize,
    third ? { layerType: FULL, theta: ["rope_theta", 1e6] } : {},
  );
  const near = {
    reach: readReach(config, 4096, maxTokens),
    rotary: third
      ? readRotary(config, sizes.headSize, {
        layerType: SLIDING,
        theta: ["rope_local_base_freq", 1e4],
        unscaled: true,
      })
      : far,
  };
  config.only({ use_bidirectional_attention: false });
  config.finish();

  const words = await weights.embedding("embed_tokens", vocabulary, width);
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "layers",
    names: { ...NAMES, ...third && HEAD_NORMS },
    causal: true,
    normFirst: true,
    stored: (role) => ({ bias: biased && ATTENTION_ROLES.includes(role) }),
    mixing: (index) => ({ ...scores, ...slides(index) ? near : { rotary: far } }),
  });
  const closing = [await weights.norm("norm", width, sizes.norm)],
    modelClass = `Gemma${third ? 3 : 2}ForCausalLM`;
  const stem = new TextStem({ words }, 0, Math.sqrt(width));
  return { maxTokens, stem, blocks, ...decoderEnds(weights, { words, closing, tied, cap, modelClass }) };
}
