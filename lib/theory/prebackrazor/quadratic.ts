/** Both sides of Theorem 1 on a quadratic, exactly: E[θθᵀ] obeys a linear recursion. */
import { dot, multiply, singularValues, transpose, type Values } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import { normals } from "../shared/draws.ts";

/** SGD on some coordinates of L = ½‖Xθ‖², with independent noise in each coordinate of the gradient. */
export interface Descent {
  /** XᵀX */
  hessian: Values;
  start: Values;
  p: Values;
  rate: number;
  steps: number;
  noise: number;
  rescale: boolean;
}

/** How the theorem is read. */
export interface Reading {
  /** The joint constant, which is the Hessian's norm, or the largest of the coordinates' own. */
  smoothness: "joint" | "separate";
  /** The gradient in the last term. */
  gradient: "sampled" | "full";
}

/** The reading under which it is true. */
export const SOUND: Reading = { smoothness: "joint", gradient: "sampled" };

/** The mean over the steps of E[g_d²], for each coordinate. */
function meanSquares({ hessian, start, p, rate, steps, noise, rescale }: Descent): Float64Array {
  const size = p.length, mean = new Float64Array(size);
  // The first two moments of the factor on coordinate d of the gradient.
  const first = Float64Array.from(p, (p) => rescale ? 1 : p),
    second = Float64Array.from(p, (p) => rescale ? 1 / p : p);
  const moment = multiply(start, start, 1); // E[θθᵀ]
  for (let step = 0; step < steps; step++) {
    const cross = multiply(hessian, moment, size), square = multiply(cross, hessian, size); // E[gθᵀ], E[ggᵀ]
    for (let i = 0; i < size; i++) {
      mean[i] += square[i * size + i] / steps;
      for (let j = 0; j <= i; j++) {
        const at = i * size + j, mirror = j * size + i;
        const spread = i === j ? second[i] * (square[at] + noise ** 2) : first[i] * first[j] * square[at];
        moment[at] += rate ** 2 * spread - rate * (first[i] * cross[at] + first[j] * cross[mirror]);
        moment[mirror] = moment[at];
      }
    }
  }
  return mean;
}

/** The left side of Eq. 10, and its right side under any reading. */
export function sides(descent: Descent): { left: number; right(reading?: Reading): number } {
  const { hessian, start, p, rate, steps, noise } = descent, size = p.length, squares = meanSquares(descent);
  return {
    left: sum(squares),
    right({ smoothness, gradient } = SOUND): number {
      const constant = smoothness === "joint"
        ? singularValues(hessian, size)[0]
        : Math.max(...squares.map((_, d) => hessian[d * size + d]));
      const added = gradient === "sampled" ? noise ** 2 : 0;
      const variance = sum(squares, (square, d) => (square + added) / p[d]);
      return dot(start, multiply(hessian, start, size)) / 2 / (rate * steps) + constant * rate / 2 * variance;
    },
  };
}

/** A Gaussian X and start, p between `least` and 1, and α = min p/(2S). */
export function randomDescent(
  size: number,
  steps: number,
  random: Random,
  least = 0.1,
): Descent & { x: Float32Array } {
  const x = Float32Array.from(normals(size * size, random, size ** -0.5));
  const hessian = multiply(transpose(x, size), x, size);
  const start = Float32Array.from(normals(size, random));
  const p = Float32Array.from({ length: size }, () => least + (1 - least) * random.uniform());
  const rate = Math.min(...p) / (2 * singularValues(hessian, size)[0]);
  return { x, hessian, start, p, rate, steps, noise: 0, rescale: true };
}

/** L = θ²/2 from θ = 1. */
export function parabola(p: number, rate: number, steps: number, noise = 0): Descent {
  const one = Float64Array.of(1);
  return { hessian: one, start: one, p: Float64Array.of(p), rate, steps, noise, rescale: true };
}
