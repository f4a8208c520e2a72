/** The transformer block that every architecture configures. */
import { activate, type Activation } from "../gpu/ops/activation.ts";
import { rotate } from "../gpu/ops/rotary.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Attention, AttentionInput, Linear, Norm } from "./layers.ts";
import type { Rotary } from "./rotary.ts";
import type { Rows } from "./rows.ts";
import { type Pass, Site } from "./site.ts";

/** down(activation(up(x))), or down(activation(gate(x)) ⊙ up(x)) when there is a gate. */
export class FeedForward extends Site<Tensor> {
  constructor(
    name: string,
    readonly layers: { gate?: Linear; up: Linear; down: Linear },
    readonly activation: Activation,
  ) {
    super("feedForward", name, Object.values(layers));
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { gate, up, down } = this.layers;
    const active = (layer: Linear): Tensor =>
      tf.tidy(() => activate(pass.run(layer, x, rows), this.activation));
    return pass.run(
      down,
      gate ? tf.tidy(() => tf.mul(active(gate), pass.run(up, x, rows))) : active(up),
      rows,
    );
  }
}

/** The sites of one block. */
export interface BlockLayers {
  query: Linear;
  key: Linear;
  value: Linear;
  /** Norms on each head's queries and keys, as in Qwen3. */
  queryNorm?: Norm;
  keyNorm?: Norm;
  attention: Attention;
  output: Linear;
  /** ModernBERT's first block has none. */
  attentionNorm?: Norm;
  feedForward: FeedForward;
  feedForwardNorm: Norm;
  /** Norms on what each branch adds to the sum, as in Gemma. */
  attendedNorm?: Norm;
  fedNorm?: Norm;
}

/** How a block's sites are joined. */
export interface BlockWiring {
  /** Each norm comes before its branch, and not after the residual sum as in BERT. */
  normFirst?: boolean;
  /** Both branches read the block's input, as in GPT-NeoX. */
  parallel?: boolean;
  rotary?: Rotary;
}

/** Self-attention and a feed-forward network, each with a residual connection and a norm. */
export class Block extends Site<Tensor> {
  /** Give `layers` in the order they run. */
  constructor(name: string, readonly layers: BlockLayers, readonly wiring: BlockWiring = {}) {
    super("block", name, Object.values(layers));
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { attentionNorm, attendedNorm, feedForward, feedForwardNorm, fedNorm } = this.layers;
    const { normFirst, parallel } = this.wiring;
    const normed = (x: Tensor, norm?: Norm): Tensor => norm ? pass.run(norm, x, rows) : x;
    const residual = (
      sum: Tensor,
      input: Tensor,
      norm: Norm | undefined,
      branch: (x: Tensor) => Tensor,
    ): Tensor =>
      tf.tidy(() =>
        normFirst ? tf.add(sum, branch(normed(input, norm))) : normed(tf.add(sum, branch(input)), norm)
      );
    const mixed = residual(x, x, attentionNorm, (x) => normed(this.#attend(pass, x, rows), attendedNorm));
    const fed = (x: Tensor): Tensor => normed(pass.run(feedForward, x, rows), fedNorm);
    return residual(mixed, parallel ? x : mixed, feedForwardNorm, fed);
  }

  #attend(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { attention, output } = this.layers;
    return tf.tidy(() => pass.run(output, pass.run(attention, this.project(pass, x, rows), rows), rows));
  }

  /** What attention reads, from the input of its branch. Call it inside `tf.tidy`. */
  project(pass: Pass, x: Tensor, rows: Rows): AttentionInput {
    const { query, key, value, queryNorm, keyNorm, attention } = this.layers;
    const layout = attention.layoutFor(rows);
    const angles = this.wiring.rotary?.angles(rows.positions);
    const project = (layer: Linear, norm?: Norm): Tensor =>
      tf.tidy(() => {
        const projected = pass.run(layer, x, rows),
          normed = norm ? pass.run(norm, projected, rows) : projected;
        return angles ? rotate(normed, angles) : normed;
      });
    return { q: project(query, queryNorm), k: project(key, keyNorm), v: pass.run(value, x, rows), layout };
  }
}
