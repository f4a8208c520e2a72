import type { Config } from "../config.ts";
import { WordHead, WordTransform } from "../heads/words.ts";
import type { Body } from "../network.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { type Stack, standardBlocks } from "./standard.ts";

const NAMES = {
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

const HEADS = {
  bert: {
    words: { at: "cls.predictions", dense: "transform.dense", norm: "transform.LayerNorm" },
    classifier: { dense: { name: "pooler.dense", inHead: false }, name: "classifier", bias: true },
  },
  roberta: {
    words: { at: "lm_head", dense: "dense", norm: "layer_norm" },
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
    epsilon: config.positive("layer_norm_eps", 1e-12),
    activation: config.activation("hidden_act", "gelu"),
    causal: false,
  };
}

/** BERT or RoBERTa. */
export async function bert(config: Config, weights: Weights): Promise<Body> {
  const roberta = weights.naming.prefix === "roberta", heads = roberta ? HEADS.roberta : HEADS.bert;
  const sizes = encoderSizes(config), { width } = sizes, attrs = { centred: true, epsilon: sizes.epsilon };
  const vocabulary = config.whole("vocab_size", roberta ? 50265 : 30522),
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
    norm: await weights.norm("embeddings.LayerNorm", width, attrs, { role: "embedding" }),
  }, firstPosition);

  const { at, dense, norm } = heads.words, inHead = { inHead: true };
  const load = async (): Promise<WordHead> => {
    const transform = new WordTransform(
      await weights.linear(`${at}.${dense}`, width, width, undefined, inHead),
      roberta ? "gelu" : sizes.activation,
      await weights.norm(`${at}.${norm}`, width, attrs, inHead),
    );
    // Untying the weight unties the bias too, and the decoder's own is then the one in use.
    const own = weights.has(`${at}.decoder.bias`) && (!tied || !weights.has(`${at}.bias`));
    const bias = await weights.parameter(`${at}${own ? ".decoder" : ""}.bias`, [vocabulary], {
      ...inHead,
      constant: 0,
    });
    return new WordHead(
      [transform],
      await weights.wordScores(`${at}.decoder`, stem.layers.words, tied, bias),
    );
  };
  const modelClass = `${weights.naming.family}ForMaskedLM`;
  return {
    kind: "encoder",
    width,
    maxTokens: positions - firstPosition,
    stem,
    blocks: await standardBlocks(weights, { ...sizes, names: NAMES, normFirst: false }),
    closing: [],
    words: weights.has(`${at}.${dense}.weight`) ? { modelClass, load } : undefined,
    classifier: heads.classifier,
  };
}
