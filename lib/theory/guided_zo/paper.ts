/** What guided ZO's claims share: the setting of its §5, where ‖g‖ = 1 and the probe is small. */
import { dot, type Values } from "../../base/algebra.ts";
import { type Option, whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { type Estimator, make } from "../../methods/core/parts.ts";
import { guidedZo } from "../../methods/guided_zo/estimator.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import type { Lab } from "../claim.ts";
import { Surface } from "../shared/surface.ts";

export const PAPER = {
  title: "Prior-Driven Zeroth-Order Optimization for Scalable and Memory-Efficient LLM Fine-Tuning",
  version:
    "the anonymous EMNLP submission; the later arXiv 2601.04710 announces other theory, and was not read",
} as const;

export const SETTING =
  "The directions are Gaussian, ‖g‖ = 1, and the probe is so small that the loss is linear.";

export const DIMENSIONS: Option<number> = whole(256, "The dimensions d", { min: 32, max: 65536 });

/** The size of a probe in these claims. */
export const EPSILON = 1e-3;

/** The estimators that §5 compares, each from k directions. */
export const ESTIMATORS: Record<"average" | "greedy" | "vector", (k: number) => Estimator> = {
  average: (directions) => make(mezo, { epsilon: EPSILON, directions, difference: "forward" }),
  greedy: (candidates) => make(guidedZo, { epsilon: EPSILON, candidates, guide: "greedy" }),
  vector: (candidates) => make(guidedZo, { epsilon: EPSILON, candidates }),
};

/** How an estimator's draws V lie to the gradient g. */
export interface Alignment {
  /** R = √(d − 1)·‖V∥‖/‖V⊥‖ */
  ratio: Sample;
  /** ρ₂ = ‖V∥‖/‖g‖ */
  along: Sample;
  /** ‖V⊥‖² */
  across: Sample;
  cosine: Sample;
  /** For each draw, the loss at each of its probes. */
  probes: number[][];
}

/** Draws estimates on a linear loss. The first `scrambled` losses of each draw are replaced by random numbers. */
export async function alignment(
  estimator: Estimator,
  { dimensions, draws, scrambled = 0 }: { dimensions: number; draws: number; scrambled?: number },
  lab: Lab,
): Promise<Alignment> {
  const g = new Float64Array(dimensions).fill(dimensions ** -0.5), random = lab.random("scrambled");
  const [ratio, along, across, cosine] = Array.from({ length: 4 }, () => new Sample()),
    probes: number[][] = [];
  using surface = new Surface(new Float32Array(dimensions));
  for await (const seed of lab.draws(draws)) {
    const losses: number[] = [];
    const loss = (x: Values): number => {
      losses.push(losses.length < scrambled ? random.uniform() : dot(g, x));
      return losses.at(-1)!;
    };
    const v = await surface.estimate(estimator, loss, seed), parallel = dot(v, g), square = dot(v, v);
    ratio.add(parallel * Math.sqrt((dimensions - 1) / (square - parallel ** 2)));
    along.add(parallel);
    across.add(square - parallel ** 2);
    cosine.add(parallel / Math.sqrt(square));
    probes.push(losses);
  }
  return { ratio, along, across, cosine, probes };
}

/** 4, the largest even number up to `most`, and an even one halfway. */
export function candidateCounts(most: number): number[] {
  const top = 2 * Math.floor(most / 2);
  return [...new Set([4, 2 * Math.round((4 + top) / 4), top])];
}
