/**
 * "Prior-Driven Zeroth-Order Optimization for Scalable and Memory-Efficient LLM Fine-Tuning": score M seeded
 * directions by their loss, then take MeZO's step along the best one, or along the mean of the good ones minus the
 * mean of the bad ones. That vector is held as M seeds and weights, and formed one tensor at a time.
 */
import { TunebookError } from "../../base/errors.ts";
import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import {
  denseSampler,
  directionSeed,
  estimateAlong,
  type Sampler,
  SUBSPACE,
  type SubspaceOptions,
  subspaceSampler,
  type Term,
} from "../core/directions.ts";
import { type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { checkResolved, shiftedPass } from "../core/probe.ts";

/** The settings of guided ZO. */
export interface GuidedOptions {
  epsilon: number;
  guide: "vector" | "greedy";
  candidates: number;
  split: number;
  keepBest: boolean;
}

const OPTIONS: Options<GuidedOptions> = {
  epsilon: real(1e-3, "The size ε of a probe", { above: 0 }),
  guide: choice(
    ["vector", "greedy"],
    "Follow the guiding vector (M + 2 passes) or the best candidate (M + 1)",
  ),
  candidates: whole(4, "The number M of directions scored in a step", { min: 2, max: 65536 }),
  split: real(0.5, "The share α of them that the guiding vector counts as good", { above: 0, below: 1 }),
  keepBest: flag(false, "Enter the last step's best direction as one of the candidates"),
};

/** ⌊αM⌋, where a product such as 0.29 · 100 that rounding leaves just short still counts as whole. */
function goodCount({ guide, candidates, split }: GuidedOptions): number {
  const count = Math.min(Math.floor(split * candidates + 1e-9), candidates - 1);
  if (count >= 1 || guide === "greedy") return count;
  throw new TunebookError(
    `Cannot form a guiding vector: a "split" of ${split} keeps none of ${candidates} "candidates"; raise either`,
  );
}

function guided(options: GuidedOptions, samplerOf: (step: Step) => Sampler): Estimator {
  const { epsilon, guide, candidates, keepBest } = options, good = goodCount(options);
  return async (step) => {
    const { objective, trainable, state: { values } } = step, sampler = samplerOf(step);
    const probe = (terms: Term[], distance: number): Promise<Float32Array> =>
      objective.losses(shiftedPass(trainable, sampler(terms), distance));

    const ranked: { seed: string; losses: Float32Array }[] = []; // Algorithms 2 and 4
    for (let i = 0; i < candidates; i++) {
      const seed = keepBest && i === 0 && values.bestSeed as string || directionSeed(step, i);
      ranked.push({ seed, losses: await probe([{ seed, weight: 1 }], epsilon) });
    }
    ranked.sort((a, b) => mean(a.losses) - mean(b.losses));

    const [best] = ranked;
    const v = guide === "greedy"
      ? [{ seed: best.seed, weight: 1 }] // Eq. 7
      : ranked.map(({ seed }, place) => ({
        seed,
        weight: place < good ? 1 / good : -1 / (candidates - good),
      })); // Eq. 5
    const plus = guide === "greedy" ? best.losses : await probe(v, epsilon), minus = await probe(v, -epsilon);
    const slope = checkResolved(step, plus, minus) ? (mean(plus) - mean(minus)) / (2 * epsilon) : 0; // Eqs. 6, 8

    const along = sampler(v.map(({ seed, weight }) => ({ seed, weight: weight * slope })));
    const { loss, forEach } = estimateAlong(trainable, along, (mean(plus) + mean(minus)) / 2);
    return {
      loss,
      forEach(sink): void {
        if (keepBest) values.bestSeed = best.seed;
        forEach(sink);
      },
    };
  };
}

/** MeZO-GV and MeZO-Greedy. */
export const guidedZo: Part<Estimator, GuidedOptions> = part(
  OPTIONS,
  (options) => guided(options, () => denseSampler()),
);

/** SubZero-GV and SubZero-Greedy. */
export const guidedSubzero: Part<Estimator, GuidedOptions & SubspaceOptions> = part(
  { ...OPTIONS, ...SUBSPACE },
  (options) => guided(options, (step) => subspaceSampler(step, options)),
);
