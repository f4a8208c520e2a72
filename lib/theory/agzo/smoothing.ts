/** The claims about the estimate's mean: what a finite probe measures, and how far that is from the gradient. */
import { dot, multiply, norm, transpose, type Values } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { Sample, SIGMAS } from "../../base/statistics.ts";
import { agzo } from "../../methods/agzo/estimator.ts";
import { make } from "../../methods/core/parts.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import type { Chain } from "../shared/chain.ts";
import { check, checkMean, logSlope, type Role } from "../shared/checks.ts";
import type { LayerInstance } from "../shared/real_layer.ts";
import { decayingLayer, diagonalLayer, drawOnce, problemOf } from "./instances.ts";
import { point } from "./measure.ts";
import { PAPER } from "./paper.ts";

/** The gradient of a one-layer {@link Chain} at any weights, in float64. */
function tanhGradient({ model, layer, examples }: LayerInstance): (weights: Values) => Float64Array {
  const { inputs, targets } = (model as Chain).prepare(examples), count = examples.length;
  return (weights) => {
    const y = multiply(inputs, transpose(weights, layer.outputs), layer.inputs).map(Math.tanh);
    const upstream = y.map((value, i) => (value - targets[i]) * (1 - value ** 2) / count);
    return multiply(transpose(upstream, count), inputs, count);
  };
}

/** The largest z-score of the mean of some vectors: of each entry, and of the component along `direction`. */
function largestScore(role: Role, description: string, vectors: Values[], direction: Values): Check {
  const entries = Array.from(direction, (_, j) => new Sample(vectors.map((vector) => vector[j])));
  const samples = [...entries, new Sample(vectors.map((vector) => dot(vector, direction)))];
  const score = Math.max(...samples.map(({ mean, standardError }) => Math.abs(mean) / standardError));
  return check(role, description, score, "≤", 0, SIGMAS);
}

export const smoothing: Claim = claim({
  id: "agzo/smoothing",
  paper: PAPER,
  label: "Abstract and summary",
  source: "remark",
  statement:
    "At any probe size μ, E Ĝ = ∇F_μ·AAᵀ, where F_μ(W) = E f(W + μRAᵀ) is the loss smoothed within the basis.",
  assumptions: "A is orthonormal and is chosen before the Gaussian R.",
  kind: "method",
  control: "The unsmoothed gradient G·AAᵀ as the prediction, at the largest probe.",
  expected: "holds",
  options: {
    epsilon: real(3, "The largest probe μ", { min: 2, max: 100 }),
    draws: whole(1200, "The estimates drawn for each probe size", { min: 1000 }),
  },

  async run({ epsilon: largest, draws }, lab) {
    using instance = decayingLayer(6, 3, 16, lab);
    const problem = problemOf(instance), gradientAt = tanhGradient(instance), { inputs } = instance.layer;
    const weights = await instance.layer.weight.tensor.data<"float32">(), gradient = gradientAt(weights);
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const epsilon of [largest / 16, largest / 4, largest]) {
      const estimator = make(agzo, { epsilon }), paired: Values[] = [], unsmoothed: Values[] = [];
      const [measured, smoothed, plain] = [new Sample(), new Sample(), new Sample()];
      for await (const seed of lab.draws(draws)) {
        const [{ estimate, left, basis }] = await drawOnce(problem, estimator, seed);
        const project = (g: Values): Float64Array => multiply(multiply(g, basis!, inputs), basis!, 1);
        // The mean of the gradient at the probed points is ∇F_μ, and pairing the draws cancels noise.
        const probed = project(
          gradientAt(multiply(left!, basis!, 1).map((x, j) => weights[j] + epsilon * x)),
        );
        const clean = project(gradient),
          along = (g: Values): number => dot(g, gradient) / dot(gradient, gradient);
        paired.push(probed.map((x, j) => estimate[j] - x));
        unsmoothed.push(clean.map((x, j) => estimate[j] - x));
        measured.add(along(estimate));
        smoothed.add(along(probed));
        plain.add(along(clean));
      }
      checks.push(largestScore("claim", `Largest z-score of Ĝ − ∇F_μ·AAᵀ, μ = ${epsilon}`, paired, gradient));
      points.push(point("AGZO", epsilon, measured, smoothed.mean), point("G·AAᵀ", epsilon, plain));
      if (epsilon === largest) {
        checks.push(largestScore("control", "The same of Ĝ − G·AAᵀ", unsmoothed, gradient));
      }
    }
    return {
      instance: `${instance.description}; ${draws} estimates for each probe size`,
      checks,
      charts: [{
        title: "A large probe measures a smoother loss",
        x: { label: "Probe size μ", log: true },
        y: { label: "Component along G, ÷ ‖G‖" },
        points,
      }],
    };
  },
});

/** The component of Ĝ − G along `direction`, whose mean is at most the length of the bias. */
async function biasAlong(
  instance: LayerInstance,
  direction: Values,
  epsilon: number,
  draws: number,
  lab: Lab,
): Promise<Sample> {
  const problem = problemOf(instance), [gradient] = await problem.gradient();
  const estimator = make(agzo, { epsilon, basis: "svd" }), sample = new Sample();
  for await (const seed of lab.draws(draws)) {
    const [{ estimate }] = await drawOnce(problem, estimator, seed);
    sample.add(dot(estimate.map((x, j) => x - gradient[j]), direction) / norm(direction));
  }
  return sample;
}

export const bias: Claim = claim({
  id: "agzo/bias",
  paper: PAPER,
  label: "Summary; constant derived here",
  source: "derivation",
  statement:
    "‖E Ĝ − G·AAᵀ‖ ≤ L·μ·√D with D = mr, so the bias is O(μ) when the basis holds the whole gradient.",
  assumptions:
    "The loss is L-smooth. The O(μ) form needs G = G·AAᵀ, which one direction does not give on a real layer.",
  kind: "method",
  control:
    "A basis that holds only part of the gradient: its bias to G stays √(1 − ρ²)·‖G‖ however small the probe.",
  expected: "holds",
  options: { draws: whole(1500, "The estimates drawn for each probe size", { min: 1000 }) },

  async run({ draws }, lab) {
    using kink = diagonalLayer([1], [0]);
    using truncated = diagonalLayer([2, 1], [0.1, 1]); // L = 2, D = 1, and the basis misses G's second entry
    const sizes = [0.001, 0.01, 0.1], sweep = [], checks: Check[] = [], points: ChartPoint[] = [];
    for (const x of sizes) {
      const sample = await biasAlong(kink, Float64Array.of(1), x, draws, lab),
        exact = x / Math.sqrt(2 * Math.PI);
      const stuck = await biasAlong(truncated, Float64Array.of(0, -1), x, 30, lab);
      sweep.push({ x, sample });
      checks.push(
        checkMean("claim", `Bias at μ = ${x}, against the bound`, sample, "≤", x),
        checkMean("claim", "The same, against the exact μ/√(2π)", sample, "=", exact),
        checkMean("control", "Bias to G with a truncated basis, against the bound", stuck, "≤", 2 * x),
      );
      points.push(point("The basis holds G", x, sample, exact), point("A truncated basis", x, stuck));
    }
    const { slope, tolerance } = logSlope(sweep);
    return {
      instance: `f = ½·max(0, w)² at w = 0, where L = D = 1; ${draws} estimates for each probe size`,
      checks: [...checks, check("claim", "Log-log slope in μ", slope, "=", 1, tolerance)],
      charts: [{
        title: "Bias of the estimate",
        x: { label: "Probe size μ", log: true },
        y: { label: "‖E Ĝ − G‖", log: true },
        points,
      }],
    };
  },
});
