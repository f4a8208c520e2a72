/**
 * ZOSA on a model, and FZOO, which is ZOSA without the ascent. The sign vectors are drawn again from their seeds
 * whenever a weight is read, and θ + δ is never stored in the model.
 */
import { TunebookError } from "../../base/errors.ts";
import { flag, type Options, real, whole } from "../../base/options.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import { mean } from "../../base/statistics.ts";
import { owned } from "../../gpu/memory.ts";
import { type Stream, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { countValues, type Parameter } from "../../models/parameter.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { LazyNoise, LazyStored, LazyTensor } from "../core/lazy_tensor.ts";
import { type Estimate, type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { checkResolved, type Direction, shiftedPass } from "../core/probe.ts";
import { planMove, type ZosaOptions } from "./rule.ts";

/** Up to this many trained values (256 kB), δ is summed once for its round instead of once for each probe. */
const HELD_VALUES = 2 ** 16;

/** The sum of two lazy tensors. */
class LazySum extends LazyTensor {
  constructor(readonly first: LazyTensor, readonly second: LazyTensor) {
    super(first.shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    return tf.tidy(() => this.second.addTo(this.first.addTo(base, scale, overwrite), scale, true));
  }

  override addToRows(base: Tensor, rows: Int32Array, scale: number): Tensor {
    return tf.tidy(() => this.second.addToRows(this.first.addToRows(base, rows, scale), rows, scale));
  }

  times(factor: number): LazySum {
    return new LazySum(this.first.times(factor), this.second.times(factor));
  }
}

/** One parameter's part of sign vector `index`. The first round has vectors 0 to m − 1, the second m to 2m − 1. */
function signStream(seed: number, index: number, name: string): Stream {
  return stream(`${seed}/${index}`, name, "rademacher");
}

/** Σ weights[i]·u_(first + i) */
function along(seed: number, first: number, weights: readonly number[]): Direction {
  return ({ name, shape }) =>
    new LazyNoise(
      shape,
      weights.map((weight, i) => ({ stream: signStream(seed, first + i, name), weight })),
    );
}

/** The same direction, computed once if it is small. */
function held(direction: Direction, trainable: readonly Parameter[]): Disposable & { direction: Direction } {
  if (countValues(trainable) > HELD_VALUES) return { direction, ...owned([]) };
  const values = new Map(trainable.map((parameter) => [parameter, direction(parameter).dense()]));
  return {
    direction: (parameter) => new LazyStored(parameter.shape, values.get(parameter)!),
    ...owned([...values.values()]),
  };
}

/** The m + 1 losses of one round, all on the step's batch. */
async function probeRound(
  step: Step,
  { directions, epsilon }: ZosaOptions,
  ascent?: readonly number[],
): Promise<number[]> {
  const { objective, trainable, seed } = step;
  using delta = ascent && held(along(seed, 0, ascent), trainable);
  const base = await objective.losses(delta && shiftedPass(trainable, delta.direction, 1)),
    losses = [mean(base)];
  for (let i = 0; i < directions; i++) {
    await yieldToEventLoop();
    const probe = along(seed, ascent ? directions + i : i, [epsilon]);
    const offset: Direction = delta ? (own) => new LazySum(delta.direction(own), probe(own)) : probe;
    const probed = await objective.losses(shiftedPass(trainable, offset, 1));
    // Dividing by σ would turn mere rounding into a full step.
    losses.push(checkResolved(step, probed, base) ? mean(probed) : losses[0]);
  }
  return losses;
}

function estimator(options: ZosaOptions): Estimator {
  if (options.scaling && options.excludeBase && options.directions < 2) {
    throw new TunebookError(
      `Cannot take the deviation of one loss: raise "directions" to 2, or set "excludeBase" to false`,
    );
  }
  return async (step): Promise<Estimate> => {
    const { seed, trainable, rate } = step;
    const { loss, ascent, descent } = await planMove((ascent) => probeRound(step, options, ascent), options);
    const down = along(seed, ascent ? options.directions : 0, descent);
    const back = options.subtractAscent && ascent && rate > 0 && along(seed, 0, ascent);
    const gradient: Direction = back ? (own) => new LazySum(down(own), back(own).times(1 / rate)) : down;
    return {
      loss,
      forEach: (sink) => trainable.forEach((parameter) => sink(parameter, gradient(parameter))),
    };
  };
}

/** FZOO's settings. */
export type FzooOptions = Omit<ZosaOptions, "rho" | "subtractAscent">;

function probeOptions(excludeBase: boolean): Options<FzooOptions> {
  return {
    directions: whole(4, "The sign vectors m in a round of m + 1 forward passes", { min: 1, max: 2 ** 16 }),
    epsilon: real(1e-3, "The size ε of a probe. A step goes about learningRate/ε down the gradient", {
      above: 0,
    }),
    scaling: flag(true, "Divide by the standard deviation σ of the losses; without it, tune the rate again"),
    excludeBase: flag(excludeBase, "Leave the unperturbed loss out of σ, which allows far longer steps"),
  };
}

/** The estimator ĝ′/σ′, taken at θ + ρ·ĝ/σ. */
export const zosa: Part<Estimator, ZosaOptions> = part({
  ...probeOptions(false),
  rho: real(1e-5, "The ascent goes about ρ/ε up the gradient; 0 leaves it and its round out", { min: 0 }),
  subtractAscent: flag(false, "Also subtract the ascent from the weights, as line 35 of Algorithm 1 reads"),
}, estimator);

/** The estimator ĝ/σ, with σ as in Eq. 28 of ZOSA's paper. */
export const fzoo: Part<Estimator, FzooOptions> = part(
  probeOptions(true),
  (options) => estimator({ ...options, rho: 0, subtractAscent: false }),
);

/** δ, where it is small enough to be held. */
export const ZOSA_COSTS: Costs<ZosaOptions> = {
  gradient: ({ rho }, trained) => ({
    stepBytes: rho > 0 && valuesIn(trained) <= HELD_VALUES ? 4 * valuesIn(trained) : 0,
  }),
};
