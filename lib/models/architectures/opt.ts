import type { Config } from "../config.ts";
import type { Linear } from "../layers.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  attentionNorm: "self_attn_layer_norm",
  query: "self_attn.q_proj",
  key: "self_attn.k_proj",
  value: "self_attn.v_proj",
  attention: "self_attn",
  output: "self_attn.out_proj",
  feedForwardNorm: "final_layer_norm",
  up: "fc1",
  down: "fc2",
};

/** OPT's position table starts with two unused rows. */
const FIRST_POSITION = 2;

/** OPT, including the 350M model's narrow embeddings and late norms. */
export async function opt(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole("hidden_size", 768), wordWidth = config.whole("word_embed_proj_dim", width);
  const sizes = {
    width,
    depth: config.whole("num_hidden_layers", 12),
    inner: config.whole("ffn_dim", 3072),
    heads: config.divisor("num_attention_heads", 12, width),
    norm: { centred: true, epsilon: 1e-5 },
    activation: config.activation("activation_function", "relu"),
    normFirst: config.flag("do_layer_norm_before", true),
  };
  const vocabulary = config.whole("vocab_size", 50272),
    maxTokens = config.whole("max_position_embeddings", 2048);
  const bias = config.flag("enable_bias", true), tied = config.flag("tie_word_embeddings", true);
  const lastNorm = !config.flag("_remove_final_layer_norm", false) && sizes.normFirst;
  config.only({ layer_norm_elementwise_affine: true });
  config.finish("is_decoder");

  const project = async (name: string, inputs: number, outputs: number): Promise<Linear[]> =>
    inputs === outputs ? [] : [await weights.linear(name, inputs, outputs, undefined, { bias: false })];
  const words = await weights.embedding("decoder.embed_tokens", vocabulary, wordWidth);
  const stem = new TextStem({
    words,
    projection: (await project("decoder.project_in", wordWidth, width))[0],
    positions: await weights.embedding("decoder.embed_positions", maxTokens + FIRST_POSITION, width),
  }, FIRST_POSITION);
  const stack = { ...sizes, name: "decoder.layers", names: NAMES, causal: true, stored: () => ({ bias }) };
  const blocks = await standardBlocks(weights, stack);
  const closing = [
    ...lastNorm ? [await weights.norm("decoder.final_layer_norm", width, sizes.norm)] : [],
    ...await project("decoder.project_out", width, wordWidth),
  ];
  return { maxTokens, stem, blocks, ...decoderEnds(weights, { words, closing, tied }) };
}
