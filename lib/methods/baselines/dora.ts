/**
 * "DoRA: Weight-Decomposed Low-Rank Adaptation": V = W + (α/r)·BA gives each output's direction, and a trained
 * vector m its length, so W′ = m·V/‖V‖ by rows. As in `peft`, backpropagation takes ‖V‖ as a constant.
 */
import { AddProduct } from "../../gpu/ops/linear.ts";
import { untaped } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import { type Adapter, Pass } from "../../models/site.ts";
import { dropout } from "../core/dropout.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";
import { LORA_OPTIONS, loraCost, type LoraOptions } from "./lora.ts";

/** The floor lets a row of zeros through. */
function rowLengths(matrix: Tensor): Tensor {
  return tf.tidy(() => tf.maximum(tf.sqrt(tf.sum(tf.square(matrix), 1)), 1e-12));
}

/** DoRA on one layer. */
export class DoraAdapter implements Adapter<Tensor> {
  /** A is [r, in] and B is [out, r]. */
  readonly children: [a: Linear, b: Linear];
  /** m: [out] */
  readonly parameters: [magnitude: Parameter];
  readonly scale: number;
  readonly #dropout: number;

  constructor(readonly layer: Linear, options: Omit<LoraOptions, "targets">, seed: number) {
    const { name, inputs, outputs, weight } = layer, { rank, alpha } = options;
    this.children = [
      kaimingFactor(`${name}.lora_A`, [rank, inputs], inputs, seed),
      zeroFactor(`${name}.lora_B`, [outputs, rank]),
    ];
    this.parameters = [new Parameter(`${name}.lora_magnitude_vector`, rowLengths(weight.tensor), "adapter")];
    this.scale = alpha / rank;
    this.#dropout = options.dropout;
  }

  /** y = Wx + b + (W′ − W)·x̃, where x̃ is x after dropout. */
  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const [a, b] = this.children, { bias } = this.layer, input = dropout(pass, x, this.#dropout, a.name);
    const lengths = untaped(() => tf.tidy(() => rowLengths(this.#direction(pass))));
    const gain = tf.div(pass.read(this.parameters[0]), lengths), frozen = base(input);
    const scaled = tf.tidy(() =>
      tf.mul(tf.add(frozen, pass.run(b, tf.mul(pass.run(a, input, rows), this.scale), rows)), gain)
    );
    const y = bias ? tf.add(scaled, tf.mul(pass.read(bias), tf.sub(1, gain))) : scaled; // the bias is not scaled
    return input === x ? y : tf.add(y, tf.sub(base(x), frozen));
  }

  weightChange(): Tensor {
    return tf.tidy(() => {
      const direction = this.#direction(new Pass()),
        gain = tf.div(this.parameters[0].tensor, rowLengths(direction));
      return tf.sub(tf.mul(direction, tf.expandDims(gain, 1)), this.layer.weight.tensor);
    });
  }

  #direction(pass: Pass): Tensor {
    const [a, b] = this.children.map(({ weight }) => pass.read(weight));
    return AddProduct({ base: pass.read(this.layer.weight), left: b, right: tf.transpose(a) }, {
      scale: this.scale,
    });
  }
}

/** DoRA on the target layers. */
export const dora: Part<Adaptation, LoraOptions> = part(
  LORA_OPTIONS,
  (options) => (model, seed) =>
    adaptLayers(model, options.targets, (layer) => new DoraAdapter(layer, options, seed)),
);

/** LoRA's cost and m, whose gradient needs Vx. V and its squares are dense for a moment. */
export const DORA_COSTS: Costs<LoraOptions> = {
  trains: ({ rank, targets, dropout }, workload) =>
    onTargets(workload, targets, (layer, rows) => {
      const { inputs, outputs } = layer, cost = loraCost(layer, rows, rank, dropout);
      return {
        ...cost,
        trains: [[outputs], ...cost.trains],
        savedFloats: cost.savedFloats! + rows * outputs,
        workingFloats: 2 * outputs * inputs,
      };
    }),
};

/** Its row in the catalogue. */
export const DORA_ROWS: Record<string, Entry> = {
  dora: {
    about: "LoRA for the direction of each row of a weight, and a trained length",
    paper: "DoRA: Weight-Decomposed Low-Rank Adaptation",
    trains: dora,
    costs: DORA_COSTS,
    adapter: true,
  },
};
