/** The exact posterior mean of a scale given its weight's shift: E[λ | δ] = √(a/β)·K_α(z)/K_{α−1}(z). */
import type { LogTable } from "../../gpu/ops/laplace.ts";

/** ln(eᶻ·K_ν(z)) from K_ν(z) = ½∫ exp(νt − z·cosh t) dt, on which the trapezoid rule converges geometrically. */
function logBessel(order: number, z: number): number {
  const exponent = (t: number): number => order * t - 2 * z * Math.sinh(t / 2) ** 2;
  const peak = Math.asinh(order / z), top = exponent(peak), step = 0.2 / Math.sqrt(1 + Math.hypot(order, z));
  let sum = 1;
  for (const side of [-step, step]) {
    for (let i = 1, term = 1; term > 1e-18; i++) sum += term = Math.exp(exponent(peak + i * side) - top);
  }
  return top + Math.log(sum * step / 2);
}

/** E[λ | δ] for a = |δ| > 0, where z = 2√(βa). */
export function conditionalScale(a: number, alpha: number, beta: number): number {
  const z = 2 * Math.sqrt(beta * a);
  return Math.sqrt(a / beta) * Math.exp(logBessel(alpha, z) - logBessel(alpha - 1, z));
}

/** The same for a from 10⁻¹² to 10³, at knots so close that a straight line between two is right to 0.02%. */
export function conditionalTable(alpha: number, beta: number): LogTable {
  const start = Math.log(1e-12), step = 1 / 32, length = Math.ceil(Math.log(1e15) / step) + 1;
  const at = (i: number): number => conditionalScale(Math.exp(start + i * step), alpha, beta);
  return { start, step, values: Float32Array.from({ length }, (_, i) => at(i)) };
}
