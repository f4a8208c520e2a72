/** The size and the variance of the finite-difference estimate in z. */
import { dot, norm, squaredDistance } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { type Sample, sum } from "../../base/statistics.ts";
import { gaussian, moved } from "../../methods/zo_pog/search.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { sampled } from "../shared/draws.ts";
import { estimateAt, kinked, type Loss, PAPER } from "./paper.ts";

/** The checks of a sample against an upper bound, with their points. */
class Bounds {
  readonly checks: Check[] = [];
  readonly points: ChartPoint[] = [];

  constructor(readonly symbol: string) {}

  add(role: "claim" | "control", series: string, x: number, sample: Sample, bound: number): void {
    const error = sample.tolerance(), control = role === "control";
    this.checks.push(check(role, `${series}, ${this.symbol} = ${x}`, sample.mean, "≤", bound, error));
    this.points.push({
      series,
      x,
      measured: sample.mean,
      ...control ? { control } : { error, predicted: bound },
    });
  }
}

export const directionalMoment: Claim = claim({
  id: "zo-pog/directional-moment",
  paper: PAPER,
  label: "Lemma 3, Eq. 13",
  source: "result",
  statement: "E‖⟨∇f, u⟩·u‖² ≤ (d + 4)·‖∇f‖². The exact factor is d + 2.",
  assumptions: "f is differentiable, and u ~ N(0, I).",
  kind: "method",
  control: "The factor d, at d = 1 and 5.",
  expected: "holds",
  options: { draws: whole(10_000, "The estimates for d ≤ 5; larger d get a tenth", { min: 10_000 }) },

  async run({ draws }, lab) {
    const random = lab.random("probes"), checks: Check[] = [], points: ChartPoint[] = [];
    for (const d of [1, 5, 20, 100]) {
      const slope = gaussian(d, random), zero = new Float64Array(d);
      const sample = await sampled(
        lab,
        d <= 5 ? draws : draws / 10,
        async () => (norm(await estimateAt([(z) => dot(slope, z)], zero, random)) / norm(slope)) ** 2,
      );
      checks.push(
        checkMean("claim", `Factor, d = ${d}`, sample, "=", d + 2),
        checkMean("claim", `The same against the bound`, sample, "≤", d + 4),
      );
      if (d <= 5) checks.push(checkMean("control", `The same against d`, sample, "≤", d));
      points.push({
        series: "Against d + 2",
        x: d,
        measured: sample.mean,
        error: sample.tolerance(),
        predicted: d + 2,
      });
    }
    return {
      instance: "A linear loss, on which a central difference is the directional derivative",
      checks,
      charts: [{
        title: "Second moment of one probe",
        x: { label: "Dimension d", log: true },
        y: { label: "E‖ĝ‖² over ‖∇f‖²", log: true },
        points,
      }],
    };
  },
});

export const secondMoment: Claim = claim({
  id: "zo-pog/zo-second-moment",
  paper: PAPER,
  label: "Lemma 4, Eq. 14",
  source: "result",
  statement: "A central difference has E‖ĝ‖² ≤ μ²L²(d + 6)³/2 + 2(d + 4)·‖∇f‖².",
  assumptions: "f has an L-Lipschitz gradient.",
  kind: "method",
  control: "The one-point estimate u·f(x + μu)/μ of Appendix D, at all ones.",
  expected: "holds",
  options: {
    epsilon: real(0.1, "The probe size μ", { min: 1e-4, max: 0.1 }),
    draws: whole(1500, "The estimates for each d and point", { min: 1000 }),
  },

  async run({ epsilon, draws }, lab) {
    const random = lab.random("probes"), bounds = new Bounds("d");
    for (const d of [1, 5, 20]) {
      const moment = (at: number, difference: "central" | "one-point"): Promise<Sample> =>
        sampled(
          lab,
          draws,
          async () =>
            norm(await estimateAt([kinked], new Float64Array(d).fill(at), random, { epsilon, difference })) **
              2,
        );
      const smoothing = epsilon ** 2 * (d + 6) ** 3 / 2, atOnes = smoothing + 2 * (d + 4) * d;
      bounds.add("claim", "At 0", d, await moment(0, "central"), smoothing);
      bounds.add("claim", "At all ones", d, await moment(1, "central"), atOnes);
      bounds.add("control", "One-point", d, await moment(1, "one-point"), atOnes);
    }
    return {
      instance: `½·Σ x·|x|, with L = 1; μ = ${epsilon}; ${draws} estimates each`,
      checks: bounds.checks,
      charts: [{
        title: "Second moment of the estimate, and its bound",
        x: { label: "Dimension d", log: true },
        y: { label: "E‖ĝ‖²", log: true },
        points: bounds.points,
      }],
    };
  },
});

