import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { maskedWords } from "./encoder.ts";
import { type Stack, standardBlocks } from "./standard.ts";

/** The names in a block. */
export const BERT_NAMES = {
  query: "attention.self.query",
  key: "attention.self.key",
  value: "attention.self.value",
  attention: "attention.self",
  output: "attention.output.dense",
  attentionNorm: "attention.output.LayerNorm",
  up: "intermediate.dense",
  down: "output.dense",
  feedForwardNorm: "output.LayerNorm",
};

/** The names in the head that predicts words. */
export const BERT_WORDS = {
  dense: "cls.predictions.transform.dense",
  norm: "cls.predictions.transform.LayerNorm",
  output: "cls.predictions.decoder",
  bias: "cls.predictions.bias",
};

const HEADS = {
  bert: {
    words: BERT_WORDS,
    classifier: { dense: { name: "pooler.dense", inHead: false }, name: "classifier", bias: true },
  },
  roberta: {
    words: {
      dense: "lm_head.dense",
      norm: "lm_head.layer_norm",
      output: "lm_head.decoder",
      bias: "lm_head.bias",
    },
    classifier: {
      dense: { name: "classifier.dense", inHead: true },
      name: "classifier.out_proj",
      bias: true,
    },
  },
};

/** The sizes that BERT, RoBERTa and ViT spell alike. */
export function encoderSizes(config: Config): Omit<Stack, "names" | "normFirst"> {
  const width = config.whole("hidden_size", 768);
  return {
    name: "encoder.layer",
    depth: config.whole("num_hidden_layers", 12),
    width,
    inner: config.whole("intermediate_size", 3072),
    heads: config.divisor("num_attention_heads", 12, width),
    norm: { centred: true, epsilon: config.positive("layer_norm_eps", 1e-12) },
    activation: config.activation("hidden_act", "gelu"),
    causal: false,
  };
}

/** BERT, RoBERTa or XLM-RoBERTa. */
export async function bert(config: Config, weights: Weights): Promise<Body> {
  const roberta = weights.naming.prefix === "roberta", heads = roberta ? HEADS.roberta : HEADS.bert;
  const sizes = encoderSizes(config), { width, norm } = sizes;
  const vocabulary = config.whole("vocab_size", weights.naming.family === "Roberta" ? 50265 : 30522),
    types = config.whole("type_vocab_size", 2);
  const firstPosition = roberta ? config.whole("pad_token_id", 1, 0) + 1 : 0;
  const positions = config.whole("max_position_embeddings", 512, firstPosition + 1);
  const tied = config.flag("tie_word_embeddings", true);
  config.only({ position_embedding_type: "absolute", is_decoder: false });
  config.finish("directionality", ...Object.keys(config.values).filter((key) => key.startsWith("pooler_")));

  const stem = new TextStem({
    words: await weights.embedding("embeddings.word_embeddings", vocabulary, width),
    positions: await weights.embedding("embeddings.position_embeddings", positions, width),
    types: await weights.embedding("embeddings.token_type_embeddings", types, width),
    norm: await weights.norm("embeddings.LayerNorm", width, norm, { role: "embedding" }),
  }, firstPosition);

  const activation = roberta ? "gelu" : sizes.activation;
  return {
    kind: "encoder",
    width,
    maxTokens: positions - firstPosition,
    stem,
    blocks: await standardBlocks(weights, { ...sizes, names: BERT_NAMES, normFirst: false }),
    closing: [],
    words: maskedWords(weights, { names: heads.words, words: stem.layers.words, tied, norm, activation }),
    classifier: heads.classifier,
  };
}
