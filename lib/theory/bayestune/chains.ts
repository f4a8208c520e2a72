/** Many copies of a problem of one weight, sampled side by side by the code that trains. */
import { sum } from "../../base/statistics.ts";
import type { Lab } from "../claim.ts";
import { VectorRun } from "../shared/vector_run.ts";
import { logPrior, type Prior } from "./paper.ts";

/** A prior with little mass near λ = 0, where no finite step is accurate. */
export const MILD: Prior = { alpha: 3, beta: 3 };

/** The weight is seen once, as 1, with noise of this variance. */
const VARIANCE = 0.25;

export const INSTANCE = "One weight with α = β = 3, seen once as 1 with noise 0.5";

/** The log joint J. */
export function logJoint(shift: number, scale: number, prior: Prior = MILD): number {
  return logPrior(shift, scale, prior) - (shift - 1) ** 2 / (2 * VARIANCE);
}

/** `count` chains in their first stage. By default they follow Equation 5 with γ = 1 and N̂ = N. */
export function chains(
  count: number,
  steps: number,
  { seed, signal }: Pick<Lab, "seed" | "signal">,
  options: Record<string, unknown> = {},
  method = "bayestune+sgd",
): VectorRun {
  const standard = {
    priorShape: MILD.alpha,
    priorRate: MILD.beta,
    dataSize: 1,
    noiseDiscount: 1,
    searchRate: 2e-3,
    scaleRate: 2e-3,
    initialScale: 1,
    scaleFloor: 1e-3,
    driftLimit: 50,
    searchSteps: steps,
    warmupShare: 0,
    burnInShare: 0.7,
    thinning: 20,
    density: 1,
  };
  return new VectorRun({
    method,
    options: { ...standard, ...options },
    start: [new Float32Array(count)],
    gradient: ([shifts]) => [shifts.map((shift) => (shift - 1) / VARIANCE)],
    steps,
    seed,
    signal,
  });
}

/** The moments of the density exp(J/γ²), and the distribution function of δ, by quadrature. */
export function target(
  discount = 1,
): { mean: number; variance: number; scale: number; below(shift: number): number } {
  const rows = Array.from({ length: 350 }, (_, i) => {
    const row = { shift: -3 + (i + 0.5) / 50, mass: 0, scale: 0 };
    for (let u = -7; u < 3; u += 0.1) {
      const weight = Math.exp(logJoint(row.shift, Math.exp(u)) / discount ** 2 + u);
      row.mass += weight;
      row.scale += weight * Math.exp(u);
    }
    return row;
  });
  const total = sum(rows, ({ mass }) => mass);
  const over = (f: (row: typeof rows[0]) => number): number => sum(rows, (row) => f(row)) / total;
  const mean = over(({ mass, shift }) => mass * shift);
  return {
    mean,
    variance: over(({ mass, shift }) => mass * (shift - mean) ** 2),
    scale: over(({ scale }) => scale),
    below: (edge) => over(({ mass, shift }) => shift < edge ? mass : 0),
  };
}
