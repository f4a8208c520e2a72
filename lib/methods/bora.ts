/**
 * "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity". LoRA's factors are cut into b blocks,
 * with a learned diagonal between each pair: ΔW_ij = (α/r)·B_i Σ_ij A_j (Eq. 4). The rank can then reach b·r.
 */
import { TunebookError } from "../base/errors.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Linear } from "../models/layers.ts";
import type { Parameter } from "../models/parameter.ts";
import type { Rows } from "../models/rows.ts";
import type { Adapter, Pass } from "../models/site.ts";
import { kaimingFactor, kaimingParameter, zeroFactor } from "./initial.ts";
import { LOW_RANK, type LowRank } from "./lora.ts";
import { whole } from "./options.ts";
import { type Adaptation, type Part, part } from "./parts.ts";
import { adaptLayers } from "./targets.ts";

/** BoRA's settings. */
export interface BoraOptions extends LowRank {
  blocks: number;
}

/** BoRA on one layer of m outputs and n inputs. */
export class BoraAdapter implements Adapter<Tensor> {
  /** The blocks A_j as [b, r, n/b], and B_i as [b, m/b, r]. */
  readonly children: [a: Linear, b: Linear];
  /** σ: [b, b, r] */
  readonly parameters: [sigma: Parameter];
  readonly scale: number;

  constructor({ name, inputs, outputs }: Linear, options: Omit<BoraOptions, "targets">, seed: number) {
    const { rank, blocks, alpha } = options;
    if (inputs % blocks !== 0 || outputs % blocks !== 0) {
      let fits = blocks;
      while (inputs % fits !== 0 || outputs % fits !== 0) fits--;
      throw new TunebookError(
        `Cannot cut "${name}" (${outputs}×${inputs}) into ${blocks} blocks: set "blocks" to a divisor of both, such as ${fits}`,
      );
    }
    this.scale = alpha / rank;
    this.children = [
      kaimingFactor(`${name}.bora_A`, [blocks, rank, inputs / blocks], inputs, seed),
      zeroFactor(`${name}.bora_B`, [blocks, outputs / blocks, rank]),
    ];
    this.parameters = [kaimingParameter(`${name}.bora_sigma`, [blocks, blocks, rank], blocks * rank, seed)];
  }

  /** The segmented forward pass (Eq. 8). ΔW is never formed. */
  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, b] = this.children, [sigma] = this.parameters, [blocks, , rank] = sigma.shape;
    const u = tf.transpose(tf.reshape(pass.run(a, x, rows), [-1, blocks, rank]), [2, 0, 1]); // [r, tokens, j]
    const diagonals = tf.transpose(this.#diagonals(pass.read(sigma)), [2, 0, 1]); // [r, i, j]
    const v = tf.transpose(tf.matMul(u, diagonals, false, true), [1, 2, 0]); // [tokens, i, r]
    return tf.add(base(x), pass.run(b, tf.reshape(v, [-1, blocks * rank]), rows));
  }

  /** Eq. 4, one row of blocks at a time. */
  weightChange(): Tensor {
    return tf.tidy(() => {
      const [a, b] = this.children.map(({ weight }) => weight.tensor), [sigma] = this.parameters;
      const right = tf.mul(tf.expandDims(this.#diagonals(sigma.tensor), 3), a); // Σ_ij A_j: [i, j, r, n/b]
      const [blocks, rank, width] = a.shape as number[];
      const rowsOfBlocks = tf.matMul(b, tf.reshape(tf.transpose(right, [0, 2, 1, 3]), [blocks, rank, -1]));
      return tf.reshape(rowsOfBlocks, [-1, blocks * width]);
    });
  }

  /** (α/r)·exp(σ / mean|σ|) (Eq. 5). The mean is differentiated through, and floored because σ = 0 gives 0/0. */
  #diagonals(sigma: Tensor): Tensor {
    const magnitude = tf.maximum(tf.div(tf.sum(tf.abs(sigma)), sigma.size), 1e-12);
    return tf.mul(tf.exp(tf.div(sigma, magnitude)), this.scale);
  }
}

/** BoRA on the target layers. */
export const bora: Part<Adaptation, BoraOptions> = part(
  {
    ...LOW_RANK,
    blocks: whole(16, "The number b of blocks; it must divide both sides of each layer", { min: 1 }),
  },
  (options) => (model, seed) =>
    adaptLayers(model, options.targets, (layer) => new BoraAdapter(layer, options, seed)),
);
