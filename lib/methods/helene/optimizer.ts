/**
 * "HELENE: Hessian Layer-wise Clipping and Gradient Annealing for Accelerating Fine-tuning LLM with Zeroth-order
 * Optimization", Algorithms 1 and 3:
 *
 *     m ← β1·m + α_t·g
 *     h ← β2·h + (1 − β2)·mean_b(g_b ⊙ g_b)      on steps 1, k + 1, 2k + 1, …
 *     θ ← θ − η·m / (γ·max(h, λ) + ε)            with a λ for each layer
 *
 * Unlike Adam it takes no square root and corrects no bias. The paper's test for a refresh, t mod k = 1, never
 * passes for k = 1, which its Table 4 uses, so the test here is (t − 1) mod k = 0.
 */
import { mean } from "../../base/statistics.ts";
import { FlooredStep, NO_LIMIT } from "../../gpu/ops/floored.ts";
import { tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn, type Site } from "../../models/site.ts";
import { decayFactor } from "../baselines/optimizers.ts";
import { type Optimizer, type Part, part, type Step } from "../core/parts.ts";
import { readMoment, writeMoment } from "./moments.ts";
import { HELENE_OPTIONS, type HeleneOptions, keepsCurvature } from "./options.ts";

/** The weight α_t of the new gradient on step t, from 1. */
export function gradientWeightAt(options: HeleneOptions, t: number, plannedSteps: number): number {
  const { beta1, gradientWeight, annealSteps } = options, time = t / (annealSteps || plannedSteps);
  return {
    annealed: beta1 + (1 - beta1) * Math.exp(-time), // Eq. 2
    steep: 1 - beta1 + beta1 * Math.exp(-5 * time),
    one: 1,
    average: 1 - beta1,
  }[gradientWeight];
}

/** A-GNB (§3.4). Every example's gradient is its slope times z, so ĥ is this number times z ⊙ z. */
function squaredSlope(slopes: readonly number[], reading: HeleneOptions["curvature"]): number {
  if (reading === "batch") return mean(slopes) ** 2;
  return mean(slopes.map((slope) => slope ** 2)) * (reading === "sum" ? slopes.length : 1);
}

/** The λ of each parameter that has one of its own (Appendix E.2). An adapter has that of its layer. */
function ownFloors({ sites }: Model, { normFloor, qkvFloor }: HeleneOptions): Map<Parameter, number> {
  const isQkv = (site: Site): boolean =>
    site instanceof Linear && ["query", "key", "value"].includes(site.role ?? "");
  return new Map(sites.flatMap((site) => {
    const floor = site.kind === "norm" ? normFloor : isQkv(site) ? qkvFloor : 0;
    return floor > 0 ? parametersIn([site]).map((parameter) => [parameter, floor] as const) : [];
  }));
}

function optimizer(options: HeleneOptions, factored: boolean): Optimizer {
  const { beta1, curvature, refreshEvery, gamma, guard, weightDecay } = options;
  const perWeight = keepsCurvature(options);
  const floors = new WeakMap<Step, Map<Parameter, number>>();

  /** What turns m and h into a step. */
  function preconditioner(
    parameter: Parameter,
    step: Step,
  ): Record<"floor" | "limit" | "gamma" | "epsilon", number> {
    if (curvature === "none") return { floor: 1, limit: NO_LIMIT, gamma: 1, epsilon: 0 };
    if (!floors.has(step)) floors.set(step, ownFloors(step.objective.model, options));
    const lambda = floors.get(step)!.get(parameter) ?? options.floor, { clip } = options;
    return {
      floor: clip === "floor" ? lambda : 0,
      limit: clip === "update" ? lambda : NO_LIMIT,
      gamma,
      epsilon: guard,
    };
  }

  return {
    statePerValue: factored ? 1 / 32 : perWeight ? 2 : 1,
    update(parameter, gradient, step): void {
      const { state, index, plannedSteps, rate } = step;
      // A gradient that is not divided by example counts as a batch of one.
      const { direction, slopes } = gradient.byExample ?? { direction: gradient, slopes: [1] };
      const refreshes = index % refreshEvery === 0, beta2 = refreshes ? options.beta2 : 1;
      const gain2 = (1 - beta2) * squaredSlope(slopes, curvature);

      const scalarName = `${parameter.name}.curvature`;
      const scalar = curvature === "scalar"
        ? state.values[scalarName] = beta2 * Number(state.values[scalarName] ?? 0) + gain2
        : 0;
      const [weight, m, h] = tf.tidy(() =>
        FlooredStep({
          weight: rate === 0 ? parameter.tensor.clone() : parameter.tensor, // a shared buffer is not written
          first: readMoment(state, parameter, "momentum"),
          second: perWeight ? readMoment(state, parameter, "curvature") : tf.fill(parameter.shape, scalar),
          direction: direction.dense(),
        }, {
          beta1,
          gain1: gradientWeightAt(options, index + 1, plannedSteps) * mean(slopes),
          ...perWeight ? { beta2, gain2 } : { beta2: 1, gain2: 0 },
          ...preconditioner(parameter, step),
          keep: decayFactor(parameter, rate, weightDecay),
          rate,
        })
      );

      // The step has used m and h as they were before compression (Algorithm 3, line 20).
      if (rate !== 0) parameter.assign(weight);
      writeMoment(state, parameter, "momentum", m, factored);
      if (perWeight && refreshes) writeMoment(state, parameter, "curvature", h, factored);
    },
  };
}

/** HELENE's step, with m and h kept in full. */
export const helene: Part<Optimizer, HeleneOptions> = part(
  HELENE_OPTIONS,
  (options) => optimizer(options, false),
);

/** HELENE-F's step, with m and h kept as factors. Only one tensor's are ever formed at a time. */
export const heleneFactored: Part<Optimizer, HeleneOptions> = part(
  HELENE_OPTIONS,
  (options) => optimizer(options, true),
);