const EXAMPLES = 256, EPSILON = 0.1;

export const offsetVariance: Claim = claim({
  id: "zo-pog/zo-variance",
  paper: PAPER,
  label: "Proposition 2",
  source: "result",
  statement:
    "The estimate on a batch of B is, in mean square, within 4(d + 4)(‖∇f‖² + σ_z²)/B + μ²L²(d + 6)³/(8B) of that on all the data.",
  assumptions:
    "Each example's loss is L-smooth and has a direction u of its own; their gradients have a variance of σ_z².",
  kind: "method",
  control: "One u for the whole batch, as Algorithm 1 has it, with its error against ∇f.",
  qualification: "The proof gives 1/2 where the statement has 1/8. We found no violation of 1/8.",
  expected: "holds",
  options: {
    dimensions: whole(10, "The dimension d", { min: 2, max: 200 }),
    draws: whole(60, "The estimates for each B; the control gets ten times as many", { min: 60 }),
  },

  async run({ dimensions: d, draws }, lab) {
    const random = lab.random("probes"), zero = new Float64Array(d), bounds = new Bounds("B");
    const slopes = Array.from({ length: EXAMPLES }, () => moved(zero.map(() => 1), 0.3, gaussian(d, random)));
    const truth = slopes.reduce((sum, slope) => moved(sum, 1 / EXAMPLES, slope), zero);
    const meanSquare = sum(slopes, (slope) => dot(slope, slope) / EXAMPLES); // ‖∇f‖² + σ_z²
    const linear = slopes.map((slope): Loss => (z) => dot(slope, z));
    const batchOf = (data: Loss[], size: number): Loss[] =>
      Array.from({ length: size }, () => data[random.below(EXAMPLES)]);
    const estimate = (batch: Loss[], probes: "example" | "batch" = "example"): Promise<Float64Array> =>
      estimateAt(batch, zero, random, { epsilon: EPSILON, probes });
    const cases: [string, Loss[], number][] = [
      ["Linear losses", linear, 4 * (d + 4) * meanSquare],
      ["½·Σ x·|x| at 0", linear.map(() => kinked), EPSILON ** 2 * (d + 6) ** 3 / 8],
    ];
    for (const [series, data, bound] of cases) {
      const wholes: Float64Array[] = [];
      for await (const _ of lab.draws(draws)) wholes.push(await estimate(data));
      for (const size of [1, 8, 64]) {
        let at = 0;
        const distance = async (): Promise<number> =>
          squaredDistance(await estimate(batchOf(data, size)), wholes[at++]);
        bounds.add("claim", series, size, await sampled(lab, draws, distance), bound / size);
      }
    }
    const shared = await sampled(
      lab,
      10 * draws,
      async () => squaredDistance(await estimate(batchOf(linear, 64), "batch"), truth),
    );
    bounds.add("control", "One u for the batch", 64, shared, cases[0][2] / 64);
    return {
      instance:
        `${EXAMPLES} linear losses for the first term, and ½·Σ x·|x| at 0 for the second; d = ${d}, μ = ${EPSILON}`,
      checks: bounds.checks,
      charts: [{
        title: "Variance of the estimate, and its bound",
        x: { label: "Batch size B", log: true },
        y: { label: "Mean squared distance", log: true },
        points: bounds.points,
      }],
    };
  },
});
