/**
 * "MELoRA: Mini-Ensemble Low-Rank Adapters for Parameter-Efficient Fine-Tuning": g small LoRAs along the diagonal.
 * As in BoRA's comparison each has rank r, so the update has rank g·r for as many values as LoRA's.
 */
import { whole } from "../../base/options.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { checkDivides } from "../bora/adapter.ts";
import { dropout, withDropout } from "../core/dropout.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";
import { LORA_OPTIONS, type LoraOptions } from "./lora.ts";

/** MELoRA's settings. */
export interface MeloraOptions extends LoraOptions {
  groups: number;
}

function factorShapes(layer: Linear, { groups, rank }: Omit<MeloraOptions, "targets">): number[][] {
  checkDivides(layer, groups, "groups");
  return [[groups, rank, layer.inputs / groups], [groups, layer.outputs / groups, rank]];
}

/** MELoRA on one layer. */
export class MeloraAdapter implements Adapter<Tensor> {
  /** A is [g, r, in/g] and B is [g, out/g, r]. */
  readonly children: [a: Linear, b: Linear];
  readonly scale: number;
  readonly #dropout: number;

  constructor(layer: Linear, options: Omit<MeloraOptions, "targets">, seed: number) {
    const [a, b] = factorShapes(layer, options);
    this.children = [
      kaimingFactor(`${layer.name}.melora_A`, a, a[2], seed),
      zeroFactor(`${layer.name}.melora_B`, b),
    ];
    this.scale = options.alpha / options.rank;
    this.#dropout = options.dropout;
  }

  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, b] = this.children, input = dropout(pass, x, this.#dropout, a.name);
    return tf.add(base(x), pass.run(b, tf.mul(pass.run(a, input, rows), this.scale), rows));
  }

  weightChange(): Tensor {
    const [a, b] = this.children, { groups } = a;
    return tf.tidy(() => {
      const blocks = tf.expandDims(tf.matMul(b.weight.tensor, a.weight.tensor), 2); // [g, out/g, 1, in/g]
      const diagonal = tf.reshape(tf.mul(tf.eye(groups), this.scale), [groups, 1, groups, 1]);
      return tf.reshape(tf.mul(blocks, diagonal), [b.outputs, a.inputs]);
    });
  }
}

/** MELoRA on the target layers. */
export const melora: Part<Adaptation, MeloraOptions> = part(
  {
    ...LORA_OPTIONS,
    groups: whole(
      4,
      "The number g of small adapters, each of rank r; it must divide both sides of each layer",
      { min: 1 },
    ),
  },
  (options) => (model, seed) =>
    adaptLayers(model, options.targets, (layer) => new MeloraAdapter(layer, options, seed)),
);

/** What it costs. */
export const MELORA_COSTS: Costs<MeloraOptions> = {
  trains: (options, workload) =>
    onTargets(workload, options.targets, (layer, rows) => {
      const cost = {
        trains: factorShapes(layer, options),
        savedFloats: rows * options.groups * options.rank,
      };
      return withDropout(cost, options.dropout, layer, rows);
    }),
};

/** Its row in the catalogue. */
export const MELORA_ROWS: Record<string, Entry> = {
  melora: {
    about: "Several small LoRAs along the diagonal, for a higher rank from as many values",
    paper: "MELoRA: Mini-Ensemble Low-Rank Adapters for Parameter-Efficient Fine-Tuning",
    trains: melora,
    costs: MELORA_COSTS,
    adapter: true,
  },
};
