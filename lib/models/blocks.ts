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
  attentionNorm: Norm;
  feedForward: FeedForward;
  feedForwardNorm: Norm;
}

/** How a block's sites are joined. */
export interface BlockWiring {
  /** Each norm comes before its branch, and not after the residual sum as in BERT. */
  normFirst?: boolean;
  rotary?: Rotary;
}

/** Self-attention and a feed-forward network, each with a residual connection and a norm. */
export class Block extends Site<Tensor> {
  /** Give `layers` in the order they run. */
  constructor(name: string, readonly layers: BlockLayers, readonly wiring: BlockWiring = {}) {
    super("block", name, Object.values(layers));
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { attentionNorm, feedForward, feedForwardNorm } = this.layers;
    const residual = (x: Tensor, norm: Norm, branch: (x: Tensor) => Tensor): Tensor =>
      tf.tidy(() =>
        this.wiring.normFirst
          ? tf.add(x, branch(pass.run(norm, x, rows)))
          : pass.run(norm, tf.add(x, branch(x)), rows)
      );
    const mixed = residual(x, attentionNorm, (x) => this.#attend(pass, x, rows));
    return residual(mixed, feedForwardNorm, (x) => pass.run(feedForward, x, rows));
  }

  #attend(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const { attention, output } = this.layers;
    return tf.tidy(() => pass.run(output, pass.run(attention, this.project(pass, x, rows), rows), rows));
  }

  /** What attention reads, from the input of its branch. Call it inside `tf.tidy`. */
  project(pass: Pass, x: Tensor, rows: Rows): AttentionInput {
    const { query, key, value, queryNorm, keyNorm, attention } = this.layers;
    const { heads, keyHeads, headSize, causal } = attention.shape;
    const layout = {
      queryOffsets: rows.offsets,
      keyOffsets: rows.offsets,
      visible: causal ? rows.positions.map((position) => position + 1) : undefined,
      heads,
      keyHeads,
      scale: headSize ** -0.5,
    };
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
