/** The bias, error and length of the estimate ĝ. */
import { dot, norm, squaredDistance } from "../../base/algebra.ts";
import { type Option, whole } from "../../base/options.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { fzoo } from "../../methods/zosa/estimator.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, checkMean, doublings, type Role } from "../shared/checks.ts";
import { repeat } from "../shared/draws.ts";
import { Problem } from "../shared/problem.ts";
import { randomQuadratic, randomSoftplus, type Spot } from "./landscapes.ts";
import { EXACT, IN_FLOAT64, kappa, PAPER } from "./paper.ts";
import { combine, draw, estimateAt, everyVector, probesFrom } from "./vectors.ts";

/** The dimension of an instance whose sign vectors are all summed. */
export const ENUMERATED: Option<number> = whole(10, "The dimension d; all 2^d sign vectors are summed", {
  min: 4,
  max: 14,
});

/** The probe sizes over which an order in ε is measured. */
export const EPSILONS: readonly number[] = [0.005, 0.01, 0.02, 0.04];

/** Tells the orders 1, 1.5 and 2 apart, and leaves room for the next term of the expansion. */
export const ORDER_TOLERANCE = 0.15;

/** The order in ε of values taken at {@link EPSILONS}. */
export function orderOf(values: readonly number[]): number {
  return Math.log(Math.abs(values.at(-1)! / values[0])) / Math.log(EPSILONS.at(-1)! / EPSILONS[0]);
}

/** The exact mean of `measure` over the estimates from one sign vector. */
function expectation(spot: Spot, epsilon: number, measure: (estimate: Float64Array) => number): number {
  return new Sample(
    everyVector(spot.point.length).map((u) => measure(estimateAt(spot, [u], epsilon).estimate)),
  )
    .mean;
}

/** ‖Eĝ − ∇L‖ for probes of mean 0 and variance 1 whose entries take two values, the higher with this chance. */
function bias(spot: Spot, epsilon: number, chance = 0.5): number {
  const high = Math.sqrt((1 - chance) / chance), vectors = everyVector(spot.point.length, high, -1 / high);
  const chances = vectors.map((u) => u.reduce((product, x) => product * (x > 0 ? chance : 1 - chance), 1));
  return norm(
    combine(spot.gradient, -1, chances, vectors.map((u) => estimateAt(spot, [u], epsilon).estimate)),
  );
}

/** Its second derivative is continuous and bounded, but grows like √|θ| from zero. */
function rough(d: number): Spot {
  const term = (x: number): number => Math.sign(x) * Math.abs(x) ** 2.5 / (1 + x * x),
    point = new Float64Array(d);
  return { loss: (x) => sum(x, (value) => term(value)), point, gradient: point };
}

/** The mean of ‖ĝ‖² − d‖∇L‖² for one probe of a quadratic. */
function remainder(
  { trace, offDiagonal, point }: ReturnType<typeof randomQuadratic>,
  epsilon: number,
): number {
  return epsilon ** 2 * point.length * (trace ** 2 + 2 * offDiagonal) / 4;
}

