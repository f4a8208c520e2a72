import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { RelativeAttention } from "../relative_attention.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { BERT_NAMES, BERT_WORDS } from "./bert.ts";
import { maskedWords } from "./encoder.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  ...BERT_NAMES,
  query: "attention.self.query_proj",
  key: "attention.self.key_proj",
  value: "attention.self.value_proj",
};

/** A list of words, which older configs join with "|". */
function listed(config: Config, key: string): string[] {
  return String(config.take(key) ?? "").toLowerCase().split(/[|,]/).map((word) => word.trim());
}

/** DeBERTa-v3, whose `model_type` is "deberta-v2". Its blocks are BERT's, with attention that knows distances. */
export async function deberta(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole("hidden_size", 1536);
  const sizes = {
    width,
    depth: config.whole("num_hidden_layers", 24),
    inner: config.whole("intermediate_size", 6144),
    heads: config.divisor("num_attention_heads", 24, width),
    norm: { centred: true, epsilon: config.positive("layer_norm_eps", 1e-7) },
    activation: config.activation("hidden_act", "gelu"),
  };
  const vocabulary = config.whole("vocab_size", 128100),
    maxTokens = config.whole("max_position_embeddings", 512);
  const types = config.whole("type_vocab_size", 0, 0), absolute = config.flag("position_biased_input", true);
  for (const key of ["relative_attention", "share_att_key"]) {
    if (!config.flag(key, false)) config.refuse(key, "only true is supported, as in DeBERTa-v3");
  }
  if (!["c2p", "p2c"].every((term) => listed(config, "pos_att_type").includes(term))) {
    config.refuse("pos_att_type", 'only "p2c|c2p" is supported, as in DeBERTa-v3');
  }
  const given = config.whole("max_relative_positions", -1, -1), farthest = given > 0 ? given : maxTokens;
  const buckets = Math.max(0, config.whole("position_buckets", -1, -1));
  const normed = listed(config, "norm_rel_ebd").includes("layer_norm");
  const tied = config.flag("tie_word_embeddings", true), predicts = config.flag("legacy", true);
  const dense = {
    name: "pooler.dense",
    inHead: true,
    activation: config.activation("pooler_hidden_act", "gelu"),
  };
  config.only({
    conv_kernel_size: 0,
    embedding_size: width,
    pooler_hidden_size: width,
    attention_head_size: width / sizes.heads,
  });
  config.finish();

  const words = await weights.embedding("embeddings.word_embeddings", vocabulary, width),
    inStem = { role: "embedding" } as const;
  const stem = new TextStem({
    words,
    positions: absolute
      ? await weights.embedding("embeddings.position_embeddings", maxTokens, width)
      : undefined,
    types: types > 0 ? await weights.embedding("embeddings.token_type_embeddings", types, width) : undefined,
    norm: await weights.norm("embeddings.LayerNorm", width, sizes.norm, inStem),
  });
  const distances = {
    table: await weights.parameter(
      "encoder.rel_embeddings.weight",
      [2 * (buckets || farthest), width],
      inStem,
    ),
    norm: normed ? await weights.norm("encoder.LayerNorm", width, sizes.norm, inStem) : undefined,
    buckets,
    farthest,
  };
  return {
    kind: "encoder",
    width,
    maxTokens,
    stem,
    blocks: await standardBlocks(weights, {
      ...sizes,
      name: "encoder.layer",
      names: NAMES,
      causal: false,
      attention: (name, shape, layers) => new RelativeAttention(name, shape, layers, distances),
    }),
    closing: [],
    words: predicts ? maskedWords(weights, { ...sizes, names: BERT_WORDS, words, tied }) : undefined,
    classifier: { dense, name: "classifier", bias: true },
  };
}
