/**
 * MeZO, from "Fine-Tuning Language Models with Just Forward Passes": two losses along one seeded direction give
 * ĝ = z·(L(θ + εz) − L(θ − εz)) / 2ε (Definition 1). The paper moves the weights there and back; here they are
 * shifted as they are read, so rounding never makes them drift. Several directions share one batch, as in the
 * paper's lemmas and code. `centralDifference` is Algorithm 1; the rest of this file is its variants.
 */
import { TunebookError } from "../../base/errors.ts";
import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { Pass } from "../../models/site.ts";
import {
  denseSampler,
  directionSeed,
  estimateAlong,
  type Sampler,
  sphereFactor,
  SUBSPACE,
  type SubspaceOptions,
  subspaceSampler,
  type Term,
} from "../core/directions.ts";
import type { Objective } from "../core/objective.ts";
import { type Estimate, type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { checkResolved, type Direction, shiftedPass } from "../core/probe.ts";
import { type ScaleOptions, tensorScales } from "./scales.ts";

/** MeZO's settings. */
export interface MezoOptions extends ScaleOptions {
  directions: number;
  directionSchedule: "constant" | "linear";
  difference: "central" | "forward" | "one-point";
  distribution: "gaussian" | "rademacher" | "sphere";
  slope: "value" | "sign";
  unbiased: boolean;
  microBatch: number;
  trajectory: boolean;
}

const OPTIONS: Options<MezoOptions> = {
  epsilon: real(1e-3, "The size ε of a probe", { above: 0 }),
  directions: whole(1, "The number n of directions averaged in a step", { min: 1, max: 65536 }),
  directionSchedule: choice(["constant", "linear"], "Keep n, or raise it from 1, and the rate in proportion"),
  difference: choice(
    ["central", "forward", "one-point"],
    "Compare a probe with its opposite (2n passes), the unmoved weights (n + 1) or the probe before it (n)",
  ),
  distribution: choice(["gaussian", "rademacher", "sphere"], "The noise: normal, ±1, or of length √d"),
  slope: choice(["value", "sign"], "Weight a direction by its slope c, or by the sign of c"),
  rescale: choice(["none", "weights", "gradients"], "Divide each tensor's probe by this norm w"),
  rescaleSteps: whole(100, "The steps between measurements of those norms", { min: 1 }),
  unbiased: flag(true, "With rescale, step along w·z, whose mean is g, and not along z, whose mean is g/w"),
  microBatch: whole(0, "The most examples in one forward pass; 0 for the whole batch", { min: 0 }),
  trajectory: flag(
    false,
    "Keep each step's seeds and slopes, from which run.replay() rebuilds any step without data",
  ),
};

/** Each example's loss under a pass, taken `size` examples at a time. */
function inPieces(objective: Objective, size: number): (pass: Pass) => Promise<Float32Array> {
  const pieces = objective.pieces(size);
  if (pieces.length === 1) return (pass) => objective.losses(pass);
  return async (pass) => {
    const losses = new Float32Array(objective.size);
    for (const [i, piece] of pieces.entries()) losses.set(await piece.losses(pass), i * size);
    return losses;
  };
}

/** The number of directions in this step (Appendix A.2). */
function directionCount(
  { index, plannedSteps }: Step,
  { directions, directionSchedule }: MezoOptions,
): number {
  if (directionSchedule === "constant") return directions;
  return Math.min(directions, 1 + Math.floor(directions * index / plannedSteps));
}

/** The directions that a setting of `distribution` stands for, but for the sphere's factor. */
export function samplerFor({ distribution }: Pick<MezoOptions, "distribution">): Sampler {
  return denseSampler(distribution === "sphere" ? "gaussian" : distribution);
}

/** Each example's loss at θ + distance · z. */
type Probe = (distance: number) => Promise<Float32Array>;

/** What one direction's probes found: the projected gradient, and the loss that the step reports. */
interface Difference {
  slope: number;
  loss: number;
}

/** Algorithm 1: the projected gradient (ℓ₊ − ℓ₋) / 2ε. The optimiser's plain step then takes θ ← θ − η·slope·z. */
async function centralDifference(step: Step, at: Probe, epsilon: number): Promise<Difference> {
  const plus = await at(epsilon);
  const minus = await at(-epsilon);
  const slope = checkResolved(step, plus, minus) ? (mean(plus) - mean(minus)) / (2 * epsilon) : 0;
  return { slope, loss: (mean(plus) + mean(minus)) / 2 };
}

/** The cheaper variants: a probe against the unmoved weights or, in Definition 8, against the probe before it. */
async function oneSidedDifference(
  step: Step,
  unmovedLosses: () => Promise<Float32Array>,
  onePoint: boolean,
): Promise<typeof centralDifference> {
  let previous = onePoint ? step.state.values.previousLoss as number | undefined : undefined;
  const unmoved = previous === undefined ? await unmovedLosses() : undefined;
  return async (step, at, epsilon) => {
    const plus = await at(epsilon), resolved = !unmoved || checkResolved(step, plus, unmoved);
    const ahead = mean(plus), behind = previous ?? mean(unmoved!);
    if (onePoint) previous = ahead;
    return { slope: resolved ? (ahead - behind) / epsilon : 0, loss: onePoint ? ahead : behind };
  };
}

/** Algorithm 2: the mean of n such estimates, each along a direction of its own. */
async function spsa(
  step: Step,
  sampler: Sampler,
  options: MezoOptions,
): Promise<Estimate & { along: Direction }> {
  const { trainable, state: { values } } = step, { epsilon, difference, directions } = options;
  const losses = inPieces(step.objective, options.microBatch), w = await tensorScales(step, options);
  const terms: Term[] = [], readings: number[] = [];
  const measure = difference === "central"
    ? centralDifference
    : await oneSidedDifference(step, () => losses(new Pass()), difference === "one-point");

  for (let i = 0; i < directionCount(step, options); i++) {
    const seed = directionSeed(step, i), z = sampler([{ seed, weight: 1 }]);
    const length = options.distribution === "sphere" ? await sphereFactor(trainable, z) : 1;
    const probe: Direction = (parameter) => z(parameter).times(length / w(parameter));
    const { slope, loss } = await measure(
      step,
      (distance) => losses(shiftedPass(trainable, probe, distance)),
      epsilon,
    );
    // Dividing by the final n while the count still rises scales the rate with the count.
    terms.push({ seed, weight: length * (options.slope === "sign" ? Math.sign(slope) : slope) / directions });
    readings.push(loss);
  }

  const along: Direction = (parameter) =>
    sampler(terms)(parameter).times(options.unbiased ? w(parameter) : 1);
  const { loss, forEach } = estimateAlong(trainable, along, mean(readings));
  return {
    loss,
    along,
    forEach(sink): void {
      if (difference === "one-point") values.previousLoss = readings.at(-1);
      if (options.trajectory) ((values.trajectory ??= []) as Term[][]).push(terms);
      forEach(sink);
    },
  };
}

/** The estimator. */
export const mezo: Part<Estimator, MezoOptions> = part(OPTIONS, (options) => {
  if (options.trajectory && options.rescale !== "none") {
    throw new TunebookError(
      `Cannot keep a "trajectory" with "rescale": it would not hold the norms; drop one`,
    );
  }
  const sampler = samplerFor(options);
  return (step) => spsa(step, sampler, options);
});

const { trajectory: _trajectory, ...UNRECORDED } = OPTIONS;
const { distribution: _distribution, ...GAUSSIAN } = UNRECORDED;

/** The conservative baseline: the best of θ − ηĝ, θ + ηĝ and θ on the batch, for three more passes. */
export const conservativeMezo: Part<Estimator, Omit<MezoOptions, "trajectory">> = part(
  UNRECORDED,
  (options) => async (step) => {
    const { objective, trainable, rate } = step, losses = inPieces(objective, options.microBatch);
    const { along, forEach } = await spsa(step, samplerFor(options), { ...options, trajectory: false });
    const loss = mean(await losses(new Pass()));
    let best = { factor: 0, loss };
    for (const factor of [1, -1]) {
      const moved = mean(await losses(shiftedPass(trainable, along, -rate * factor)));
      if (moved < best.loss) best = { factor, loss: moved };
    }
    return { loss, forEach: (sink) => forEach((parameter, g) => sink(parameter, g.times(best.factor))) };
  },
);

/** MeZO within SubZero's random subspaces. */
export const subzero: Part<Estimator, Omit<MezoOptions, "trajectory" | "distribution"> & SubspaceOptions> =
  part(
    { ...GAUSSIAN, ...SUBSPACE },
    (options) => (step) =>
      spsa(step, subspaceSampler(step, options), { ...options, distribution: "gaussian", trajectory: false }),
  );
