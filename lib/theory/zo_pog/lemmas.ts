/** Lemmas 1, 2 and 5, which the paper takes from "Random Gradient-Free Minimization of Convex Functions". */
import gammaln from "@stdlib/math-base-special-gammaln";
import { dot, norm, squaredDistance } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { gaussian, moved } from "../../methods/zo_pog/search.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { sampled } from "../shared/draws.ts";
import { estimateAt, EXACT, kinked, type Loss, PAPER } from "./paper.ts";

export const descent: Claim = claim({
  id: "zo-pog/descent",
  paper: PAPER,
  label: "Lemma 1, Eq. 11",
  source: "result",
  statement: "An L-Lipschitz gradient is equivalent to |f(y) − f(x) − ⟨∇f(x), y − x⟩| ≤ (L²/2)·‖y − x‖².",
  assumptions: "f is differentiable.",
  kind: "mathematics",
  control: "f = ‖x‖, whose gradient is not Lipschitz, on the two sides of 0 and against L = 2.",
  qualification:
    "L/2 is meant, and is what the proofs use. For f = x²/4, x = 0 and y = 1 the remainder is 1/4, not 1/8.",
  repair: { corrects: "L/2 for L²/2", inPaper: "its proofs use L/2" },
  expected: "misprint",
  options: { dimensions: whole(5, "The dimension d", { min: 1, max: 10_000 }) },

  run({ dimensions }, lab) {
    const random = lab.random("points"), x = gaussian(dimensions, random), y = gaussian(dimensions, random);
    const remainder = (f: Loss, gradient: Float64Array, x: Float64Array, y: Float64Array): number =>
      Math.abs(f(y) - f(x) - dot(gradient, moved(y, -1, x))) / squaredDistance(x, y);
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const L of [0.25, 0.5, 1, 2]) {
      const measured = remainder((x) => L * dot(x, x) / 2, x.map((value) => L * value), x, y);
      const rounding = EXACT * (dot(x, x) + dot(y, y)) / squaredDistance(x, y);
      checks.push(check("claim", `Remainder over ‖y − x‖², L = ${L}`, measured, "=", L / 2, rounding));
      if (L === 0.5) {
        checks.push(check("printed", "The same against L²/2", measured, "≤", L * L / 2, rounding));
      }
      points.push({ series: "L/2", x: L, measured, predicted: L / 2 }, {
        series: "L²/2, as printed",
        x: L,
        measured,
        predicted: L * L / 2,
      });
    }
    const along = (length: number): Float64Array => x.map((value) => length * value / norm(x));
    checks.push(
      check(
        "control",
        "Remainder of ‖x‖ over ‖y − x‖²",
        remainder(norm, along(1), along(0.01), along(-0.01)),
        "≤",
        1,
        EXACT,
      ),
    );
    return {
      instance: `(L/2)·‖x‖² between two Gaussian points in ${dimensions} dimensions`,
      checks,
      charts: [{
        title: "Taylor remainder of a quadratic",
        x: { label: "L", log: true },
        y: { label: "Remainder over ‖y − x‖²", log: true },
        points,
      }],
    };
  },
});

/** E‖u‖^p */
const moment = (d: number, p: number): number =>
  2 ** (p / 2) * Math.exp(gammaln((d + p) / 2) - gammaln(d / 2));

