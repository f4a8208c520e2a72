/** The mean and the variance of the policy gradient. */
import { squaredDistance } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, doublings, type Role } from "../shared/checks.ts";
import { sampled } from "../shared/draws.ts";
import { PAPER, slopeOf } from "./paper.ts";
import {
  ALPHA,
  BOUND,
  estimate,
  exactError,
  FLOOR,
  SIGMA_SQUARED,
  TOKEN_LOSSES,
  trueGradient,
} from "./two_tokens.ts";

const INSTANCE = "One position and two tokens with losses 1 and −1, α = (1, 3), and no noise from data";

export const unbiased: Claim = claim({
  id: "zo-pog/pg-unbiased",
  paper: PAPER,
  label: "Section 3.2, Eq. 4",
  source: "remark",
  statement:
    "The policy gradient with the samples' mean as its baseline, over I − 1, has the true gradient as its mean.",
  assumptions: "The I ≥ 2 prompts are sampled independently, given the Gumbel noise.",
  kind: "method",
  control: "The sum is divided by I, not I − 1, at I = 2.",
  expected: "holds",
  options: {
    temperature: real(1, "The temperature τ", { min: 0.2, max: 5 }),
    draws: whole(4000, "The estimates at I = 2; larger I get fewer, and at least 60", { min: 1000 }),
  },

  async run({ temperature, draws }, lab) {
    const truth = trueGradient(ALPHA, temperature), random = lab.random("tokens");
    const checks: Check[] = [], points: ChartPoint[] = [];
    const measure = async (
      role: Role,
      series: string,
      x: number,
      entry: number,
      draw: () => number,
    ): Promise<void> => {
      const sample = await sampled(lab, Math.max(60, Math.ceil(2 * draws / x)), draw),
        predicted = truth[entry];
      checks.push(checkMean(role, `${series}, I = ${x}`, sample, "=", predicted));
      const control = role === "control", error = sample.tolerance(predicted);
      points.push({ series, x, measured: sample.mean, error, ...control ? { control } : { predicted } });
    };
    for (const x of [2, 4, 32, 1024]) {
      await measure("claim", "By α₁", x, 0, () => estimate(x, random, false, temperature)[0]);
      await measure("claim", "By α₂", x, 1, () => estimate(x, random, false, temperature)[1]);
    }
    await measure("claim", "By α₁, shared noise", 8, 0, () => estimate(8, random, true, temperature)[0]);
    await measure("control", "By α₁, over I", 2, 0, () => estimate(2, random, false, temperature)[0] / 2);
    return {
      instance: `${INSTANCE}; τ = ${temperature}; the true gradient is integrated over the Gumbel noise`,
      checks,
      charts: [{
        title: "Mean of the policy gradient",
        x: { label: "Samples I", log: true },
        y: { label: "Derivative" },
        points,
      }],
    };
  },
});

export const policyVariance: Claim = claim({
  id: "zo-pog/pg-variance",
  paper: PAPER,
  label: "Proposition 1",
  source: "result",
  statement:
    "The policy gradient's mean squared error is at most 2σ_g²/I² + 2σ_α²/B, with σ_g² = 8C²V/(τa)².",
  assumptions:
    "The examples' gradients have a variance of at most σ_α², losses are below C in size, and α ≥ a > 0.",
  kind: "method",
  control: "All the samples of an estimate share their Gumbel noise, against the corrected bound.",
  qualification:
    "The sampling variance falls as 1/I, not 1/I²: the proof takes terms that share a sample as independent. With " +
    "fresh noise for each sample the estimate is a U-statistic of order 2, and our corrected bound is σ_g²/(2I). The " +
    "printed bound fails here only from I = 156 on, so nothing contradicts it at the paper's I = 20, nor Remark 2's " +
    "point that more samples reduce the variance.",
  repair: { corrects: "1/I for 1/I²" },
  expected: "refuted",
  options: {
    samples: whole(2048, "The largest number I of samples", { min: 1024, max: 2 ** 14 }),
    draws: whole(150, "The estimates for each I with Gumbel noise", { min: 100 }),
  },

  async run({ samples: most, draws }, lab) {
    const meets = {
      "|loss| < C": TOKEN_LOSSES.every((loss) => Math.abs(loss) < BOUND),
      "α ≥ a": ALPHA.every((weight) => weight >= FLOOR),
    };
    const under = (reading: string, made: Check): Check => ({ ...made, reading, meets });
    const printed = (x: number): number => 2 * SIGMA_SQUARED / x ** 2;
    const corrected = (x: number): number => SIGMA_SQUARED / (2 * x);
    const sizes = doublings(16, 512), exact = sizes.map(exactError), truth = trueGradient(ALPHA);
    const worst = Math.max(...sizes.map((x, i) => exact[i] / corrected(x)));
    const checks = [
      under(
        "the Gumbel noise is held fixed",
        check("printed", "Exact error at g = 0, I = 512", exact.at(-1)!, "≤", printed(512), 1e-12),
      ),
      check("claim", "Slope of the exact error in I", slopeOf(sizes, exact), "=", -1, 0.05),
      check("claim", "Highest exact error over the corrected bound", worst, "≤", 1, 0),
    ];
    const points: ChartPoint[] = sizes.map((x, i) => ({
      series: "g = 0, and the printed bound",
      x,
      measured: exact[i],
      predicted: printed(x),
    }));
    const random = lab.random("tokens");
    for (const x of [16, 128, most]) {
      const errors = (shared: boolean): ReturnType<typeof sampled> =>
        sampled(lab, draws, () => squaredDistance(estimate(x, random, shared), truth));
      const fresh = await errors(false), shared = await errors(true);
      checks.push(checkMean("claim", `Error with fresh noise, I = ${x}`, fresh, "≤", corrected(x)));
      points.push(
        {
          series: "Fresh noise, and the corrected bound",
          x,
          measured: fresh.mean,
          error: fresh.tolerance(),
          predicted: corrected(x),
        },
        { series: "Shared noise", x, measured: shared.mean, control: true },
      );
      if (x < most) continue;
      checks.push(
        under(
          "each sample has its own noise",
          checkMean("printed", "The same against the printed bound", fresh, "≤", printed(x)),
        ),
        under(
          "the samples share their noise",
          checkMean("printed", "With shared noise, against the printed bound", shared, "≤", printed(x)),
        ),
        checkMean("control", `Error with shared noise, I = ${x}`, shared, "≤", corrected(x)),
      );
    }
    return {
      instance:
        `${INSTANCE}; τ = a = 1, C = ${BOUND}; a binomial sum at g = 0, and ${draws} estimates for each I with noise`,
      checks,
      charts: [{
        title: "Error of the policy gradient",
        x: { label: "Samples I", log: true },
        y: { label: "Mean squared error", log: true },
        points,
      }],
    };
  },
});
