/** The model of §3: its gradients, its Gamma prior, and what the scales say of the weights. */
import { ROUNDOFF } from "../../base/algebra.ts";
import { real } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { NO_LIMIT } from "../../gpu/ops/floored.ts";
import { LaplaceGradients } from "../../gpu/ops/laplace.ts";
import { tf } from "../../gpu/tf.ts";
import { conditionalScale } from "../../methods/bayestune/conditional.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { integral, largest, logPrior, PAPER, PUBLISHED } from "./paper.ts";

const { alpha, beta } = PUBLISHED;

const derivative = (f: (x: number) => number, x: number): number =>
  (f(x * (1 + 1e-5)) - f(x * (1 - 1e-5))) / (2e-5 * x);

/** The derivatives of the log prior, by δ and by the stored scale, from the kernel that trains. */
function kernelSlopes(shift: number, stored: number, log: boolean): Promise<Float32Array> {
  const attrs = { alpha, beta, log, floor: 1e-8, limit: NO_LIMIT, gain: -1 };
  return valuesOf(() => {
    const [weight, anchor, scale, gradient] = [shift, 0, stored, 0].map((value) => tf.tensor1d([value]));
    return tf.concat(LaplaceGradients({ weight, anchor, scale, gradient }, attrs));
  });
}

export const gradients: Claim = claim({
  id: "bayestune/gradients",
  paper: PAPER,
  label: "Equations 1 to 5",
  source: "remark",
  statement: "The log prior has the slopes −sign(δ)/λ in a weight and (α − 2)/λ − β + |δ|/λ² in its scale.",
  assumptions: "The shift δ from the pretrained value is not zero.",
  kind: "method",
  control: "The Laplace density lacks its normaliser 1/2λ.",
  expected: "holds",
  options: { shift: real(0.03, "The size of δ", { min: 1e-4, max: 0.1 }) },

  async run({ shift: size }) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const [shift, scale] of [[size, 0.005], [-size, 0.01], [size, 0.02], [-size, 0.04]]) {
      const [ofShift, ofScale] = await kernelSlopes(shift, scale, false), at = `δ = ${shift}, λ = ${scale}`;
      const [, ofLog] = await kernelSlopes(shift, Math.log(scale), true);
      const ofPrior = (scale: number): number => logPrior(shift, scale, PUBLISHED),
        exact = derivative(ofPrior, scale);
      const bare = derivative((scale) => ofPrior(scale) + Math.log(scale), scale);
      const inShift = derivative((shift) => logPrior(shift, scale, PUBLISHED), shift);
      const inLog = derivative((u) => ofPrior(Math.exp(u)) + u, Math.log(scale));
      const rounding = 32 * ROUNDOFF * (2 / scale + beta + size / scale ** 2);
      checks.push(
        check("claim", `Slope in δ at ${at}`, ofShift, "=", inShift, rounding),
        check("claim", `Slope in λ at ${at}`, ofScale, "=", exact, rounding),
        check("claim", `Slope in log λ, with its Jacobian, at ${at}`, ofLog, "=", inLog, rounding * scale),
        check("control", `Slope in λ with no normaliser at ${at}`, bare, "=", exact, rounding),
      );
      points.push(
        { series: "The kernel", x: scale, measured: ofScale, predicted: exact },
        { series: "No normaliser", x: scale, measured: bare, control: true },
      );
    }
    return {
      instance: "Four weights under the published prior, against central differences in float64",
      checks,
      charts: [{
        title: "The slope in a scale",
        x: { label: "λ", log: true },
        y: { label: "∂J/∂λ" },
        points,
      }],
    };
  },
});

/** So near zero that exp(−βλ) is 1, and the integral up to there has a closed form. */
const TINY = 1e-20;

/** ∫ λᵖ·λ^(α−1)·exp(−rate·λ) dλ from 0 to `high`. */
function gammaMass(rate: number, power = 0, high = 100 / rate): number {
  const shape = alpha + power;
  return TINY ** shape / shape + integral((x) => (shape - 1) * Math.log(x) - rate * x, TINY, high);
}

/** The share of the published prior that lies below a scale. */
export function priorMassBelow(scale: number): number {
  return gammaMass(beta, 0, scale) / gammaMass(beta);
}

export const hyperprior: Claim = claim({
  id: "bayestune/hyperprior",
  paper: PAPER,
  label: "§3",
  source: "remark",
  statement:
    "With α < 1 the Gamma prior has its mode at 0. Its variance is α/β², and its mean α/β is the first λ.",
  assumptions: "β is a rate. α = 0.01 and β = 100.",
  kind: "mathematics",
  control: "β is read as a scale.",
  expected: "holds",
  options: {},

  run() {
    const moment = (rate: number, power: number): number => gammaMass(rate, power) / gammaMass(rate);
    const mean = moment(beta, 1), variance = moment(beta, 2) - mean ** 2;
    const scales = Array.from({ length: 8 }, (_, i) => 10 ** (2 * i - 16));
    const rise = Math.max(
      ...scales.map((x) => x * derivative((x) => logPrior(0, x, PUBLISHED) + Math.log(x), x)),
    );
    // The midpoint rule is off by (α·step)²/24 on a power of λ.
    const relative = 1e-6, total = gammaMass(beta);
    return {
      instance: `Quadrature. ${
        (100 * priorMassBelow(1e-8)).toFixed(1)
      }% of the mass lies below the floor of 10⁻⁸`,
      checks: [
        check("claim", "Mean", mean, "=", alpha / beta, relative * alpha / beta),
        check("claim", "Variance", variance, "=", alpha / beta ** 2, relative * alpha / beta ** 2),
        check("claim", "Largest slope of the log density in log λ", rise, "≤", 0, 0),
        check(
          "control",
          "Mean with β as a scale",
          moment(1 / beta, 1),
          "=",
          alpha / beta,
          relative * alpha / beta,
        ),
      ],
      charts: [{
        title: "Most of the prior lies at scales too small to store",
        x: { label: "λ", log: true },
        y: { label: "Mass below λ" },
        points: scales.map((x) => ({
          series: "Quadrature, against the leading power",
          x,
          measured: priorMassBelow(x),
          predicted: x ** alpha / alpha / total,
        })),
      }],
    };
  },
});

