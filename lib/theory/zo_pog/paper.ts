/** What ZO-PoG's claims share. */
import type { Random } from "../../base/random.ts";
import { Sample, sum } from "../../base/statistics.ts";
import type { Turn } from "../../methods/zo_pog/search.ts";
import { offsetGradient, type ZoPogOptions } from "../../methods/zo_pog/zo_pog.ts";
import { logSlope } from "../shared/checks.ts";

export const PAPER = {
  title: "Collaborative Discrete-Continuous Black-Box Prompt Learning for Language Models",
  version: "ICLR 2025",
} as const;

/** The relative error allowed to what is computed exactly in float64. */
export const EXACT = 1e-9;

/** One example's loss at z. */
export type Loss = (z: Float64Array) => number;

/** ½·Σ x·|x|: its gradient |x| is 1-Lipschitz, and it has no second derivative at 0. */
export const kinked: Loss = (x) => sum(x, (value) => value * Math.abs(value) / 2);

/** One estimate of the gradient in z of a batch's mean loss, by the code that trains. */
export function estimateAt(
  batch: readonly Loss[],
  z: Float64Array,
  random: Random,
  options: Partial<Pick<ZoPogOptions, "epsilon" | "probes" | "difference">> = {},
): Promise<Float64Array> {
  const ask: Turn["ask"] = (probes) =>
    Promise.resolve(probes.map(({ points }) => batch.map((loss, b) => loss(points![b % points!.length]))));
  return offsetGradient(z, [undefined], {
    epsilon: 0.1,
    probes: "example",
    difference: "central",
    ...options,
  }, {
    ask,
    random,
    separate: batch.length,
  });
}

/** The least-squares slope of log y against log x. */
export function slopeOf(xs: readonly number[], ys: readonly number[]): number {
  return logSlope(xs.map((x, i) => ({ x, sample: new Sample([ys[i]]) }))).slope;
}
