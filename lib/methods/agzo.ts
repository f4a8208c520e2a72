/**
 * "AGZO: Activation-Guided Zeroth-Order Optimization for LLM Fine-Tuning". The rows of a linear layer's gradient
 * lie in the span of its inputs, so its weight is perturbed only along the leading ones: Δ = R·Aᵀ, with A found
 * during a clean forward pass and R drawn from the seed. Every other parameter gets dense noise, as in MeZO.
 */
import { noise, stream } from "../gpu/noise.ts";
import { splitGroups } from "../gpu/ops/linear.ts";
import { Orthonormalize } from "../gpu/ops/norm.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import { Linear } from "../models/layers.ts";
import type { Parameter } from "../models/parameter.ts";
import { Pass } from "../models/site.ts";
import { NoiseField, ProductField } from "./field.ts";
import { real, whole } from "./options.ts";
import { type Estimator, type Part, part, type Step } from "./parts.ts";
import { type Direction, shiftedPass } from "./probe.ts";

/** AGZO's settings. */
export interface AgzoOptions {
  epsilon: number;
  basisRank: number;
  powerIterations: number;
}

/** The leading directions of a layer's inputs x, by power iteration: [in, r], or [groups, in, r]. */
export function activationBasis(
  x: Tensor,
  layer: Linear,
  options: Omit<AgzoOptions, "epsilon">,
  seed: number,
): Tensor {
  return tf.tidy(() => {
    const h = splitGroups(x, layer.groups), [groups, tokens, width] = h.shape as number[];
    const rank = Math.min(options.basisRank, tokens, width);
    const span = (mixes: Tensor): Tensor => Orthonormalize({ x: tf.matMul(mixes, h) }, {}); // [groups, r, width]
    let basis = span(noise(stream(seed, `sketch ${layer.name}`), [groups, rank, tokens]));
    for (let k = 0; k < options.powerIterations; k++) basis = span(tf.matMul(basis, h, false, true));
    return tf.reshape(tf.transpose(basis, [0, 2, 1]), [...layer.weight.shape.slice(0, -2), width, rank]);
  });
}

/** A clean pass that leaves a basis in `bases` for each trained linear layer, and keeps no activation. */
function basisPass(
  { trainable, seed, objective }: Step,
  options: AgzoOptions,
  bases: Map<Parameter, Tensor>,
): Pass {
  // A tied weight's gradient has a part from its other use, outside this layer's span.
  const owners = objective.model.sites.flatMap((site) => site.ownParameters), guided = new Set(trainable);
  const seen = new Set<Parameter>();
  for (const parameter of owners) seen.has(parameter) ? guided.delete(parameter) : seen.add(parameter);

  let last: { input: unknown; groups: number; basis: Tensor } | undefined;
  return new Pass({
    hook(site, input, rows, pass): Tensor {
      if (site instanceof Linear && guided.has(site.weight) && !bases.has(site.weight)) {
        // Query, key and value read the same input, and so share a basis.
        const shared = last?.input === input && last?.groups === site.groups;
        const basis = shared ? last!.basis.clone() : activationBasis(input as Tensor, site, options, seed);
        bases.set(site.weight, tf.keep(basis));
        last = { input, groups: site.groups, basis };
      }
      return site.forward(pass, input, rows);
    },
  });
}

/** The estimator: ĝ = Δ·(L(θ + μΔ) − L(θ)) / μ, from two forward passes. */
export const agzo: Part<Estimator, AgzoOptions> = part({
  epsilon: real(1e-4, "The size μ of a probe", { above: 0 }),
  basisRank: whole(1, "The number r of input directions for each layer", { min: 1 }),
  powerIterations: whole(3, "The number K of power iterations that find them", { min: 0 }),
}, (options) => async (step) => {
  const { objective, trainable, seed } = step, bases = new Map<Parameter, Tensor>();
  const release = (): void => tf.dispose([...bases.values()]);
  const delta: Direction = (parameter) => {
    const { name, shape } = parameter, basis = bases.get(parameter);
    if (!basis) return new NoiseField(shape, [{ stream: stream(seed, name), weight: 1 }]);
    return new ProductField(
      shape,
      noise(stream(seed, name), [...shape.slice(0, -1), basis.shape.at(-1)!]),
      basis,
    );
  };
  try {
    const loss = await objective.loss(basisPass(step, options, bases));
    const slope = (await objective.loss(shiftedPass(trainable, delta, options.epsilon)) - loss) /
      options.epsilon;
    return {
      loss,
      forEach: (sink) => trainable.forEach((p) => tf.tidy(() => sink(p, delta(p).times(slope)))),
      [Symbol.dispose]: release,
    };
  } catch (error) {
    release();
    throw error;
  }
});
