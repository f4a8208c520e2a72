/** Draws of an estimator against the true gradient, beside what theory predicts from the bases that it really used. */
import { dot } from "../../base/algebra.ts";
import { Sample } from "../../base/statistics.ts";
import type { Estimator } from "../../methods/core/parts.ts";
import type { Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import type { Problem } from "../shared/problem.ts";
import { drawOnce, reach } from "./instances.ts";
import { beta } from "./paper.ts";

/** One estimate of the whole gradient g. */
export interface Alignment {
  cosine: number;
  /** ‖ĝ − g‖² / ‖g‖² */
  error: number;
  /** D */
  dimension: number;
  /** ρ, the share of g's length that lies where the noise does. */
  share: number;
  /** β_D·ρ */
  predicted: number;
}

/** Compares one estimate with `gradients`, over all the trained parameters together. */
export async function alignment(
  problem: Problem,
  gradients: readonly Float32Array[],
  estimator: Estimator,
  seed: number,
): Promise<Alignment> {
  let inner = 0, estimated = 0, total = 0, seen = 0, dimension = 0;
  (await drawOnce(problem, estimator, seed)).forEach(({ estimate, basis }, i) => {
    const reached = reach(problem.trainable[i], gradients[i], basis);
    inner += dot(estimate, gradients[i]);
    estimated += dot(estimate, estimate);
    total += dot(gradients[i], gradients[i]);
    seen += reached.energy;
    dimension += reached.dimension;
  });
  const share = Math.sqrt(seen / total);
  return {
    cosine: estimated === 0 ? 0 : inner / Math.sqrt(estimated * total),
    error: (estimated - 2 * inner + total) / total,
    dimension,
    share,
    predicted: beta(dimension) * share,
  };
}

/** Many estimates. It returns a function that gives the sample of any quantity of them. */
export async function alignments(
  problem: Problem,
  estimator: Estimator,
  draws: number,
  lab: Lab,
): Promise<(quantity: (draw: Alignment) => number) => Sample> {
  const gradients = await problem.gradient();
  const all = await Array.fromAsync(
    lab.measured(draws, (seed) => alignment(problem, gradients, estimator, seed)),
  );
  return (quantity) => new Sample(all.map(quantity));
}

/** The cosines of an estimator's draws, and the mean of β·ρ. */
export async function cosines(
  ...call: Parameters<typeof alignments>
): Promise<{ sample: Sample; predicted: number }> {
  const of = await alignments(...call);
  return { sample: of(({ cosine }) => cosine), predicted: of(({ predicted }) => predicted).mean };
}

/** A sample's mean on a chart. Without a prediction it is a control. */
export function point(series: string, x: number, sample: Sample, predicted?: number): ChartPoint {
  const role = predicted === undefined ? { control: true } : { predicted };
  return { series, x, measured: sample.mean, error: sample.tolerance(), ...role };
}
