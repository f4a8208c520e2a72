/**
 * "BayesTune: Bayesian Sparse Deep Model Fine-tuning", Algorithm 1. Each weight has a Laplace prior around its
 * pretrained value. Stage 1 samples the scales of those priors, and stage 2 trains the weights with the largest means.
 */
import { descend } from "../core/descent.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { type Optimizer, type Part, part, type Schedule, type Step } from "../core/parts.ts";
import { inStages, reserveMoments, stageCosts } from "../core/sparse/stages.ts";
import { Langevin } from "./langevin.ts";
import { BAYESTUNE_OPTIONS, type BayesTuneOptions } from "./options.ts";

/** The first steps of the burn-in and of the sampling, in a first stage of `total` steps (§5.1). */
export function phases(
  { warmupShare, burnInShare }: Pick<BayesTuneOptions, "warmupShare" | "burnInShare">,
  total: number,
): { burnIn: number; sampling: number } {
  const burnIn = Math.min(Math.round(warmupShare * total), total - 1);
  return { burnIn, sampling: Math.min(burnIn + Math.round(burnInShare * (total - burnIn)), total - 1) };
}

/** BayesTune. */
export const bayestune: Part<Schedule, BayesTuneOptions> = part(
  BAYESTUNE_OPTIONS,
  (options) => (context) => {
    const { estimate, optimizer, state } = context, chain = new Langevin(options, optimizer, state);

    const search = (step: Step, total: number): Promise<number> => {
      for (const parameter of step.trainable.filter(({ role }) => role !== "head")) {
        chain.scale(parameter);
        chain.mean(parameter);
        reserveMoments(context, `${parameter.name}.scale`, [parameter.size]);
      }
      const { burnIn, sampling } = phases(options, total);
      const earlier = (step.index - sampling) / options.thinning;
      const isSample = earlier >= 0 && Number.isInteger(earlier);
      const sampler: Optimizer = {
        ...optimizer,
        update(parameter, gradient): void {
          chain.move(parameter, gradient, step, step.index - burnIn);
          if (isSample && parameter.role !== "head") chain.collect(parameter, earlier);
        },
      };
      return descend(step, estimate, step.index < burnIn ? optimizer : sampler);
    };

    return inStages(context, options, {
      training: { ...options, step: search },
      scores: () => Promise.resolve({ of: (parameter) => chain.mean(parameter).clone() }),
    });
  },
);

/** The first stage: θ̄, λ, λ̂ and the moments of λ, and the gradient of one tensor's λ at a time. */
export const BAYESTUNE_COSTS: Costs<BayesTuneOptions> = {
  schedule: (options, trained, workload) => ({
    ...stageCosts(options, trained, workload, "beta2" in options ? 4 : 2),
    stepBytes: 4 * trained.reduce((most, shape) => Math.max(most, valuesIn([shape])), 0),
  }),
};
