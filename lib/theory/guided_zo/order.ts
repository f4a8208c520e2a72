/** The exact laws of the largest among k standard normals, in float64. */
import { Sample } from "../../base/statistics.ts";
import type { Lab } from "../claim.ts";
import { logChiSquareTail } from "../mezo/chi_square.ts";
import { normals } from "../shared/draws.ts";

/** ln Φ(y), accurate in both tails. */
export function logNormalCdf(y: number): number {
  const logTail = logChiSquareTail(1, y * y) - Math.LN2;
  return y < 0 ? logTail : Math.log1p(-Math.exp(logTail));
}

/** E f(Y) for the largest Y of k, whose density is k·Φ^(k−1)·φ, by the midpoint rule. It suits k up to 10¹⁰⁰. */
export function meanOfLargest(k: number, f: (y: number) => number): number {
  const width = 0.01;
  let sum = 0;
  for (let y = -8 + width / 2; y < 26; y += width) {
    sum += f(y) * Math.exp(Math.log(k) + (k - 1) * logNormalCdf(y) - y * y / 2);
  }
  return sum * width / Math.sqrt(2 * Math.PI);
}

/** E χ_k, by E χ_k · E χ_(k+1) = k. */
export function meanChi(k: number): number {
  let mean = Math.sqrt(2 / Math.PI);
  for (let j = 1; j < k; j++) mean = j / mean;
  return mean;
}

/** √(d − 1)·E[1/χ_(d−1)], the factor just above 1 that a finite d puts on R. */
export function finiteFactor(dimensions: number): number {
  return Math.sqrt(dimensions - 1) / meanChi(dimensions - 2);
}

/** The next term in (E Y²)/(2 ln k) for the largest Y: how far from 1 the leading order may still be. */
export function nextOrder(k: number): number {
  return Math.log(4 * Math.PI * Math.log(k)) / (2 * Math.log(k));
}

/** Δ, the mean of the s largest of k standard normals minus that of the s smallest, and Δ², for each s. */
export async function groupGaps(
  k: number,
  sizes: number[],
  draws: number,
  lab: Lab,
): Promise<{ s: number; gap: Sample; square: Sample }[]> {
  const random = lab.random("order", k),
    results = sizes.map((s) => ({ s, gap: new Sample(), square: new Sample() }));
  for (let draw = 0; draw < draws; draw++) {
    await lab.pause();
    const sorted = normals(k, random).sort();
    for (const { s, gap, square } of results) {
      let sum = 0;
      for (let i = 0; i < s; i++) sum += sorted[k - 1 - i] - sorted[i];
      gap.add(sum / s);
      square.add((sum / s) ** 2);
    }
  }
  return results;
}
