/** Depth-2 updates in float64, in the paper's orientation: W⁰ is d₁ × d₂, inputs by outputs. */
import { Matrix, SingularValueDecomposition } from "ml-matrix";
import { multiply, squaredDistance, transpose } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { normals } from "../shared/draws.ts";

/** An activation, and its slope. */
export interface Curve {
  at(x: number): number;
  slope(x: number): number;
}

export const RELU: Curve = { at: (x) => Math.max(x, 0), slope: (x) => +(x > 0) };
export const SINE: Curve = {
  at: (x) => Math.sin(2 * Math.PI * x),
  slope: (x) => 2 * Math.PI * Math.cos(2 * Math.PI * x),
};

export function gaussian(rows: number, columns: number, random: Random): Matrix {
  return Matrix.from1DArray(rows, columns, normals(rows * columns, random));
}

/** σ(W⁰Θ₁)Θ₂ */
export function neatUpdate(weight: Matrix, first: Matrix, last: Matrix, { at }: Curve): Matrix {
  return new Matrix(weight.mmul(first).to2DArray().map((row) => row.map(at))).mmul(last);
}

/** The factors of the matrix of this rank that is nearest to `target`, which is LoRA's exact optimum. */
export function bestLora(target: Matrix, rank: number): { a: Matrix; b: Matrix } {
  const { rightSingularVectors: right } = new SingularValueDecomposition(target, { autoTranspose: true });
  const leading = right.subMatrix(0, right.rows - 1, 0, rank - 1);
  return { a: target.mmul(leading), b: leading.transpose() };
}

/** The least ‖σ(W⁰Θ₁)Θ₂ − T‖² that Adam finds from several starts. The infimum can only be lower. */
export function searchNeat(
  problem: { weight: Matrix; target: Matrix; width: number; curve?: Curve },
  random: Random,
  { starts = 12, steps = 300 } = {},
): number {
  const { width, curve = RELU, weight: { rows, columns } } = problem;
  const [weight, target] = [problem.weight, problem.target].map((m) => Float64Array.from(m.to1DArray()));
  const weightT = transpose(weight, rows), size = columns * width;
  let least = Infinity;
  for (let start = 0; start < starts; start++) {
    const values = normals(2 * size, random, 0.3);
    const first = values.subarray(0, size), last = values.subarray(size);
    const mean = new Float64Array(2 * size), square = new Float64Array(2 * size);
    for (let step = 1; step <= steps; step++) {
      const inner = multiply(weight, first, columns), hidden = inner.map(curve.at);
      const update = multiply(hidden, last, width), miss = update.map((value, i) => value - target[i]);
      least = Math.min(least, squaredDistance(update, target));
      const back = multiply(miss, transpose(last, width), columns).map((g, i) => g * curve.slope(inner[i]));
      const gradients = [multiply(weightT, back, rows), multiply(transpose(hidden, rows), miss, rows)];
      const rate = 0.1 * (1 - step / steps), correction = 1 - 0.99 ** step;
      for (let i = 0; i < 2 * size; i++) {
        const gradient = i < size ? gradients[0][i] : gradients[1][i - size];
        mean[i] += 0.1 * (gradient - mean[i]);
        square[i] += 0.01 * (gradient ** 2 - square[i]);
        values[i] -= rate * mean[i] / (Math.sqrt(square[i] / correction) + 1e-12);
      }
    }
  }
  return least;
}