/** ∫ λᵖ·p(δ, λ) dλ, but for the Gamma's normaliser. */
function overScales(shift: number, power: number, step = 0.1): number {
  return integral((x) => logPrior(shift, x, PUBLISHED) + power * Math.log(x), shift / 1000, 20, step);
}

export const scaleImportance: Claim = claim({
  id: "bayestune/scale-importance",
  paper: PAPER,
  label: "§3; the closed form is derived here",
  source: "derivation",
  statement:
    "A larger posterior scale marks a weight that has moved further: E[λ | δ] = √(a/β)·K_α(z)/K_{α−1}(z), " +
    "with a = |δ| and z = 2√(βa), rises with a.",
  assumptions: "The published prior. The data reach λ only through δ.",
  kind: "method",
  control: "The mode of λ is taken for its mean.",
  expected: "holds",
  options: {},

  run() {
    const shifts = Array.from({ length: 10 }, (_, i) => 10 ** (i - 8));
    const mode = (a: number): number => 2 * a / (2 - alpha + Math.sqrt((2 - alpha) ** 2 + 4 * beta * a));
    const exact = shifts.map((a) => overScales(a, 1, 0.02) / overScales(a, 0, 0.02));
    const found = shifts.map((a) => conditionalScale(a, alpha, beta));
    const error = (values: number[]): number =>
      Math.max(...values.map((value, i) => Math.abs(value / exact[i] - 1)));
    const fine = Array.from({ length: 91 }, (_, i) => conditionalScale(10 ** (i / 10 - 8), alpha, beta));
    return {
      instance: "|δ| from 10⁻⁸ to 10, against quadrature of the joint density",
      checks: [
        check("claim", "Largest relative error of the closed form", error(found), "≤", 0, 1e-8),
        check(
          "claim",
          "Places where it fails to rise",
          fine.filter((x, i) => x <= fine[i - 1]).length,
          "=",
          0,
          0,
        ),
        check("control", "Largest relative error of the mode", error(shifts.map(mode)), "≤", 0, 1e-8),
      ],
      charts: [{
        title: "The mean scale of a weight that has moved",
        x: { label: "|δ|", log: true },
        y: { label: "λ", log: true },
        points: shifts.flatMap((x, i) => [
          { series: "E[λ | δ]", x, measured: found[i], predicted: exact[i] },
          { series: "The mode", x, measured: mode(x), control: true },
        ]),
      }],
    };
  },
});

/** E[λ | y] for y = δ + Gaussian noise. Shifts below 10⁻⁶ count as a point mass at zero. */
function posteriorScale(): (observed: number, deviation: number) => number {
  const step = 0.05, total = gammaMass(beta);
  const knots = Array.from({ length: 280 }, (_, i) => 1e-6 * Math.exp((i + 0.5) * step))
    .map((a) => ({
      a,
      mass: overScales(a, 0, 0.2) * a * step / total,
      scale: conditionalScale(a, alpha, beta),
    }));
  const atZero = 1 - 2 * sum(knots, ({ mass }) => mass);
  return (observed, deviation) => {
    const likelihood = (shift: number): number => Math.exp(-(((observed - shift) / deviation) ** 2) / 2);
    let evidence = atZero * likelihood(0), weighted = 0;
    for (const { a, mass, scale } of knots) {
      const weight = mass * (likelihood(a) + likelihood(-a));
      evidence += weight;
      weighted += weight * scale;
    }
    return weighted / evidence;
  };
}

export const support: Claim = claim({
  id: "bayestune/support",
  paper: PAPER,
  label: "§3; our test of the idea, which the paper does not state as a guarantee",
  source: "derivation",
  statement: "The weights with the largest exact posterior mean scales are those that had to move.",
  assumptions: "The posterior is computed exactly.",
  kind: "mathematics",
  control: "The scales are shuffled.",
  qualification: "The shifts must stand out from the noise.",
  repair: { assumes: "the shifts stand out from the noise" },
  expected: "conditional",
  options: {},

  async run(_, lab) {
    const random = lab.random("noise"), scaleOf = posteriorScale(), planted = 20, points: ChartPoint[] = [];
    const precision = (scales: number[]): number =>
      largest(scales, planted).filter((i) => i < planted).length / planted;
    for (const x of [0.01, 0.02, 0.04, 0.1]) {
      await lab.pause();
      const scales = Array.from(
        { length: 1000 },
        (_, i) => scaleOf((i < planted ? 0.1 : 0) + x * random.normal(), x),
      );
      points.push(
        { series: "Posterior mean", x, measured: precision(scales) },
        { series: "Shuffled", x, measured: precision(random.shuffled(scales)), control: true },
      );
    }
    return {
      instance: `${planted} of 1,000 weights shifted by 0.1, each seen once with Gaussian noise`,
      checks: [
        check("claim", "Precision at noise 0.01", points[0].measured, "≥", 0.95, 0),
        check("printed", "Precision at noise 0.1", points[6].measured, "≥", 0.95, 0),
        check("control", "Precision of shuffled scales at noise 0.01", points[1].measured, "≥", 0.95, 0),
      ],
      charts: [{
        title: "Finding a planted support",
        x: { label: "Noise", log: true },
        y: { label: `Precision at ${planted}` },
        points,
      }],
    };
  },
});
