/** Losses with known gradients, on which ZOSA's claims are measured. */
import { dot, multiply, norm } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import { normals } from "../shared/draws.ts";

export type Loss = (point: Float64Array) => number;

/** A loss, a point, and the gradient there. */
export interface Spot {
  loss: Loss;
  point: Float64Array;
  gradient: Float64Array;
}

/** ½θᵀHθ for a random positive H, with tr H and O_H = Σ_(j≠k) H_jk². */
export function randomQuadratic(d: number, random: Random): Spot & { trace: number; offDiagonal: number } {
  const rows = Array.from({ length: d }, () => normals(d, random, d ** -0.5)), point = normals(d, random);
  const hessian = Float64Array.from(rows.flatMap((a) => rows.map((b) => dot(a, b))));
  const diagonal = Float64Array.from(rows, (row) => dot(row, row));
  return {
    loss: (x) => dot(x, multiply(hessian, x, d)) / 2,
    point,
    gradient: multiply(hessian, point, d),
    trace: sum(diagonal),
    offDiagonal: dot(hessian, hessian) - dot(diagonal, diagonal),
  };
}

/** Σ softplus(Aθ), whose derivatives of every order are bounded. */
export function randomSoftplus(d: number, random: Random): Spot {
  const matrix = normals(d * d, random, d ** -0.5), point = normals(d, random);
  return {
    loss: (x) => sum(multiply(matrix, x, d), (z) => Math.log1p(Math.exp(z))),
    point,
    gradient: multiply(multiply(matrix, point, d).map((z) => 1 / (1 + Math.exp(-z))), matrix, d),
  };
}

/** ½‖θ‖² where every entry of θ is 1/√d, so that ‖∇L‖ = 1. */
export function bowl(d: number): Spot {
  const point = new Float64Array(d).fill(d ** -0.5);
  return { loss: (x) => dot(x, x) / 2, point, gradient: point };
}

export function unit(vector: Float64Array): Float64Array {
  const length = norm(vector);
  return vector.map((value) => value / length);
}