export const estimatorBias: Claim = claim({
  id: "zosa/estimator-bias",
  paper: PAPER,
  label: "Property 3.1",
  source: "result",
  statement: "The one-sided estimate from sign vectors has a bias ‖Eĝ − ∇L‖ = O(ε²).",
  assumptions: "L is twice continuously differentiable, with a Lipschitz gradient.",
  kind: "method",
  control: "Skewed probes: 2 with a chance of 0.2, otherwise −½.",
  qualification:
    "It needs a Lipschitz Hessian, which the proof's Taylor remainder uses. Near zero, sign(θ)·|θ|^2.5 meets the " +
    "stated assumptions and has a bias of order ε^1.5.",
  repair: { assumes: "a Lipschitz Hessian", inPaper: "the Taylor remainder of its proof needs it" },
  expected: "conditional",
  options: { dimensions: ENUMERATED },

  async run({ dimensions }, lab) {
    const smooth = randomSoftplus(dimensions, lab.random("softplus"));
    const quadratic = randomQuadratic(dimensions, lab.random("quadratic")), points: ChartPoint[] = [];
    const checks = [
      check("claim", "Bias on a quadratic", bias(quadratic, 0.04), "=", 0, EXACT * norm(quadratic.gradient)),
    ];
    const cases: [Role, string, Spot, number?][] = [
      ["claim", "Softplus", smooth],
      ["printed", "No Lipschitz Hessian", rough(dimensions)],
      ["control", "Skewed probes", smooth, 0.2],
    ];
    for (const [role, series, spot, chance] of cases) {
      await lab.pause();
      const biases = EPSILONS.map((epsilon) => bias(spot, epsilon, chance));
      checks.push(check(role, `Order of the bias in ε: ${series}`, orderOf(biases), "≥", 2, ORDER_TOLERANCE));
      points.push(...EPSILONS.map((x, i) => ({
        series,
        x,
        measured: biases[i],
        control: role === "control",
        ...role !== "control" && { predicted: biases[0] * (x / EPSILONS[0]) ** 2 },
      })));
    }
    return {
      instance: `Exact means over all probes in ${dimensions} dimensions, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Bias of the estimate, against lines of order ε²",
        x: { label: "Probe size ε", log: true },
        y: { label: "‖Eĝ − ∇L‖", log: true },
        points,
      }],
    };
  },
});

export const estimatorError: Claim = claim({
  id: "zosa/estimator-mse",
  paper: PAPER,
  label: "Property 3.1",
  source: "result",
  statement: "E‖ĝ − ∇L‖² ≤ [(d − 1)‖∇L‖² + O(εd²)]/m + O(ε⁴).",
  assumptions:
    "L is twice continuously differentiable with a Lipschitz gradient, and d is fixed or εd = O(1).",
  kind: "method",
  control: "Gaussian probes, which give d + 1 in place of d − 1.",
  qualification:
    "On a quadratic the remainder is exactly ε²d·((tr H)² + 2·Σ_(j≠k) H_jk²)/4m. For H = I that is ε²d³/4m, which " +
    "is O(εd²)/m only while εd is bounded, and not at the ε = 1/√d that Theorem 4.3 allows.",
  expected: "holds",
  options: {
    dimensions: ENUMERATED,
    directions: whole(4, "The largest number m of probes", { min: 1, max: 64 }),
    draws: whole(300, "The estimates drawn on the layer for each m", { min: 200 }),
  },

  async run({ dimensions: d, directions, draws }, lab) {
    const spot = randomQuadratic(d, lab.random("quadratic")),
      { gradient } = spot,
      power = dot(gradient, gradient);
    const checks: Check[] = [0.01, 0.3].map((epsilon) => {
      const exact = (d - 1) * power + remainder(spot, epsilon);
      const measured = expectation(spot, epsilon, (estimate) => squaredDistance(estimate, gradient));
      return check(
        "claim",
        `Exact error on a quadratic, ε = ${epsilon}`,
        measured,
        "=",
        exact,
        EXACT * exact,
      );
    });

    using model = Chain.random([d, 1], lab.seed);
    const problem = new Problem(model, model.examples(4, lab.random("examples")), model.parameters);
    const [truth] = await problem.gradient(), points: ChartPoint[] = [];
    for (const m of doublings(1, directions)) {
      const estimator = make(fzoo, { directions: m, scaling: false, epsilon: 1e-4 }), errors = new Sample();
      for await (const seed of lab.draws(draws)) {
        errors.add(squaredDistance((await problem.estimate(estimator, seed))[0], truth) / dot(truth, truth));
      }
      const predicted = (d - 1) / m;
      checks.push(checkMean("claim", `Relative error on a layer, m = ${m}`, errors, "=", predicted));
      points.push({
        series: "Sign probes",
        x: m,
        measured: errors.mean,
        error: errors.tolerance(),
        predicted,
      });
    }

    const gaussian = probesFrom(lab, "control", "gaussian");
    const error = (): number =>
      squaredDistance(estimateAt(spot, [gaussian(d)], 1e-4).estimate, gradient) / power;
    const broken = new Sample(await repeat(200 * d * d, lab, error));
    checks.push(checkMean("control", "Relative error of Gaussian probes, m = 1", broken, "=", d - 1));
    points.push({
      series: "Gaussian probes",
      x: 1,
      measured: broken.mean,
      error: broken.tolerance(),
      control: true,
    });
    return {
      instance:
        `A quadratic in ${d} dimensions, in float64; ${draws} estimates for each m on a tanh layer, in float32`,
      checks,
      charts: [{
        title: "Squared error of the estimate",
        x: { label: "Probes m", log: directions > 1 },
        y: { label: "E‖ĝ − ∇L‖² / ‖∇L‖²" },
        points,
      }],
    };
  },
});

export const secondMoment: Claim = claim({
  id: "zosa/second-moment",
  paper: PAPER,
  label: "Eq. 15",
  source: "remark",
  statement: "E‖ĝ‖² = κ‖∇L‖² + O(ε), where κ = (m + d − 1)/m.",
  assumptions: "L is smooth and d is fixed.",
  kind: "method",
  control: "The prediction ‖∇L‖², without κ.",
  qualification: "The remainder is in fact O(ε²).",
  expected: "holds",
  options: {
    dimensions: ENUMERATED,
    directions: whole(16, "The largest number m of probes", { min: 1, max: 256 }),
    draws: whole(1000, "The estimates drawn for each m", { min: 500 }),
  },

  async run({ dimensions: d, directions, draws }, lab) {
    const spot = randomQuadratic(d, lab.random("quadratic")), power = dot(spot.gradient, spot.gradient);
    const square = (vector: Float64Array): number => dot(vector, vector), probes = probesFrom(lab, "signs");
    const order = orderOf(EPSILONS.map((epsilon) => expectation(spot, epsilon, square) - d * power));
    const checks = [check("claim", "Order of the remainder in ε, m = 1", order, "=", 2, ORDER_TOLERANCE)];
    const smooth = randomSoftplus(d, lab.random("softplus")), points: ChartPoint[] = [];
    for (const m of doublings(1, directions)) {
      const ratio = (): number =>
        square(estimateAt(smooth, draw(probes, m, d), 1e-4).estimate) / square(smooth.gradient);
      const ratios = new Sample(await repeat(draws, lab, ratio)), predicted = kappa(m, d);
      checks.push(checkMean("claim", `E‖ĝ‖²/‖∇L‖², m = ${m}`, ratios, "=", predicted));
      if (m === 1) checks.push(checkMean("control", "The same against 1, m = 1", ratios, "=", 1));
      points.push({
        series: "Sign probes",
        x: m,
        measured: ratios.mean,
        error: ratios.tolerance(),
        predicted,
      });
    }
    return {
      instance:
        `A quadratic, exactly, and ${draws} draws for each m on Σ softplus(Aθ); d = ${d}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Squared length of the estimate",
        x: { label: "Probes m", log: directions > 1 },
        y: { label: "E‖ĝ‖² / ‖∇L‖²" },
        points,
      }],
    };
  },
});
