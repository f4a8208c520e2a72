/**
 * "HydraLoRA: An Asymmetric LoRA Architecture for Efficient Fine-Tuning": one A, several B, and a router that mixes
 * them for each token: y = Wx + (α/r)·Σ_i softmax(Rx)_i B_i A x. It is not linear in x, so it cannot be merged.
 */
import { whole } from "../../base/options.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { dropout, withDropout } from "../core/dropout.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";
import { LORA_OPTIONS, type LoraOptions } from "./lora.ts";

/** HydraLoRA's settings. */
export interface HydraOptions extends LoraOptions {
  experts: number;
}

/** HydraLoRA on one layer. */
export class HydraAdapter implements Adapter<Tensor> {
  /** A is [r, in], R is [experts, in], and the B_i lie side by side in [out, experts · r]. */
  readonly children: [a: Linear, router: Linear, b: Linear];

  constructor(
    { name, inputs, outputs }: Linear,
    readonly options: Omit<HydraOptions, "targets">,
    seed: number,
  ) {
    const { rank, experts } = options;
    this.children = [
      kaimingFactor(`${name}.hydra_A`, [rank, inputs], inputs, seed),
      kaimingFactor(`${name}.hydra_router`, [experts, inputs], inputs, seed),
      zeroFactor(`${name}.hydra_B`, [outputs, experts * rank]),
    ];
  }

  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, router, b] = this.children, { rank, alpha } = this.options;
    const u = tf.mul(pass.run(a, dropout(pass, x, this.options.dropout, a.name), rows), alpha / rank);
    const shares = tf.softmax(pass.run(router, x, rows));
    const mixed = tf.mul(tf.expandDims(shares, 2), tf.expandDims(u, 1)); // [rows, experts, r]
    return tf.add(base(x), pass.run(b, tf.reshape(mixed, [-1, b.inputs]), rows));
  }
}

/** HydraLoRA on the target layers. */
export const hydralora: Part<Adaptation, HydraOptions> = part(
  { ...LORA_OPTIONS, experts: whole(3, "The number of B matrices", { min: 1, max: 256 }) },
  (options) => (model, seed) =>
    adaptLayers(model, options.targets, (layer) => new HydraAdapter(layer, options, seed)),
);

/** What it costs. The router reads the input from before dropout. */
export const HYDRA_COSTS: Costs<HydraOptions> = {
  trains: ({ rank, experts, targets, dropout }, workload) =>
    onTargets(workload, targets, (layer, rows) => {
      const trains = [[rank, layer.inputs], [experts, layer.inputs], [layer.outputs, experts * rank]];
      const savedFloats = rows * (rank + experts + experts * rank);
      return { ...withDropout({ trains, savedFloats }, dropout, layer, rows), savesInput: true };
    }),
};

/** Its row in the catalogue. */
export const HYDRALORA_ROWS: Record<string, Entry> = {
  hydralora: {
    about: "LoRA with several B matrices, mixed for each token by a router; it cannot be merged",
    paper: "HydraLoRA: An Asymmetric LoRA Architecture for Efficient Fine-Tuning",
    trains: hydralora,
    costs: HYDRA_COSTS,
    defaults: () => ({ rank: 4, alpha: 8 }),
    adapter: true,
  },
};
