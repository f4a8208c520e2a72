/**
 * "SLTrain: a sparse plus low-rank approach for parameter and memory efficient pretraining". A weight is
 * (α/r)·BA ⊕ V: a low-rank product, with values added on a fixed random support (§3.2, Algorithm 1). In pretraining
 * that is the whole weight; in fine-tuning it is added to a frozen one (Appendix G). The support comes from the seed.
 */
import { TunebookError } from "../../base/errors.ts";
import { type Options, real, whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { denseWeight, type SparseLowRank, sparseLowRankLinear } from "../../gpu/ops/sparse.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import { type Adapter, Pass } from "../../models/site.ts";
import { LOW_RANK, type LowRank } from "../baselines/lora.ts";
import { replacingWeights, withoutIndices } from "../baselines/low_rank.ts";
import { kaimingFactor, kaimingParameter, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { drawSupport, supportSize } from "../core/sparse/draw.ts";
import { adaptLayers } from "../core/targets.ts";

/** SLTrain's settings. */
export interface SltrainOptions extends LowRank {
  density: number;
  supportSeed: number;
}

const OPTIONS: Options<SltrainOptions> = {
  ...LOW_RANK,
  rank: whole(8, "The rank r of the factors; 0 for the sparse part alone", { min: 0, max: 4096 }),
  alpha: real(16, "The low-rank part alone is scaled by alpha / rank", { above: 0 }),
  density: real(0.005, "The share δ of a weight's entries in the sparse part", { min: 0, max: 1 }),
  supportSeed: whole(0, "Draws other supports, and leaves the rest of the run's randomness as it is", {
    min: 0,
  }),
};

/** SLTrain on one layer. */
export class SltrainAdapter implements Adapter<Tensor> {
  /** A of [r, in] and B of [out, r], or neither. */
  readonly children: Linear[] = [];
  /** V and the int32 indices I, each [k], or neither. */
  readonly parameters: Parameter[] = [];
  readonly scale: number;

  /** If it `replaces` the layer's weight, V starts at random; otherwise the layer starts as it was. */
  constructor(
    readonly layer: Linear,
    { rank, alpha, density, supportSeed }: Omit<SltrainOptions, "targets">,
    seed: number,
    readonly replaces: boolean = false,
  ) {
    const { name, inputs, outputs } = layer, count = supportSize(inputs * outputs, density);
    if (rank === 0 && count === 0) {
      throw new TunebookError(
        `Cannot train "${name}" with rank 0 and density ${density}, which give it no values: raise one of them`,
      );
    }
    this.scale = alpha / Math.max(1, rank);
    if (count > 0) {
      const indices = drawSupport(inputs * outputs, count, new Random(seed, "support", supportSeed, name));
      this.parameters.push(
        replaces
          ? kaimingParameter(`${name}.sparse_values`, [count], inputs, seed)
          : new Parameter(`${name}.sparse_values`, tf.zeros([count]), "adapter"),
        new Parameter(`${name}.sparse_indices`, tf.tensor1d(indices, "int32"), "adapter"),
      );
    }
    if (rank > 0) {
      this.children.push(
        kaimingFactor(`${name}.lora_A`, [rank, inputs], inputs, seed),
        zeroFactor(`${name}.lora_B`, [outputs, rank]),
      );
    }
  }

  /** The parts of the weight as `pass` sees them, borrowed. */
  parts(pass: Pass = new Pass()): SparseLowRank {
    const [a, b] = this.children.map(({ weight }) => pass.read(weight)), [values, indices] = this.parameters;
    const { layer: { outputs, inputs }, scale } = this;
    return {
      shape: [outputs, inputs],
      scale,
      a,
      b,
      values: values && pass.read(values),
      indices: indices?.tensor,
    };
  }

  apply(pass: Pass, x: Tensor, _rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const { bias } = this.layer, parts = this.parts(pass);
    if (this.replaces) return sparseLowRankLinear(x, parts, bias && pass.read(bias));
    return tf.add(base(x), sparseLowRankLinear(x, parts));
  }

  weightChange(): Tensor {
    return denseWeight(this.parts());
  }
}

/** Fine-tuning: W₀ + (α/r)·BA ⊕ V on the target layers. */
export const sltrain: Part<Adaptation, SltrainOptions> = part(
  OPTIONS,
  (options) => (model, seed) =>
    withoutIndices(adaptLayers(model, options.targets, (layer) => new SltrainAdapter(layer, options, seed))),
);

/** Pretraining: the target layers give up their weights, and all else is trained densely. */
export const sltrainPretrain: Part<Adaptation, SltrainOptions> = part(
  OPTIONS,
  (options) =>
    replacingWeights(options.targets, (layer, seed) => new SltrainAdapter(layer, options, seed, true)),
);
