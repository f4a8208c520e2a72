/**
 * "AGZO: Activation-Guided Zeroth-Order Optimization for LLM Fine-Tuning". The rows of a linear layer's gradient
 * lie in the span of its inputs, so its weight is perturbed only along the leading ones: Δ = R·Aᵀ, with A found
 * during a clean forward pass and R drawn from the seed. Every other parameter gets dense noise, as in MeZO.
 */
import { choice, real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass } from "../../models/site.ts";
import { LazyNoise, LazyProduct } from "../core/lazy_tensor.ts";
import { type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { checkResolved, type Direction, shiftedPass } from "../core/probe.ts";
import { activationBasis, type BasisOptions, randomBasis, singularBasis } from "./basis.ts";

/** AGZO's settings. */
export interface AgzoOptions extends BasisOptions {
  epsilon: number;
  basis: "power" | "svd" | "random";
  difference: "forward" | "central";
}

/** The trained parameters that one site alone reads. A tied weight's gradient has rows outside any one layer's span. */
function untied({ trainable, objective }: Step): Set<Parameter> {
  const alone = new Set(trainable), seen = new Set<Parameter>();
  for (const parameter of objective.model.sites.flatMap((site) => site.ownParameters)) {
    seen.has(parameter) ? alone.delete(parameter) : seen.add(parameter);
  }
  return alone;
}

/** A clean pass that leaves in `kept` what `extract` makes of each trained linear layer's input, and nothing else. */
function extractingPass(
  step: Step,
  kept: Map<Linear, Tensor>,
  extract: (x: Tensor, layer: Linear) => Tensor,
): Pass {
  const guided = untied(step);
  let last: { input: Tensor; layer: Linear } | undefined;
  const visit = (layer: Linear, input: Tensor): void => {
    if (kept.has(layer)) { // a layer that runs twice is tied to itself
      kept.get(layer)!.dispose();
      kept.delete(layer);
      return void guided.delete(layer.weight);
    }
    // Query, key and value read the same input, and so share a basis.
    const shared = last?.input === input && last.layer.groups === layer.groups && kept.get(last.layer);
    kept.set(layer, tf.keep(shared ? shared.clone() : extract(input, layer)));
    last = { input, layer };
  };
  return new Pass({
    hook(site, input, rows, pass): Tensor {
      if (site instanceof Linear && guided.has(site.weight)) visit(site, input as Tensor);
      return site.forward(pass, input, rows);
    },
  });
}

/** Measures each example's clean loss, and leaves each guided layer's basis in `bases`. */
async function findBases(
  step: Step,
  options: AgzoOptions,
  bases: Map<Linear, Tensor>,
): Promise<Float32Array> {
  const { objective, seed } = step, { basis, basisRank } = options;
  const losses = await objective.losses(extractingPass(step, bases, (x, layer) => {
    if (basis === "svd") return x.clone(); // reads are asynchronous, so this form must keep its inputs
    return basis === "random"
      ? randomBasis(layer, basisRank, seed)
      : activationBasis(x, layer, options, seed);
  }));
  if (basis !== "svd") return losses;
  let last: { input: object; layer: Linear } | undefined;
  for (const [layer, x] of [...bases]) {
    const shared = last?.input === x.dataId && last.layer.groups === layer.groups &&
      last.layer.inputs === layer.inputs;
    bases.set(layer, shared ? bases.get(last!.layer)!.clone() : await singularBasis(x, layer, basisRank));
    last = { input: x.dataId, layer };
    x.dispose();
  }
  return losses;
}

/** Δ: R·Aᵀ where there is a basis, with an R of its own for each layer, and dense noise elsewhere. */
function guidedDirection(bases: Map<Linear, Tensor>, seed: number): Direction {
  const byWeight = new Map([...bases].map(([{ weight }, basis]) => [weight, basis]));
  return (parameter) => {
    const { name, shape } = parameter, basis = byWeight.get(parameter), z = stream(seed, name);
    if (!basis) return new LazyNoise(shape, [{ stream: z, weight: 1 }]);
    return new LazyProduct(shape, noise(z, [...shape.slice(0, -1), basis.shape.at(-1)!]), basis);
  };
}

/** The estimator: ĝ = Δ·(L(θ + μΔ) − L(θ)) / μ, from two forward passes. */
export const agzo: Part<Estimator, AgzoOptions> = part({
  epsilon: real(1e-4, "The size μ of a probe", { above: 0 }),
  basisRank: whole(1, "The number r of input directions for each layer", { min: 1 }),
  powerIterations: whole(3, "The number K of power iterations that find them", { min: 0 }),
  basis: choice(
    ["power", "svd", "random"],
    "Find the directions by power iteration; by an exact SVD, which is slow and keeps every layer's input; " +
      "or at random",
  ),
  difference: choice(
    ["forward", "central"],
    "Compare the probe with the clean pass, or with its opposite in a third pass",
  ),
}, (options) => async (step) => {
  const { objective, trainable, seed } = step,
    { epsilon } = options,
    twoSided = options.difference === "central";
  const bases = new Map<Linear, Tensor>(), release = (): void => tf.dispose([...bases.values()]);
  try {
    const clean = await findBases(step, options, bases), delta = guidedDirection(bases, seed);
    const plus = await objective.losses(shiftedPass(trainable, delta, epsilon));
    const minus = twoSided ? await objective.losses(shiftedPass(trainable, delta, -epsilon)) : clean;
    const rise = checkResolved(step, plus, minus) ? mean(plus) - mean(minus) : 0;
    const slope = rise / (twoSided ? 2 * epsilon : epsilon);
    return {
      loss: mean(clean),
      forEach: (sink) => trainable.forEach((p) => tf.tidy(() => sink(p, delta(p).times(slope)))),
      [Symbol.dispose]: release,
    };
  } catch (error) {
    release();
    throw error;
  }
});
