/**
 * A bilevel problem that is not quadratic, in float64: the lower loss is ¼‖s‖² + Σ log cosh(s − Wθ), and the upper
 * loss ½‖p − a‖² + ½‖θ − b‖².
 */
import { Matrix, solve } from "ml-matrix";
import { dot, multiply, norm } from "../../base/algebra.ts";
import { sum } from "../../base/statistics.ts";
import type { Point } from "./nested.ts";

/** [3, 4] */
export const W: Float64Array = Float64Array.of(0.6, -0.3, 0.2, 0.4, 0.1, 0.7, -0.5, 0.2, -0.4, 0.2, 0.6, 0.3);
export const A: Float64Array = Float64Array.of(1, -0.5, 0.8);
export const B: Float64Array = Float64Array.of(-0.3, 0.6, 0.2, -0.7);

/** The lower loss's modulus m of strong convexity in s. */
export const MODULUS = 0.5;

/** log cosh x, without overflow. */
export function logCosh(x: number): number {
  return Math.abs(x) + Math.log1p(Math.exp(-2 * Math.abs(x))) - Math.LN2;
}

const shiftOf = (theta: Float64Array): Float64Array => multiply(W, theta, B.length);

/** Wᵀv */
const pulledBack = (v: Float64Array): Float64Array => multiply(v, W, A.length);

/** The x with slope·x + tanh(x − shift) = target. For a slope of ½ or more each round halves the error. */
function root(slope: number, shift: number, target: number): number {
  let x = 0;
  for (let round = 0; round < 55; round++) x -= (slope * x + Math.tanh(x - shift) - target) / (slope + 0.5);
  return x;
}

export function lowerLoss(theta: Float64Array, s: Float64Array): number {
  return dot(s, s) / 4 + sum(shiftOf(theta), (shift, i) => logCosh(s[i] - shift));
}

/** p*(θ) */
export function bestAdapter(theta: Float64Array): Float64Array {
  return shiftOf(theta).map((shift) => root(MODULUS, shift, 0));
}

/** ∇Φ for Φ(θ) = F(θ, p*(θ)), by implicit differentiation. */
export function hypergradient(theta: Float64Array): Float64Array {
  const best = bestAdapter(theta);
  const through = shiftOf(theta).map((shift, i) => {
    const curvature = Math.cosh(best[i] - shift) ** -2;
    return (best[i] - A[i]) * curvature / (MODULUS + curvature);
  });
  return pulledBack(through).map((value, j) => value + theta[j] - B[j]);
}

/** How G is put together. `sign` is that of the term in s within ∇_θ G: Eq. 5 has −1, and Eq. 6 prints +1. */
export interface Penalty {
  lambda: number;
  sign: 1 | -1;
}

/** The point where ∇G equals `residual`, and by how much the solver missed it. */
export function stationaryPoint({ lambda, sign }: Penalty, residual: Point): Point & { missed: number } {
  // For a given θ the equations in p and s are solved one coordinate at a time, which leaves four unknowns.
  const at = (theta: Float64Array): Point & { excess: Float64Array } => {
    const shifts = shiftOf(theta);
    const p = shifts.map((shift, i) => root(MODULUS + 1 / lambda, shift, (A[i] + residual.p[i]) / lambda));
    const s = shifts.map((shift, i) => root(MODULUS, shift, -residual.s[i] / lambda));
    const pull = pulledBack(
      shifts.map((shift, i) => Math.tanh(p[i] - shift) + sign * Math.tanh(s[i] - shift)),
    );
    return { theta, p, s, excess: theta.map((x, j) => x - B[j] - lambda * pull[j] - residual.theta[j]) };
  };
  let point = at(new Float64Array(B.length));
  for (let round = 0; round < 20 && norm(point.excess) > 1e-10; round++) {
    const { theta, excess } = point, h = 1e-6;
    const columns = Array.from(
      theta,
      (_, j) => Array.from(at(theta.with(j, theta[j] + h)).excess, (moved, i) => (moved - excess[i]) / h),
    );
    const newton = solve(new Matrix(columns).transpose(), Matrix.columnVector([...excess])).to1DArray();
    point = at(theta.map((x, j) => x - newton[j]));
  }
  return { theta: point.theta, p: point.p, s: point.s, missed: norm(point.excess) };
}