export const gaussianMoments: Claim = claim({
  id: "zo-pog/gaussian-moments",
  paper: PAPER,
  label: "Lemma 2, Eq. 12",
  source: "result",
  statement: "E‖u‖^p ≤ d^(p/2) for p ≤ 2, and d^(p/2) ≤ E‖u‖^p ≤ (d + p)^(p/2) for p ≥ 2.",
  assumptions: "u ~ N(0, I) in d dimensions.",
  kind: "mathematics",
  control: "Noise of variance 2, against the upper bound at p = 2.",
  qualification: "The lower bound is printed as M^(p/2), which we read as d^(p/2).",
  expected: "holds",
  options: {
    dimensions: whole(20, "The dimension d of the sampled noise", { min: 8, max: 2000 }),
    draws: whole(1000, "The draws for each power", { min: 500 }),
  },

  async run({ dimensions, draws }, lab) {
    const upper = (d: number, p: number): number => (p <= 2 ? d : d + p) ** (p / 2);
    let highest = 0, lowest = Infinity;
    for (let d = 1; d <= 500; d++) {
      for (let p = 0; p <= 8; p++) {
        highest = Math.max(highest, moment(d, p) / upper(d, p));
        if (p >= 2) lowest = Math.min(lowest, moment(d, p) / d ** (p / 2));
      }
    }
    const checks = [
      check("claim", "Highest moment over its upper bound", highest, "≤", 1, EXACT),
      check("claim", "Lowest moment over its lower bound", lowest, "≥", 1, EXACT),
    ];
    const random = lab.random("noise"), points: ChartPoint[] = [];
    for (const p of [1, 2, 3, 4]) {
      const sample = await sampled(lab, draws, () => norm(gaussian(dimensions, random)) ** p),
        predicted = moment(dimensions, p);
      checks.push(checkMean("claim", `Moment of the method's noise, p = ${p}`, sample, "=", predicted));
      points.push({
        series: "The method's noise",
        x: p,
        measured: sample.mean,
        error: sample.tolerance(),
        predicted,
      });
    }
    const wide = await sampled(lab, draws, () => 2 * norm(gaussian(dimensions, random)) ** 2);
    checks.push(checkMean("control", "Second moment at variance 2", wide, "≤", dimensions));
    points.push({ series: "Variance 2", x: 2, measured: wide.mean, control: true });
    return {
      instance:
        `The Gamma-function formula for d ≤ 500 and whole p ≤ 8; ${draws} draws for each p with d = ${dimensions}`,
      checks,
      charts: [{
        title: "Moments of a probe's length",
        x: { label: "Power p" },
        y: { label: "E‖u‖^p", log: true },
        points,
      }],
    };
  },
});

export const smoothingBias: Claim = claim({
  id: "zo-pog/smoothing-bias",
  paper: PAPER,
  label: "Lemma 5, Eqs. 15 and 16",
  source: "result",
  statement: "For f_μ(x) = E f(x + μu): |f_μ − f| ≤ μ²Ld/2, and ‖∇f_μ − ∇f‖ ≤ μL(d + 3)^(3/2)/2.",
  assumptions: "f has an L-Lipschitz gradient.",
  kind: "method",
  control: "f = |x| at 0, which is not smooth, against the bound on the value with L = 1.",
  expected: "holds",
  options: {
    epsilon: real(0.1, "The probe size μ", { min: 1e-4, max: 0.5 }),
    draws: whole(1500, "The draws for each d", { min: 1000 }),
  },

  async run({ epsilon, draws }, lab) {
    const random = lab.random("noise"), checks: Check[] = [], points: ChartPoint[] = [];
    for (const d of [1, 5, 20]) {
      const value = await sampled(lab, draws, () => (epsilon * norm(gaussian(d, random))) ** 2 / 2);
      // The estimate's mean is ∇f_μ, whose entries are equal by symmetry; ∇f is 0.
      const gradient = await sampled(
        lab,
        draws,
        async () => Math.sqrt(d) * mean(await estimateAt([kinked], new Float64Array(d), random, { epsilon })),
      );
      const bounds = [epsilon ** 2 * d / 2, epsilon * (d + 3) ** 1.5 / 2];
      checks.push(
        checkMean("claim", `Bias of the value, where the bound is tight, d = ${d}`, value, "=", bounds[0]),
        check("claim", `Bias of the gradient, d = ${d}`, gradient.mean, "≤", bounds[1], gradient.tolerance()),
      );
      points.push(
        { series: "Value", x: d, measured: value.mean, error: value.tolerance(), predicted: bounds[0] },
        {
          series: "Gradient",
          x: d,
          measured: gradient.mean,
          error: gradient.tolerance(),
          predicted: bounds[1],
        },
      );
    }
    const rough = await sampled(lab, draws, () => Math.abs(epsilon * random.normal()));
    checks.push(checkMean("control", "Bias of the value of |x|", rough, "≤", epsilon ** 2 / 2));
    points.push({ series: "Value of |x|", x: 1, measured: rough.mean, control: true });
    return {
      instance:
        `½‖x‖² for the value and ½·Σ x·|x| for the gradient, both at 0 with L = 1; μ = ${epsilon}; ${draws} draws`,
      checks,
      charts: [{
        title: "Bias of Gaussian smoothing, and its bounds",
        x: { label: "Dimension d", log: true },
        y: { label: "Bias", log: true },
        points,
      }],
    };
  },
});
