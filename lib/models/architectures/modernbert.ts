import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { readRotary } from "../rotary.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { maskedWords } from "./encoder.ts";
import { ATTENTION_ROLES } from "./llama.ts";
import { standardBlocks } from "./standard.ts";
import { FULL, readSliding, SLIDING } from "./windows.ts";

const NAMES = {
  attentionNorm: "attn_norm",
  query: "attn.Wqkv",
  key: "attn.Wqkv",
  value: "attn.Wqkv",
  attention: "attn",
  output: "attn.Wo",
  feedForwardNorm: "mlp_norm",
  gate: "mlp.Wi",
  up: "mlp.Wi",
  down: "mlp.Wo",
};
const WORDS = { dense: "head.dense", norm: "head.norm", output: "decoder" };

/** ModernBERT: an encoder with rotary positions, in which most blocks see only nearby tokens. */
export async function modernbert(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole("hidden_size", 768), heads = config.divisor("num_attention_heads", 12, width);
  const norm = {
    centred: true,
    epsilon: config.positive("norm_eps", 1e-5),
    bias: config.flag("norm_bias", false),
  };
  const sizes = {
    width,
    heads,
    norm,
    depth: config.whole("num_hidden_layers", 22),
    inner: config.whole("intermediate_size", 1152),
    activation: config.activation("hidden_activation", "gelu"),
  };
  const vocabulary = config.whole("vocab_size", 50368),
    maxTokens = config.whole("max_position_embeddings", 8192);
  const [attentionBias, mlpBias] = ["attention_bias", "mlp_bias"].map((key) => config.flag(key, false));
  const period = config.whole("global_attn_every_n_layers", 3);
  const slides = readSliding(config, sizes.depth, (index) => index % period !== 0);
  const far = {
    rotary: readRotary(config, width / heads, { layerType: FULL, theta: ["global_rope_theta", 160_000] }),
  };
  const near = {
    rotary: readRotary(config, width / heads, { layerType: SLIDING, theta: ["local_rope_theta", 10_000] }),
    reach: config.whole("sliding_window", config.whole("local_attention", 128) >> 1, 0),
  };
  const head = {
    norm,
    activation: config.activation("classifier_activation", "gelu"),
    denseBias: config.flag("classifier_bias", false),
    outputBias: config.flag("decoder_bias", true),
    tied: config.flag("tie_word_embeddings", true),
  };
  const pooling = config.take("classifier_pooling") ?? "cls";
  if (pooling !== "cls" && pooling !== "mean") {
    config.refuse("classifier_pooling", 'expected "cls" or "mean"');
  }
  config.finish();

  const words = await weights.embedding("embeddings.tok_embeddings", vocabulary, width);
  const stem = new TextStem({
    words,
    norm: await weights.norm("embeddings.norm", width, norm, { role: "embedding" }),
  });
  const blocks = await standardBlocks(weights, {
    ...sizes,
    name: "layers",
    names: NAMES,
    causal: false,
    normFirst: true,
    bareStart: true,
    stored: (role) => ({ bias: ATTENTION_ROLES.includes(role) ? attentionBias : mlpBias }),
    mixing: (index) => slides(index) ? near : far,
  });
  const closing = [await weights.norm("final_norm", width, norm)], { activation, denseBias: bias } = head;
  return {
    kind: "encoder",
    width,
    maxTokens,
    stem,
    blocks,
    closing,
    words: maskedWords(weights, { ...head, names: WORDS, words, closing }),
    classifier: {
      pooling: pooling === "mean" ? pooling : undefined,
      dense: { name: WORDS.dense, inHead: true, bias, activation, norm: { ...norm, name: WORDS.norm } },
      name: "classifier",
      bias: true,
    },
  };
}
