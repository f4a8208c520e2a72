/**
 * The scaled parallel adapter of "Towards a Unified View of Parameter-Efficient Transfer Learning", which LoRaDA
 * calls Adapter-FFN: y = FFN(x) + c·ReLU(xD)U. It is not linear in x, so it cannot be merged.
 */
import { type Options, real, whole } from "../../base/options.ts";
import { activate } from "../../gpu/ops/activation.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { FeedForward } from "../../models/blocks.ts";
import type { Linear } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { DROPOUT, dropout } from "../core/dropout.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";

/** The parallel adapter's settings. */
export interface ParallelOptions {
  adapterRank: number;
  adapterScale: number;
  dropout: number;
}

/** Their descriptions. */
export const PARALLEL_OPTIONS: Options<ParallelOptions> = {
  adapterRank: whole(16, "The width of the adapter beside each feed-forward network", { min: 1, max: 4096 }),
  adapterScale: real(2, "The factor c on its output", { above: 0 }),
  dropout: DROPOUT,
};

/** The adapter beside one feed-forward network. */
export class ParallelAdapter implements Adapter<Tensor> {
  readonly children: [down: Linear, up: Linear];

  constructor(
    { name, layers: { up: { inputs } } }: FeedForward,
    readonly options: ParallelOptions,
    seed: number,
  ) {
    this.children = [
      kaimingFactor(`${name}.adapter_down`, [options.adapterRank, inputs], inputs, seed),
      zeroFactor(`${name}.adapter_up`, [inputs, options.adapterRank]),
    ];
  }

  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [down, up] = this.children, { dropout: rate, adapterScale } = this.options;
    const hidden = activate(pass.run(down, dropout(pass, x, rate, down.name), rows), "relu");
    return tf.add(base(x), pass.run(up, tf.mul(hidden, adapterScale), rows));
  }
}
