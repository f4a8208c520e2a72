/** Convex functions with their minimum of 0 at the origin, and the exact clipped Newton step on them. Float64. */
import { dot, multiply, norm } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import type { Lab } from "../claim.ts";
import { normals } from "../shared/draws.ts";

/** A function φ of one number with φ″(0) = 1, and the radius within which φ″ changes at most twofold. */
interface Shape {
  value(x: number): number;
  slope(x: number): number;
  curvature(x: number): number;
  radius: number;
}

const coshMinusOne = (x: number): number => 2 * Math.sinh(x / 2) ** 2;

/** cosh x − 1, eˣ − 1 − x and log cosh x. The radius is ln 2 over the largest |φ‴/φ″|. */
export const SHAPES: readonly Shape[] = [
  { value: coshMinusOne, slope: Math.sinh, curvature: Math.cosh, radius: Math.LN2 },
  { value: (x) => Math.expm1(x) - x, slope: Math.expm1, curvature: Math.exp, radius: Math.LN2 },
  {
    value: (x) => Math.log1p(coshMinusOne(x)),
    slope: Math.tanh,
    curvature: (x) => Math.cosh(x) ** -2,
    radius: Math.LN2 / 2,
  },
];

/** One layer's loss Σ a_j·φ(θ_j). Its Hessian is diagonal, so the axes are the eigenvectors. */
export class Layer {
  readonly mu: number;
  /** The threshold λ = R / 2√d of Theorem 1. */
  readonly lambda: number;

  /** A `radius` above the shape's own breaks Assumption 2. */
  constructor(readonly shape: Shape, readonly weights: Float64Array, readonly radius: number = shape.radius) {
    this.mu = Math.min(...weights);
    this.lambda = radius / (2 * Math.sqrt(weights.length));
  }

  gap(theta: Float64Array): number {
    return sum(theta, (x, j) => this.weights[j] * this.shape.value(x));
  }

  gradient(theta: Float64Array): Float64Array {
    return theta.map((x, j) => this.weights[j] * this.shape.slope(x));
  }

  /** The diagonal of H. */
  hessian(theta: Float64Array): Float64Array {
    return theta.map((x, j) => this.weights[j] * this.shape.curvature(x));
  }

  /** H⁻¹g */
  newton(theta: Float64Array): Float64Array {
    return theta.map((x) => this.shape.slope(x) / this.shape.curvature(x));
  }

  /** θ − ½·clip(H⁻¹g, ±λ): the step that Appendix F's argument fits. */
  step(theta: Float64Array, lambda: number = this.lambda): Float64Array {
    return this.newton(theta).map((move, j) => theta[j] - clip(move, lambda) / 2);
  }
}

export function clip(value: number, limit: number): number {
  return Math.max(-limit, Math.min(limit, value));
}

/** ½‖θ‖², declared with R = 1. Its Hessian is constant, so any R meets Assumption 2. */
export function bowl(size = 1): Layer {
  const shape: Shape = { value: (x) => x * x / 2, slope: (x) => x, curvature: () => 1, radius: 1 };
  return new Layer(shape, new Float64Array(size).fill(1));
}

export function logUniform(random: Random, low: number, high: number): number {
  return low * (high / low) ** random.uniform();
}

/** A point at `distance` from the origin, in a uniform direction. */
export function pointAt(random: Random, size: number, distance: number): Float64Array {
  const direction = normals(size, random), length = norm(direction);
  return direction.map((x) => x * distance / length);
}

/** Layer `index` of a series that takes every shape and every size up to `largest` in turn. */
export function layerNumber(index: number, largest: number, random: Random, weights = [0.01, 100]): Layer {
  const size = 1 + Math.floor(index / SHAPES.length) % largest;
  return new Layer(
    SHAPES[index % SHAPES.length],
    new Float64Array(size).map(() => logUniform(random, weights[0], weights[1])),
  );
}

/** Scalar layers with L = ½θᵀHθ, where H has 1 on its diagonal and `coupling` elsewhere. Each has μ = R = 1. */
export class Coupled {
  readonly #hessian: Float64Array;

  constructor(readonly layers: number, readonly coupling: number) {
    this.#hessian = new Float64Array(layers * layers).map((_, at) => at % (layers + 1) === 0 ? 1 : coupling);
  }

  /** The least eigenvalue of H, which Assumption 1 needs positive. */
  get convexity(): number {
    return Math.min(1 - this.coupling, 1 + (this.layers - 1) * this.coupling);
  }

  gradient(theta: Float64Array): Float64Array {
    return multiply(this.#hessian, theta, this.layers);
  }

  gap(theta: Float64Array): number {
    return dot(theta, this.gradient(theta)) / 2;
  }

  /** Every layer's clipped Newton step with η = λ = ½. A layer's own Hessian is 1. */
  step(theta: Float64Array): Float64Array {
    return this.gradient(theta).map((g, i) => theta[i] - clip(g, 0.5) / 2);
  }
}

/** The steps until the gap is at most `target`, and that gap; it gives up after `most`. */
export async function iterate<Point>(
  problem: { gap(point: Point): number; step(point: Point): Point },
  start: Point,
  { target, most, lab }: { target: number; most: number; lab: Lab },
): Promise<{ steps: number; gap: number }> {
  let point = start, steps = 0;
  for (; steps < most && problem.gap(point) > target; steps++) {
    if (steps % 1000 === 0) await lab.pause();
    point = problem.step(point);
  }
  return { steps, gap: problem.gap(point) };
}
