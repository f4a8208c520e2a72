import { dot, multiply, squaredDistance, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { mean, Sample } from "../../base/statistics.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { checkMean } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { DataPoint, diagonalPoint, gaussianPoint, zoopEstimates } from "./jacobians.ts";
import { PAPER, point } from "./paper.ts";

/** Equally likely examples, and what theory says of an estimate from B of them with n noises each. */
class Population {
  /** g* */
  readonly gradient: Float64Array;
  /** σ² */
  readonly variance: number;

  constructor(readonly points: readonly DataPoint[]) {
    this.gradient = points[0].gradient.map((_, j) => mean(points.map(({ gradient }) => gradient[j])));
    this.variance = mean(points.map(({ gradient }) => squaredDistance(gradient, this.gradient)));
  }

  errors(estimates: Values[]): Sample {
    return new Sample(estimates.map((estimate) => squaredDistance(estimate, this.gradient)));
  }

  exact(batch: number, draws: number): number {
    const noise = mean(
      this.points.map(({ dimension, gradient }) => (dimension + 1) * dot(gradient, gradient)),
    );
    return (this.variance + noise / draws) / batch;
  }

  printed(batch: number, draws: number): number {
    const { variance, gradient, points } = this,
      worst = Math.max(...points.map(({ dimension }) => dimension));
    return (variance + (worst + 1) * (variance + dot(gradient, gradient)) / draws) / batch;
  }
}

/** Six examples scattered about one, as those of a task are alike. */
function similarExamples(lab: Lab): Population {
  const random = lab.random("population"), { jacobian, upstream } = gaussianPoint(4, 10, random);
  const near = (values: Float64Array): Float64Array => values.map((value) => value + 0.4 * random.normal());
  return new Population(range(0, 6).map(() => new DataPoint(near(jacobian), near(upstream))));
}

/** The estimator cannot be made to share its noise, so this shortcut is written out, in the limit ε → 0. */
function sharedNoiseEstimates({ points }: Population, batch: number, count: number, lab: Lab): Values[] {
  const random = lab.random("shared noise");
  return range(0, count).map(() => {
    const z = normals(points[0].upstream.length, random),
      estimate = new Float64Array(points[0].gradient.length);
    const terms = points.map(({ jacobian, upstream }) =>
      multiply(z.map((x) => x * dot(z, upstream)), jacobian, z.length)
    );
    for (let i = 0; i < batch; i++) {
      terms[random.below(points.length)].forEach((x, j) => estimate[j] += x / batch);
    }
    return estimate;
  });
}

export const batchError: Claim = claim({
  id: "zoop/batch-mse",
  paper: PAPER,
  label: "Theorem A.2",
  source: "result",
  statement:
    "With B examples and n noises for each, E‖ĝ − g*‖² = [σ² + (d* + 1)(σ² + ‖g*‖²)/n] / B, where g* is the " +
    "population's gradient, σ² the variance of one example's, and d* the largest effective dimension.",
  assumptions: "Independent examples, independent Gaussian noise, one perturbed module, and ε → 0.",
  qualification: "The statement prints = where its proof has ≤. As a bound it holds. The exact error is " +
    "[σ² + E((d_eff + 1)‖g‖²)/n] / B, which is the printed value when every example has the same d_eff.",
  kind: "method",
  control: "One noise shared by the whole batch, against the exact form.",
  repair: { corrects: "≤ for =", inPaper: "its proof has ≤" },
  expected: "misprint",
  options: {
    batch: whole(16, "The largest batch B", { min: 8, max: 256 }),
    noises: whole(2, "The noises n for each example, at that batch", { min: 1, max: 16 }),
    draws: whole(20_000, "The examples drawn for each point", { min: 10_000 }),
  },

  async run({ batch: largest, noises, draws }, lab) {
    const population = similarExamples(lab), checks: Check[] = [], points: ChartPoint[] = [];
    const estimatesFor = (batch: number): number => Math.max(1000, draws / batch);
    for (const [batch, n] of [[1, 1], [Math.ceil(largest / 4), 1], [largest, noises]]) {
      const sampling = { estimates: estimatesFor(batch), batch, draws: n };
      const errors = population.errors(await zoopEstimates(population.points, sampling, lab));
      checks.push(
        checkMean(
          "claim",
          `Error at B = ${batch}, n = ${n}, as a bound`,
          errors,
          "≤",
          population.printed(batch, n),
        ),
        checkMean("claim", "The same, against the exact form", errors, "=", population.exact(batch, n)),
      );
      points.push(
        point(`Zoop, n = ${n}`, batch, errors, population.exact(batch, n)),
        { series: "The printed value", x: batch, measured: population.printed(batch, n) },
      );
    }
    const shared = population.errors(sharedNoiseEstimates(population, largest, 2000, lab));
    const pair = new Population([diagonalPoint([1, 1], 0), diagonalPoint([1, 3], 0)]);
    const strict = pair.errors(await zoopEstimates(pair.points, { estimates: draws }, lab));
    return {
      instance: "six examples with Gaussian 4×10 Jacobians, and two with h = e₁ and J = I or diag(1, 3); " +
        `about ${draws} examples drawn for each point`,
      checks: [
        ...checks,
        checkMean(
          "claim",
          "Error on the two examples, against the exact form",
          strict,
          "=",
          pair.exact(1, 1),
        ),
        checkMean("printed", "The same, against the printed equality", strict, "=", pair.printed(1, 1)),
        checkMean(
          "control",
          `Error at B = ${largest} with shared noise`,
          shared,
          "=",
          population.exact(largest, 1),
        ),
      ],
      charts: [{
        title: "The error against the exact form, and the printed value above it",
        x: { label: "Batch size B", log: true },
        y: { label: "‖ĝ − g*‖²", log: true },
        points: [...points, point("Shared noise", largest, shared)],
      }],
    };
  },
});
