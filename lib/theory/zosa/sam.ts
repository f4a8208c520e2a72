import { norm, squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { normals, repeat } from "../shared/draws.ts";
import { unit } from "./landscapes.ts";
import { IN_FLOAT64, PAPER } from "./paper.ts";
import { combine, probesFrom, settings, stepFrom } from "./vectors.ts";

const EPSILON = 1e-5, RADIUS = 1, STEP = 0.1;

/** The squared errors of the ascent and the step, in units of ρ/ε and η/ε, and the step's length over η. */
async function measure(d: number, directions: number, draws: number, lab: Lab): Promise<Sample[]> {
  // Unequal curvatures, so that the gradients at θ and θ + δ point different ways.
  const curvatures = new Float64Array(d).map((_, j) => 1 + 9 * j / d),
    point = unit(normals(d, lab.random(d)));
  const loss = (x: Float64Array): number => sum(x, (value, j) => curvatures[j] * value * value / 2);
  const uphill = (x: Float64Array): Float64Array => unit(x.map((value, j) => curvatures[j] * value));
  const options = settings({ directions, epsilon: EPSILON, rho: RADIUS * EPSILON }), rate = STEP * EPSILON;
  const probes = probesFrom(lab, `${d} ${directions}`);
  const rounds = await repeat(draws, lab, async () => {
    const { top, next } = await stepFrom(loss, point, rate, options, probes);
    return [
      squaredDistance(top, combine(point, RADIUS, [1], [uphill(point)])) / RADIUS ** 2,
      squaredDistance(next, combine(point, -STEP, [1], [uphill(top)])) / STEP ** 2,
      norm(combine(next, -1, [1], [point])) / rate,
    ];
  });
  return [0, 1, 2].map((column) => new Sample(rounds.map((round) => round[column])));
}

export const samEquivalence: Claim = claim({
  id: "zosa/sam-equivalence",
  paper: PAPER,
  label: "Eqs. 10, 66 and 71; Appendix A.5",
  source: "remark",
  statement:
    "As ε → 0 and m → ∞, the ascent tends to (ρ/ε)·∇L/‖∇L‖, and the step to one of length η down the gradient " +
    "at the top of the ascent: normalised SAM.",
  assumptions: "L is smooth, and its gradient is not zero at either point.",
  kind: "method",
  control:
    "The paper's own regime of few probes, m = 8 in 200 dimensions, against the error at the largest m.",
  qualification:
    "Eqs. 10 and 71 write η for η/ε; with that the limit is met, with a squared error of at most about d/m, and " +
    "Eq. 66 is right as printed. It needs m ≫ d. For m ≪ d, as in every experiment, only the mean component along " +
    "the gradient is right: the moves are about √κ times longer, at a cosine of about 1/√κ, for κ = (m + d − 1)/m.",
  repair: { corrects: "η/ε for η", inPaper: "Algorithm 1 and Eq. 66 divide by σ ≈ ε‖∇L‖" },
  expected: "misprint",
  options: {
    dimensions: whole(10, "The dimension d", { min: 2, max: 100 }),
    directions: whole(1024, "The largest number m of probes", { min: 512, max: 2 ** 16 }),
    draws: whole(40, "The steps drawn for each m", { min: 30 }),
  },

  async run({ dimensions: d, directions, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const m of [16, 4, 1].map((share) => Math.round(directions / share))) {
      const [ascent, step, length] = await measure(d, m, draws, lab);
      for (const [series, errors] of Object.entries({ Ascent: ascent, Step: step })) {
        checks.push(checkMean("claim", `Squared error: ${series}, m = ${m}`, errors, "≤", d / m));
        points.push({ series, x: m, measured: errors.mean, error: errors.tolerance(), predicted: d / m });
      }
      if (m < directions) continue;
      const tolerance = length.tolerance() + d / m / EPSILON;
      checks.push(
        check("claim", "Step length over η, against 1/ε", length.mean, "=", 1 / EPSILON, tolerance),
      );
      checks.push(check("printed", "Step length over η, against 1", length.mean, "=", 1, tolerance));
    }
    const [, few] = await measure(200, 8, 4 * draws, lab);
    checks.push(checkMean("control", "Squared error: Step, m = 8, d = 200", few, "≤", d / directions));
    points.push({ series: "Step, d = 200", x: 8, measured: few.mean, error: few.tolerance(), control: true });
    return {
      instance:
        `${draws} steps for each m on a quadratic with d = ${d}; ε = ${EPSILON}, ρ/ε = ${RADIUS}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Distance from normalised SAM, against d/m",
        x: { label: "Probes m", log: true },
        y: { label: "Squared relative error", log: true },
        points,
      }],
    };
  },
});
