/** HELENE's settings. The defaults are Algorithm 1; the other choices are its ablations and other readings. */
import { choice, type Options, real, whole } from "../../base/options.ts";
import { WEIGHT_DECAY } from "../baselines/optimizers.ts";

/** The paper writes ε for the probe, the guard and the weight decay; here they are three options. */
export interface HeleneOptions {
  beta1: number;
  beta2: number;
  gradientWeight: "annealed" | "steep" | "one" | "average";
  annealSteps: number;
  curvature: "mean" | "sum" | "batch" | "scalar" | "none";
  refreshEvery: number;
  clip: "floor" | "update" | "none";
  floor: number;
  normFloor: number;
  qkvFloor: number;
  gamma: number;
  guard: number;
  weightDecay: number;
}

/** The options of both forms. */
export const HELENE_OPTIONS: Options<HeleneOptions> = {
  beta1: real(0.9, "The decay β1 of the momentum m", { min: 0, below: 1 }),
  beta2: real(0.999, "The decay β2 of the curvature h", { min: 0, below: 1 }),
  gradientWeight: choice(
    ["annealed", "steep", "one", "average"],
    "The weight α of a new gradient in m: falling from 1 towards β1 (Eq. 2), from 1 to about 1 − β1, 1, or 1 − β1",
  ),
  annealSteps: whole(0, "The time constant T of that fall, or 0 for the planned steps", { min: 0 }),
  curvature: choice(
    ["mean", "sum", "batch", "scalar", "none"],
    "What h averages: the mean (§3.4) or sum (Algorithm 2) of the examples' squared gradients, the square of " +
      "the batch's, or one number for all weights, the mean squared slope. With none, the step is η·m",
  ),
  refreshEvery: whole(5, "The steps k from one update of h to the next", { min: 1 }),
  clip: choice(
    ["floor", "update", "none"],
    "What λ bounds: h from below (Algorithm 1), each entry of m/γh from above (Lemma 10, and Sophia), or nothing",
  ),
  floor: real(1, "The threshold λ of most layers", { above: 0 }),
  normFloor: real(2, "The λ of normalisation layers, or 0 for the same as the others", { min: 0 }),
  qkvFloor: real(0, "The λ of query, key and value layers, or 0 for the same as the others", { min: 0 }),
  gamma: real(1, "The factor γ on the curvature", { above: 0 }),
  guard: real(1e-8, "Added to the denominator", { min: 1e-30 }),
  weightDecay: WEIGHT_DECAY,
};

/** Whether h has an entry for each weight. */
export function keepsCurvature({ curvature }: HeleneOptions): boolean {
  return curvature !== "scalar" && curvature !== "none";
}
