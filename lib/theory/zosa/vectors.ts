/** ZOSA's rule on float64 vectors, where rounding hides no remainder and a draw costs microseconds. */
import { noiseAt, stream } from "../../gpu/noise.ts";
import { planMove, readProbes, type ZosaOptions } from "../../methods/zosa/rule.ts";
import type { Lab } from "../claim.ts";
import type { Loss, Spot } from "./landscapes.ts";

/** Gives the next probe vector, of `d` entries. */
export type Probes = (d: number) => Float64Array;

/** Algorithm 1 with the paper's probe size and no ascent. */
export function settings(overrides: Partial<ZosaOptions>): ZosaOptions {
  const paper = { directions: 8, epsilon: 1e-3, rho: 0, scaling: true, excludeBase: false };
  return { ...paper, subtractAscent: false, ...overrides };
}

/** Fresh vectors from the noise that training uses. */
export function probesFrom(
  lab: Lab,
  purpose: string,
  kind: "rademacher" | "gaussian" = "rademacher",
): Probes {
  const source = stream(lab.seed, purpose, kind);
  let drawn = 0;
  return (d) => {
    const vector = new Float64Array(d);
    for (let j = 0; j < d; j++) vector[j] = noiseAt(source, drawn++);
    return vector;
  };
}

/** base + scale · Σ weights[i]·vectors[i] */
export function combine(
  base: Float64Array,
  scale: number,
  weights: readonly number[],
  vectors: readonly Float64Array[],
): Float64Array {
  const sum = base.slice();
  weights.forEach((weight, i) => {
    const vector = vectors[i], factor = scale * weight;
    for (let j = 0; j < sum.length; j++) sum[j] += factor * vector[j];
  });
  return sum;
}

/** l₀, l₁, …, l_m */
export function lossesAround(
  loss: Loss,
  centre: Float64Array,
  vectors: readonly Float64Array[],
  epsilon: number,
): number[] {
  const probed = new Float64Array(centre.length), losses = [loss(centre)];
  for (const vector of vectors) {
    for (let j = 0; j < probed.length; j++) probed[j] = centre[j] + epsilon * vector[j];
    losses.push(loss(probed));
  }
  return losses;
}

export function draw(probes: Probes, count: number, d: number): Float64Array[] {
  return Array.from({ length: count }, () => probes(d));
}

/** ĝ and σ from these vectors. As in the paper's Properties, σ leaves out l₀ unless told otherwise. */
export function estimateAt(
  { loss, point }: Pick<Spot, "loss" | "point">,
  vectors: readonly Float64Array[],
  epsilon: number,
  excludeBase = true,
): { estimate: Float64Array; sigma: number } {
  const { weights, sigma } = readProbes(lossesAround(loss, point, vectors, epsilon), {
    epsilon,
    excludeBase,
  });
  return { estimate: combine(new Float64Array(point.length), 1, weights, vectors), sigma };
}

/** All 2^d vectors whose entries are `high` or `low`. */
export function everyVector(d: number, high = 1, low = -1): Float64Array[] {
  const vector = (bits: number): Float64Array =>
    new Float64Array(d).map((_, j) => bits >> j & 1 ? high : low);
  return Array.from({ length: 2 ** d }, (_, bits) => vector(bits));
}

/** One step from `point`: where the ascent went, and where the step ends. */
export async function stepFrom(
  loss: Loss,
  point: Float64Array,
  rate: number,
  options: ZosaOptions,
  probes: Probes,
): Promise<{ top: Float64Array; next: Float64Array }> {
  let top = point, vectors: Float64Array[] = [];
  const { descent } = await planMove((ascent) => {
    if (ascent) top = combine(point, 1, ascent, vectors);
    vectors = draw(probes, options.directions, point.length);
    return lossesAround(loss, top, vectors, options.epsilon);
  }, options);
  return { top, next: combine(point, -rate, descent, vectors) };
}

/** One run of ZOSA. */
export interface Walk {
  loss: Loss;
  start: Float64Array;
  steps: number;
  rate: number;
  options: ZosaOptions;
  /** Averaged over θ₁, …, θ_T. */
  watch?: Loss;
}

/** Where a run ends, and the mean of what it watched. */
export async function walk(
  { loss, start, steps, rate, options, watch }: Walk,
  probes: Probes,
  lab: Lab,
): Promise<{ end: Float64Array; mean: number }> {
  let point = start, sum = 0;
  for (let step = 0; step < steps; step++) {
    if (step % 16 === 0) await lab.pause();
    sum += watch?.(point) ?? 0;
    point = (await stepFrom(loss, point, rate, options, probes)).next;
  }
  return { end: point, mean: sum / steps };
}
