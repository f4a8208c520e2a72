import { type Tensor, tf } from "../../gpu/tf.ts";
import { Block, FeedForward } from "../blocks.ts";
import { Attention, type Embedding, type Norm } from "../layers.ts";
import type { Network, Tokens } from "../network.ts";
import type { Rows } from "../rows.ts";
import { type Pass, Site } from "../site.ts";
import type { Weights } from "../weights.ts";

class BertStem extends Site<Tokens> {
  constructor(readonly layers: { words: Embedding; positions: Embedding; types: Embedding; norm: Norm }) {
    super("stem", "embeddings", Object.values(layers));
  }

  protected compute(pass: Pass, tokens: Tokens, rows: Rows): Tensor {
    const { words, positions, types, norm } = this.layers;
    const typed = tf.add(pass.run(words, tokens.ids, rows), pass.run(types, tokens.types, rows));
    return pass.run(norm, tf.add(typed, pass.run(positions, rows.positions, rows)), rows);
  }
}

/** BERT, as `transformers.BertModel` computes it with dropout off. */
export async function bert(weights: Weights): Promise<Network> {
  const config = weights.checkpoint.config as Record<string, number>;
  const {
    hidden_size: width,
    intermediate_size: inner,
    num_attention_heads: heads,
    layer_norm_eps: epsilon,
  } = config;
  const stem = new BertStem({
    words: await weights.embedding("embeddings.word_embeddings", config.vocab_size, width),
    positions: await weights.embedding(
      "embeddings.position_embeddings",
      config.max_position_embeddings,
      width,
    ),
    types: await weights.embedding("embeddings.token_type_embeddings", config.type_vocab_size, width),
    norm: await weights.layerNorm("embeddings.LayerNorm", width, epsilon, "embedding"),
  });
  const blocks = [];
  for (let index = 0; index < config.num_hidden_layers; index++) {
    const at = `encoder.layer.${index}`;
    blocks.push(
      new Block(at, {
        query: await weights.linear(`${at}.attention.self.query`, width, width, "query"),
        key: await weights.linear(`${at}.attention.self.key`, width, width, "key"),
        value: await weights.linear(`${at}.attention.self.value`, width, width, "value"),
        attention: new Attention(`${at}.attention.self`, {
          heads,
          keyHeads: heads,
          headSize: width / heads,
          causal: false,
        }),
        output: await weights.linear(`${at}.attention.output.dense`, width, width, "output"),
        attentionNorm: await weights.layerNorm(`${at}.attention.output.LayerNorm`, width, epsilon),
        feedForward: new FeedForward(`${at}.mlp`, {
          up: await weights.linear(`${at}.intermediate.dense`, width, inner, "up"),
          down: await weights.linear(`${at}.output.dense`, inner, width, "down"),
        }, "gelu"),
        feedForwardNorm: await weights.layerNorm(`${at}.output.LayerNorm`, width, epsilon),
      }),
    );
  }
  const tokenizer = await weights.checkpoint.tokenizer();
  return { architecture: "bert", width, maxTokens: config.max_position_embeddings, tokenizer, stem, blocks };
}
