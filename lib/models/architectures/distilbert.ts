import type { Config } from "../config.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { maskedWords } from "./encoder.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  query: "attention.q_lin",
  key: "attention.k_lin",
  value: "attention.v_lin",
  attention: "attention",
  output: "attention.out_lin",
  attentionNorm: "sa_layer_norm",
  up: "ffn.lin1",
  down: "ffn.lin2",
  feedForwardNorm: "output_layer_norm",
};
const WORDS = { dense: "vocab_transform", norm: "vocab_layer_norm", output: "vocab_projector" };

/** DistilBERT: BERT under other names, and without segments. */
export async function distilbert(config: Config, weights: Weights): Promise<Body> {
  const width = config.whole(config.either("dim", "hidden_size"), 768);
  const sizes = {
    width,
    depth: config.whole(config.either("n_layers", "num_hidden_layers"), 6),
    inner: config.whole("hidden_dim", 3072),
    heads: config.divisor(config.either("n_heads", "num_attention_heads"), 12, width),
    norm: { centred: true, epsilon: 1e-12 },
    activation: config.activation("activation", "gelu"),
  };
  const vocabulary = config.whole("vocab_size", 30522),
    maxTokens = config.whole("max_position_embeddings", 512);
  const tied = config.flag("tie_word_embeddings", true);
  config.finish();

  const words = await weights.embedding("embeddings.word_embeddings", vocabulary, width);
  return {
    kind: "encoder",
    width,
    maxTokens,
    stem: new TextStem({
      words,
      positions: await weights.embedding("embeddings.position_embeddings", maxTokens, width),
      norm: await weights.norm("embeddings.LayerNorm", width, sizes.norm, { role: "embedding" }),
    }),
    blocks: await standardBlocks(weights, {
      ...sizes,
      name: "transformer.layer",
      names: NAMES,
      causal: false,
    }),
    closing: [],
    words: maskedWords(weights, { ...sizes, names: WORDS, words, tied }),
    classifier: {
      dense: { name: "pre_classifier", inHead: true, activation: "relu" },
      name: "classifier",
      bias: true,
    },
  };
}
