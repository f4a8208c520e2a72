/** "LoRA: Low-Rank Adaptation of Large Language Models": y = Wx + (α/r)·BAx. Tensors are named as in `peft`. */
import { type Options, real, whole } from "../../base/options.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { DROPOUT, dropout, withDropout } from "../core/dropout.ts";
import type { Entry } from "../core/entry.ts";
import { type Addition, type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers, targetsOption } from "../core/targets.ts";

/** The settings that low-rank adapters share. */
export interface LowRank {
  rank: number;
  alpha: number;
  targets: string[];
}

/** Their options. */
export const LOW_RANK: Options<LowRank> = {
  rank: whole(8, "The rank r of the factors", { min: 1, max: 4096 }),
  alpha: real(16, "The update is scaled by alpha / rank", { above: 0 }),
  targets: targetsOption(["default"]),
};

/** LoRA's settings. */
export interface LoraOptions extends LowRank {
  dropout: number;
}

/** Their options. */
export const LORA_OPTIONS: Options<LoraOptions> = { ...LOW_RANK, dropout: DROPOUT };

/** LoRA on one layer. */
export class LoraAdapter implements Adapter<Tensor> {
  /** A is [r, in] and B is [out, r]. */
  readonly children: [a: Linear, b: Linear];

  constructor(
    { name, inputs, outputs }: Linear,
    rank: number,
    readonly scale: number,
    seed: number,
    readonly dropout = 0,
  ) {
    this.children = [
      kaimingFactor(`${name}.lora_A`, [rank, inputs], inputs, seed),
      zeroFactor(`${name}.lora_B`, [outputs, rank]),
    ];
  }

  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, b] = this.children, input = dropout(pass, x, this.dropout, a.name);
    return tf.add(base(x), pass.run(b, tf.mul(pass.run(a, input, rows), this.scale), rows));
  }

  weightChange(): Tensor {
    const [a, b] = this.children;
    return tf.tidy(() => tf.mul(tf.matMul(b.weight.tensor, a.weight.tensor), this.scale));
  }
}

/** LoRA on the target layers. */
export const lora: Part<Adaptation, LowRank & Partial<LoraOptions>> = part<
  LowRank & Partial<LoraOptions>,
  Adaptation
>(
  LORA_OPTIONS,
  ({ rank, alpha, targets, dropout }) => (model, seed) =>
    adaptLayers(model, targets, (layer) => new LoraAdapter(layer, rank, alpha / rank, seed, dropout)),
);

/** The two factors, and the r values of Ax that each row keeps. */
export function loraCost(layer: Linear, rows: number, rank: number, dropout = 0): Omit<Addition, "site"> {
  const trains = [[rank, layer.inputs], [layer.outputs, rank]];
  return withDropout({ trains, savedFloats: rows * rank }, dropout, layer, rows);
}

/** What LoRA costs. */
export const LORA_COSTS: Costs<LowRank & Partial<LoraOptions>> = {
  trains: ({ rank, targets, dropout }, workload) =>
    onTargets(workload, targets, (layer, rows) => loraCost(layer, rows, rank, dropout)),
};

/** Its row in the catalogue. */
export const LORA_ROWS: Record<string, Entry> = {
  lora: {
    about: "Adds a low-rank update to linear layers",
    paper: "LoRA: Low-Rank Adaptation of Large Language Models",
    trains: lora,
    costs: LORA_COSTS,
    adapter: true,
  },
};
