/**
 * "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity". LoRA's factors are cut into b blocks,
 * with a learned diagonal between each pair: ΔW_ij = (α/r)·B_i Σ_ij A_j (Eq. 4). The rank can then reach b·r.
 */
import { TunebookError } from "../../base/errors.ts";
import { choice, type Option, whole } from "../../base/options.ts";
import { mixBlocks } from "../../gpu/ops/blocks.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { untaped, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { LORA_OPTIONS, type LoraOptions } from "../baselines/lora.ts";
import { dropout, withDropout } from "../core/dropout.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, kaimingParameter, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";

/** BoRA's settings. */
export interface BoraOptions extends LoraOptions {
  blocks: number;
  diagonals: "full" | "no-exp" | "no-norm";
}

/** The option for the number of blocks. */
export const BLOCKS: Option<number> = whole(
  16,
  "The number b of blocks; it must divide both sides of each layer",
  { min: 1 },
);

/** Refuses a layer that `count` equal parts do not cover. `option` is what the user calls those parts. */
export function checkDivides({ name, inputs, outputs }: Linear, count: number, option: string): void {
  if (inputs % count === 0 && outputs % count === 0) return;
  let fits = Math.min(count, inputs, outputs);
  while (inputs % fits !== 0 || outputs % fits !== 0) fits--;
  throw new TunebookError(
    `Cannot cut "${name}" (${outputs}×${inputs}) into ${count} ${option}: set "${option}" to a divisor of both, such as ${fits}`,
  );
}

/** σ/μ with μ = mean|σ|, floored because σ = 0 gives 0/0. The gradient goes through μ too. */
function overMeanSize(sigma: Tensor): Tensor {
  const mu = untaped(() => tf.maximum(tf.div(tf.sum(tf.abs(sigma)), sigma.size), 1e-12));
  return withGradient({ sigma }, () => tf.div(sigma, mu), () => ({
    save: { sigma, mu },
    backward: (dy, { sigma, mu }) => { // (dy − sign σ · ⟨dy, σ⟩/(μ·n)) / μ
      const along = tf.div(Dot({ a: dy, b: sigma }, {}), tf.mul(mu, sigma.size));
      return { sigma: tf.div(tf.sub(dy, tf.mul(tf.sign(sigma), along)), mu) };
    },
  }));
}

/** BoRA on one layer of m outputs and n inputs. */
export class BoraAdapter implements Adapter<Tensor> {
  /** The blocks A_j as [b, r, n/b], and B_i as [b, m/b, r]. */
  readonly children: [a: Linear, b: Linear];
  /** σ: [b, b, r] */
  readonly parameters: [sigma: Parameter];
  readonly scale: number;
  readonly #dropout: number;
  readonly #form: BoraOptions["diagonals"];

  constructor(
    layer: Linear,
    options: Pick<BoraOptions, "rank" | "blocks" | "alpha"> & Partial<BoraOptions>,
    seed: number,
  ) {
    const { name, inputs, outputs } = layer, { rank, blocks, alpha } = options;
    checkDivides(layer, blocks, "blocks");
    this.#dropout = options.dropout ?? 0;
    this.#form = options.diagonals ?? "full";
    this.scale = alpha / rank;
    this.children = [
      kaimingFactor(`${name}.bora_A`, [blocks, rank, inputs / blocks], inputs, seed),
      zeroFactor(`${name}.bora_B`, [blocks, outputs / blocks, rank]),
    ];
    this.parameters = [kaimingParameter(`${name}.bora_sigma`, [blocks, blocks, rank], blocks * rank, seed)];
  }

  /** The segmented forward pass (Eq. 8). ΔW is never formed. */
  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, b] = this.children, [sigma] = this.parameters;
    const u = pass.run(a, dropout(pass, x, this.#dropout, a.name), rows); // u_j = A_j x_j: [tokens, b·r]
    const v = mixBlocks(u, this.#diagonals(pass.read(sigma))); // v_i = Σ_j Σ_ij u_j
    return tf.add(base(x), pass.run(b, v, rows));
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

  /** (α/r)·exp(σ / mean|σ|) (Eq. 5). */
  #diagonals(sigma: Tensor): Tensor {
    if (this.#form === "no-norm") return tf.mul(tf.exp(sigma), this.scale);
    const normalized = overMeanSize(sigma);
    return tf.mul(this.#form === "no-exp" ? normalized : tf.exp(normalized), this.scale);
  }
}

/** BoRA on the target layers. */
export const bora: Part<Adaptation, BoraOptions> = part(
  {
    ...LORA_OPTIONS,
    blocks: BLOCKS,
    diagonals: choice(
      ["full", "no-exp", "no-norm"],
      "Σ is exp(σ/μ), or in the paper's ablations σ/μ or exp(σ), with μ the mean of |σ|",
    ),
  },
  (options) => (model, seed) =>
    adaptLayers(model, options.targets, (layer) => new BoraAdapter(layer, options, seed)),
);

/** (m + n + b²)·r values (§3.3). Each row keeps v and u in two layouts, and Eq. 5 keeps a few tensors of σ's size. */
export const BORA_COSTS: Costs<BoraOptions> = {
  trains: ({ rank, blocks, targets, dropout }, workload) =>
    onTargets(workload, targets, (layer, rows) => {
      checkDivides(layer, blocks, "blocks");
      const trains = [[blocks, blocks, rank], [blocks, rank, layer.inputs / blocks], [
        blocks,
        layer.outputs / blocks,
        rank,
      ]];
      return withDropout(
        { trains, savedFloats: (2 * rows + 2 * blocks) * blocks * rank },
        dropout,
        layer,
        rows,
      );
    }),
};
