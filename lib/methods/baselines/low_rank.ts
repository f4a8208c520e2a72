/** Pretraining with weights that are never stored in full, and the low-rank baseline. */
import { TunebookError } from "../../base/errors.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { NetworkModel } from "../../models/network_model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import type { Combination, Entry } from "../core/entry.ts";
import { type Addition, type Footprint, onTargets, type Workload } from "../core/footprint.ts";
import { kaimingFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers, targetLayers, targetNames } from "../core/targets.ts";
import { LOW_RANK, type LowRank } from "./lora.ts";

/** What pretraining trains: everything but the weights of `layers` and what the task fixes. */
export function allBut(model: Model, layers: readonly Linear[]): Parameter[] {
  const weights = new Set(layers.map(({ weight }) => weight));
  return model.parameters.filter((parameter) => parameter.role !== "fixed" && !weights.has(parameter));
}

/** The indices of a support are stored, and never trained. */
export function withoutIndices(parameters: Parameter[]): Parameter[] {
  return parameters.filter(({ tensor }) => tensor.dtype === "float32");
}

/** Refuses to free a weight that was read from a checkpoint, or that another site reads. */
function checkReplaceable(model: Model, layers: readonly Linear[]): void {
  if (model instanceof NetworkModel && !model.network.weights.random) {
    throw new TunebookError(
      `Cannot pretrain "${model.name}" without discarding its pretrained weights: ` +
        `set modelOptions.pretrained to false, or fine-tune it with sltrain`,
    );
  }
  const owners = model.sites.flatMap((site) => site.ownParameters);
  const held = layers.find(({ weight }) =>
    weight.role === "fixed" || owners.indexOf(weight) !== owners.lastIndexOf(weight)
  );
  if (held) {
    throw new TunebookError(
      `Cannot replace the weight of "${held.name}", which is tied or frozen: leave it out of "targets"`,
    );
  }
}

/** Frees each target layer's weight and puts an adapter in its place. All that remains is trained, but for indices. */
export function replacingWeights(
  targets: readonly string[],
  adapter: (layer: Linear, seed: number) => Adapter<Tensor>,
): Adaptation {
  const adapt: Adaptation = (model, seed) => {
    const layers = targetLayers(model, targets);
    checkReplaceable(model, layers);
    for (const layer of layers) layer.releaseWeight();
    adaptLayers(model, targets, (layer) => adapter(layer, seed));
    return withoutIndices(allBut(model, layers));
  };
  // A language model is so never whole in memory. A classifier's head may need the weights while it is built.
  adapt.onLoaded = (layer, { task }) => {
    if (task === "language" && targetNames(layer).some((name) => targets.includes(name))) {
      layer.releaseWeight();
    }
  };
  return adapt;
}

/** W = BA. Neither factor starts at zero, or no signal would pass the layer. */
class Factored implements Adapter<Tensor> {
  readonly children: [a: Linear, b: Linear];

  constructor(readonly layer: Linear, rank: number, seed: number) {
    const { name, inputs, outputs } = layer;
    this.children = [
      kaimingFactor(`${name}.lora_A`, [rank, inputs], inputs, seed),
      kaimingFactor(`${name}.lora_B`, [outputs, rank], rank, seed),
    ];
  }

  apply(pass: Pass, x: Tensor, rows: Rows): Tensor {
    const [a, b] = this.children, { bias } = this.layer, y = pass.run(b, pass.run(a, x, rows), rows);
    return bias ? tf.add(y, pass.read(bias)) : y;
  }

  weightChange(): Tensor {
    const [a, b] = this.children;
    return tf.matMul(b.weight.tensor, a.weight.tensor);
  }
}

/** Pretraining with a product of two thin factors for each target weight. */
export const lowRank: Part<Adaptation, Omit<LowRank, "alpha">> = part(
  { rank: LOW_RANK.rank, targets: LOW_RANK.targets },
  ({ rank, targets }) => replacingWeights(targets, (layer, seed) => new Factored(layer, rank, seed)),
);

/** The smallest model of the papers has r = width / 4 and α = r / 4. These are the same for the model "random". */
export const PRETRAINING = { rank: 16, alpha: 4, targets: ["all"], learningRate: 3e-3 };

/** What stands in for one layer costs, on a batch of `rows`. */
export type LayerCost = (layer: Linear, rows: number) => Omit<Addition, "site">;

/** Two thin factors. */
export const factorCost = ({ rank }: Pick<LowRank, "rank">): LayerCost => ({ inputs, outputs }, rows) => ({
  trains: [[rank, inputs], [outputs, rank]],
  savedFloats: rows * rank,
});

/** Every other weight is trained too. With `frees`, the layers' dense weights go. */
export function pretrainingFootprint(
  workload: Workload,
  targets: string[],
  cost: LayerCost,
  frees: boolean,
): Footprint {
  const layers = targetLayers(workload.model, targets);
  return {
    ...onTargets(workload, targets, cost),
    own: allBut(workload.model, layers),
    freed: frees ? layers.map(({ weight }) => weight) : [],
  };
}

/** ReLoRA clears the optimiser's state and GaLore reshapes it, so both must know what it is. */
export function needsPlainSteps(name: string, { forwardOnly, step }: Combination): string | undefined {
  if (forwardOnly) return `${name} is defined on exact gradients; use it without a forward-only method`;
  if (!["adamw", "adamw-8bit", "sgd"].includes(step)) {
    return `${name} manages the state of adamw, adamw-8bit or sgd only; use one of those`;
  }
}

/** Its row in the catalogue. */
export const LOW_RANK_ROWS: Record<string, Entry> = {
  "low-rank": {
    about: "Pretrains linear layers as products of two thin factors",
    trains: lowRank,
    defaults: () => PRETRAINING,
    costs: {
      trains: (values, workload) => pretrainingFootprint(workload, values.targets, factorCost(values), true),
    },
  },
};
