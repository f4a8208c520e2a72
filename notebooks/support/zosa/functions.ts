/** The four test functions of Eqs. 22 to 25. Each has the minimum 0. */
import { singularValues, type Values } from "../../../lib/base/algebra.ts";
import { sum } from "../../../lib/base/statistics.ts";

/** A function of a vector, and its gradient. */
export interface TestFunction {
  value(x: Values): number;
  gradient(x: Values): Float64Array;
}

const { abs, sin, PI } = Math;

/** Levy's standard function, in z = w − 1 = (θ − 1)/4. Eq. 24 as printed seems to have two misplaced ones. */
const levy: TestFunction = {
  value: (x) =>
    sin(PI * (x[0] - 1) / 4) ** 2 + sum(x, (value, i) => {
      const z = (value - 1) / 4;
      return z * z * (1 + (i < x.length - 1 ? 10 * sin(PI * z + 1) ** 2 : sin(2 * PI * z) ** 2));
    }),
  gradient: (x) =>
    Float64Array.from(x, (value, i) => {
      const z = (value - 1) / 4, [height, pace, phase] = i < x.length - 1 ? [10, PI, 1] : [1, 2 * PI, 0];
      const angle = pace * z + phase, first = i === 0 ? PI * sin(2 * PI * z) : 0;
      return (first + 2 * z * (1 + height * sin(angle) ** 2) + z * z * height * pace * sin(2 * angle)) / 4;
    }),
};

/** By name. */
export const TEST_FUNCTIONS: Record<string, TestFunction> = {
  Quadratic: { value: (x) => sum(x, (t) => t * t / 2), gradient: (x) => Float64Array.from(x) },
  Cubic: {
    value: (x) => sum(x, (t) => t * t * (abs(t) + 0.5)),
    gradient: (x) => Float64Array.from(x, (t) => t * (3 * abs(t) + 1)),
  },
  Levy: levy,
  Rosenbrock: {
    value: (x) => sum(x, (t, i) => i < x.length - 1 ? 100 * (x[i + 1] - t * t) ** 2 + (1 - t) ** 2 : 0),
    gradient: (x) =>
      Float64Array.from(x, (t, i) =>
        (i < x.length - 1 ? -400 * t * (x[i + 1] - t * t) - 2 * (1 - t) : 0) +
        (i > 0 ? 200 * (t - x[i - 1] ** 2) : 0)),
  },
};

/** The Hessian's spectral norm, from central differences of the gradient. */
export function hessianNorm({ gradient }: TestFunction, x: Values): number {
  const d = x.length, hessian = new Float64Array(d * d), h = 1e-6;
  for (let i = 0; i < d; i++) {
    const [above, below] = [h, -h].map((shift) =>
      gradient(Float64Array.from(x, (t, j) => j === i ? t + shift : t))
    );
    hessian.set(above.map((value, j) => (value - below[j]) / (2 * h)), i * d);
  }
  return singularValues(hessian, d)[0];
}

/**
 * ZOSA's expected loss on the quadratic after some steps from a standard normal start, by a mean-field recursion for
 * q = ‖θ‖². It costs nothing in any dimension, and leaves the ascent out.
 */
export function meanFieldLoss(d: number, m: number, rate: number, epsilon: number, steps: number): number {
  let q = d;
  for (let step = 0; step < steps; step++) {
    const a = rate / Math.sqrt((m * epsilon ** 2 * q + epsilon ** 4 * d * d / 4) / (m + 1));
    q = (1 - 2 * a) * q + a * a * ((m + d - 1) / m * q + epsilon ** 2 * d ** 3 / (4 * m));
  }
  return q / 2;
}
