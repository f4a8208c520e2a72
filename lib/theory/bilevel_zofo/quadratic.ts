/** Algorithm 2 on quadratic bilevel problems, in float64, where millions of iterations are cheap. */
import { singularValues } from "../../base/algebra.ts";
import { noiseAt, stream } from "../../gpu/noise.ts";
import { tf } from "../../gpu/tf.ts";
import type { NestedProblem, Point } from "./nested.ts";

/** The lower loss is Σ ½m·s² − θs and the upper one Σ ½(p − a)² − ½b·θ², over some copies. All starts at zero. */
export interface Shape {
  modulus: number;
  target: number;
  concavity: number;
  copies: number;
  /** The size d of θ. No loss reads the values beyond the copies'. */
  dimensions: number;
  accuracy: number;
  /** σ²/B, of the gradient of G in each of θ, p and s. */
  variance: number;
}

/** An iteration's rates. `innerRate` is that of descent on F. */
export interface Rates {
  rate: number;
  innerRate: number;
  innerSteps: number;
}

/** A problem with Theorem 1's constants. H is ℓ times the projection on the values that a loss reads. */
export class Quadratic {
  readonly lambda: number;
  readonly smoothness: number;
  readonly kappa: number;
  readonly rank: number;

  constructor(readonly shape: Shape) {
    const { modulus, concavity, copies, accuracy } = shape, lambda = this.lambda = 1 / accuracy;
    const hessian = [[-concavity, -lambda, lambda], [-lambda, 1 + lambda * modulus, 0], [
      lambda,
      0,
      -lambda * modulus,
    ]];
    [this.smoothness] = singularValues(Float64Array.from(hessian.flat()), 3);
    this.kappa = this.smoothness / (lambda * modulus);
    this.rank = 3 * copies;
  }

  /** The least eigenvalue of the Hessian of max_s G, in one copy's (θ, p). */
  get leastCurvature(): number {
    const { lambda, shape: { modulus, concavity } } = this;
    const a = lambda / modulus - concavity, b = 1 + lambda * modulus;
    return (a + b) / 2 - Math.hypot((a - b) / 2, lambda);
  }

  /** Theorem 1's ζ and T, with the proof's inner step. */
  get printed(): Rates {
    const { smoothness, kappa, lambda, rank } = this;
    const innerSteps = Math.ceil(4 * kappa * Math.log(kappa / this.shape.accuracy));
    return { rate: 1 / (2 * smoothness * rank), innerRate: lambda / (2 * smoothness), innerSteps };
  }

  /** The same with ζ divided by 1 + κ. */
  get repaired(): Rates {
    return { ...this.printed, rate: this.printed.rate / (1 + this.kappa) };
  }

  /** The share of the way to s* that an inner loop goes. One step at this over m does the same. */
  innerShare({ innerRate, innerSteps }: Rates): number {
    return 1 - (1 - innerRate * this.shape.modulus) ** innerSteps;
  }

  /** The larger of ‖∇G‖ in (θ, p) and in s, which Definition 2 bounds by ε. */
  residual({ theta, p, s }: Point): number {
    const { lambda, shape: { modulus, target, concavity, copies } } = this;
    let outer = 0, inner = 0;
    for (let i = 0; i < copies; i++) {
      const inTheta = lambda * (s[i] - p[i]) - concavity * theta[i];
      const inP = p[i] - target + lambda * (modulus * p[i] - theta[i]),
        inS = lambda * (theta[i] - modulus * s[i]);
      outer += inTheta * inTheta + inP * inP;
      inner += inS * inS;
    }
    return Math.sqrt(Math.max(outer, inner));
  }

  /** One copy, without noise, for the code that trains. */
  get nested(): NestedProblem {
    const { modulus, target, concavity } = this.shape;
    return {
      theta: [0],
      adapter: [0],
      upper: (theta, p) =>
        tf.mul(tf.sub(tf.square(tf.sub(p, target)), tf.mul(tf.square(theta), concavity)), 0.5),
      lower: (theta, s) => tf.mul(s, tf.sub(tf.mul(s, modulus / 2), theta)),
    };
  }

  /** Iterates until a point is ε-stationary, overflows, or is the last of `most`. */
  solve(rates: Rates, most: number, seed = 0): { iterations: number; least: number; last: Point } {
    const { lambda, shape: { modulus, target, concavity, copies, dimensions, accuracy, variance } } = this;
    const [theta, p, s, z] = [copies, copies, copies, copies].map((size) => new Float64Array(size));
    const last = { theta, p, s }, source = stream(seed, "quadratic"), { rate, innerRate } = rates;
    let drawn = 0, iterations = 0, least = this.residual(last);
    const normal = (): number => noiseAt(source, drawn++), spread = Math.sqrt(variance / copies);
    const error = (scale: number): number => variance > 0 ? scale * spread * normal() : 0;
    // The T inner steps are linear, so they are taken as one, with the sum of their noise.
    const share = this.innerShare(rates), kept = 1 - innerRate * modulus;
    const innerNoise = innerRate / lambda * Math.sqrt((1 - (1 - share) ** 2) / (1 - kept ** 2));
    while (iterations < most && least > accuracy) {
      let square = 0, slope = 0;
      for (let j = 0; j < dimensions; j++) {
        const value = dimensions === 1 ? 1 : normal();
        square += value * value;
        if (j < copies) z[j] = value;
      }
      for (let i = 0; i < copies; i++) {
        s[i] += share * (theta[i] / modulus - s[i]) + error(innerNoise);
        // A central difference of a quadratic is its slope, for every size of probe.
        slope += z[i] * (lambda * (s[i] - p[i]) - concavity * theta[i] + error(1));
      }
      for (let i = 0; i < copies; i++) {
        p[i] -= rate * (p[i] - target + lambda * (modulus * p[i] - theta[i]) + error(1));
        theta[i] -= rate * slope * z[i] * dimensions / square;
      }
      const residual = this.residual(last);
      if (!Number.isFinite(residual)) return { iterations: most, least, last };
      least = Math.min(least, residual);
      iterations++;
    }
    return { iterations, least, last };
  }
}
