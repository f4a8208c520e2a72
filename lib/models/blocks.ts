/** The transformer block that every architecture configures. */
import { activate, type Activation } from "../gpu/ops/activation.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Attention, Linear, Norm } from "./layers.ts";
import type { Rows } from "./rows.ts";
import { type Pass, Site } from "./site.ts";

/** down(activation(up(x))) */
export class FeedForward extends Site<Tensor> {
  constructor(name: string, readonly layers: { up: Linear; down: Linear }, readonly activation: Activation) {
    super("feedForward", name, Object.values(layers));
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { up, down } = this.layers;
    return pass.run(down, tf.tidy(() => activate(pass.run(up, x, rows), this.activation)), rows);
  }
}

/** The sites of one block, in the order they run. */
export interface BlockLayers {
  query: Linear;
  key: Linear;
  value: Linear;
  attention: Attention;
  output: Linear;
  attentionNorm: Norm;
  feedForward: FeedForward;
  feedForwardNorm: Norm;
}

/** Self-attention and a feed-forward network, each with a residual connection and a norm. */
export class Block extends Site<Tensor> {
  constructor(name: string, readonly layers: BlockLayers) {
    super("block", name, Object.values(layers));
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { attentionNorm, feedForward, feedForwardNorm } = this.layers;
    const mixed = tf.tidy(() => pass.run(attentionNorm, tf.add(x, this.#attend(pass, x, rows)), rows));
    return pass.run(feedForwardNorm, tf.add(mixed, pass.run(feedForward, mixed, rows)), rows);
  }

  #attend(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { query, key, value, attention, output } = this.layers;
    const { heads, keyHeads, headSize, causal } = attention.shape;
    const layout = {
      queryOffsets: rows.offsets,
      keyOffsets: rows.offsets,
      visible: causal ? rows.positions.map((position) => position + 1) : undefined,
      heads,
      keyHeads,
      scale: headSize ** -0.5,
    };
    return tf.tidy(() => {
      const [q, k, v] = [query, key, value].map((projection) => pass.run(projection, x, rows));
      return pass.run(output, pass.run(attention, { q, k, v, layout }, rows), rows);
    });
  }
}
