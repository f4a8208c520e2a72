/** Lemmas 4, 5 and 7: the estimator on the sphere of radius √d, which probes the backbone. */
import { dot, ROUNDOFF, type Values } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { mean, Sample } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { type Loss, Surface } from "../shared/surface.ts";
import { ASSUMPTION_1, ASSUMPTION_2, PAPER, SLACK } from "./paper.ts";

/** Estimates of the gradient at zero, by probes of size α. */
async function estimates(
  loss: Loss,
  size: number,
  alpha: number,
  draws: number,
  lab: Lab,
): Promise<Values[]> {
  using surface = new Surface(new Float32Array(size));
  const estimator = make(mezo, { distribution: "sphere", epsilon: alpha }), found = [];
  for await (const seed of lab.draws(draws)) found.push(await surface.estimate(estimator, loss, seed));
  return found;
}

/** The mean size of one coordinate of a point on the unit sphere. */
function meanCoordinate(size: number): number {
  return size === 1 ? 1 : size === 2 ? 2 / Math.PI : meanCoordinate(size - 2) * (size - 2) / (size - 1);
}

export const smoothing: Claim = claim({
  id: "bilevel-zofo/smoothing",
  paper: PAPER,
  label: "Lemma 4",
  source: "result",
  statement:
    "The estimator's mean is the gradient of f_α, which is f averaged over a ball of radius α√d. That is " +
    "within ℓαd^1.5/2 of ∇f.",
  assumptions: "The directions are uniform on the sphere of radius √d, and f is ℓ-smooth.",
  kind: "method",
  control: "f is averaged over the sphere in place of the ball.",
  expected: "holds",
  options: {
    alpha: real(0.1, "The size α of a probe", { above: 0 }),
    draws: whole(500, "The estimates for each d", { min: 100 }),
  },
  async run({ alpha, draws }, lab) {
    const loss: Loss = (x) => dot(x, Float64Array.from(x, Math.abs)) / 2;
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const d of [1, 2, 8]) {
      // In one dimension every direction gives the same estimate.
      const found = await estimates(loss, d, alpha, d === 1 ? 10 : draws, lab);
      // ∇f(0) = 0, and by symmetry the mean estimate has equal coordinates.
      const sample = new Sample(found.map((estimate) => Math.sqrt(d) * mean(estimate)));
      const sphere = alpha * d * meanCoordinate(d), ball = sphere * d / (d + 1);
      const against = (role: Role, what: string, relation: Check["relation"], value: number): Check =>
        check(
          role,
          `${what}, d = ${d}`,
          sample.mean,
          relation,
          value,
          sample.tolerance() + 16 * ROUNDOFF * value,
        );
      checks.push(
        against("claim", "The mean estimate against ‖∇f_α‖", "=", ball),
        against("claim", "Its distance from ∇f", "≤", alpha * d ** 1.5 / 2),
      );
      points.push({
        series: "Against the ball",
        x: d,
        measured: sample.mean,
        error: sample.tolerance(),
        predicted: ball,
      });
      // The ball and its sphere draw together as d grows.
      if (d > 2) continue;
      checks.push(against("control", "The mean estimate against the sphere's average", "=", sphere));
      points.push({ series: "The sphere's average", x: d, measured: sphere, control: true });
    }
    return {
      instance: `f = ½Σ x·|x| at 0, so ℓ = 1; α = ${alpha}; ${draws} estimates`,
      checks,
      charts: [{
        title: "The length of the mean estimate",
        x: { label: "Dimensions d", log: true },
        y: { label: "‖E ĝ‖" },
        points,
      }],
    };
  },
});

export const smoothedLipschitz: Claim = claim({
  id: "bilevel-zofo/smoothed-lipschitz",
  paper: PAPER,
  label: "Lemma 5",
  source: "result",
  statement: "The gradient in x of the smoothed f_α(x, y) is ℓ-Lipschitz in y.",
  assumptions: ASSUMPTION_1,
  kind: "mathematics",
  control: "f = x·sign(y), which is not smooth in y.",
  expected: "holds",
  options: { draws: whole(3000, "The pairs of points for each α", { min: 200 }) },
  async run({ draws }, lab) {
    const functions = [
      { role: "claim", series: "sin(x + y)", f: (x: number, y: number) => Math.sin(x + y) },
      { role: "control", series: "x·sign(y)", f: (x: number, y: number) => x * Math.sign(y) },
    ] as const;
    const random = lab.random("pairs"), smoothness = 2, checks: Check[] = [], points: ChartPoint[] = [];
    for (const { role, series, f } of functions) {
      for (const alpha of [0.01, 0.1, 1]) {
        await lab.pause();
        // In one dimension the ball is an interval, and this is exactly the gradient of the mean over it.
        const slope = (x: number, y: number): number => (f(x + alpha, y) - f(x - alpha, y)) / (2 * alpha);
        let steepest = 0;
        for (let draw = 0; draw < draws; draw++) {
          const x = random.normal(), y = random.normal(), other = random.normal();
          steepest = Math.max(steepest, Math.abs((slope(x, y) - slope(x, other)) / (y - other)));
        }
        checks.push(
          check(role, `Steepest change for ${series}, α = ${alpha}`, steepest, "≤", smoothness, SLACK),
        );
        points.push({
          series,
          x: alpha,
          measured: steepest,
          ...role === "claim" ? { predicted: smoothness } : { control: true },
        });
      }
    }
    return {
      instance: `f = sin(x + y), so ℓ = 2; ${draws} pairs`,
      checks,
      charts: [{
        title: "The smoothed gradient's change with y, against ℓ",
        x: { label: "α", log: true },
        y: { label: "Steepest change", log: true },
        points,
      }],
    };
  },
});

export const effectiveRank: Claim = claim({
  id: "bilevel-zofo/effective-rank",
  paper: PAPER,
  label: "Lemma 7",
  source: "result",
  statement: "E[ĝᵀHĝ] ≤ ℓγ·‖∇f‖², where γ is of the order of the effective rank r and free of d.",
  assumptions: ASSUMPTION_2,
  kind: "method",
  control: "H is the identity, whose effective rank is d, and r is claimed all the same.",
  qualification:
    "It holds with γ = r + 2 for a quadratic f, or as α tends to 0, which is the setting of the " +
    "theorem that it cites. A probe of finite size adds a term that vanishes with α but not with ∇f.",
  repair: {
    assumes: "a quadratic f, or α → 0",
    inPaper: "the lemma is cited from a theorem that takes this limit",
  },
  expected: "conditional",
  options: {
    rank: whole(4, "The effective rank r", { min: 1, max: 8 }),
    draws: whole(2000, "The estimates for each d", { min: 100 }),
  },
  async run({ rank, draws }, lab) {
    const curved = (x: Values): number => dot(x.subarray(0, rank), x.subarray(0, rank));
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const d of [16, 64, 256]) {
      const found = await estimates((x) => x[0] + curved(x) / 2, d, 0.1, draws, lab);
      const sample = new Sample(found.map(curved)), whole = new Sample(found.map((g) => dot(g, g)));
      const exact = d * (rank + 2) / (d + 2);
      checks.push(checkMean("claim", `E[ĝᵀHĝ] against d(r + 2)/(d + 2), d = ${d}`, sample, "=", exact));
      if (d > 16) checks.push(checkMean("control", `With H = I, d = ${d}`, whole, "≤", rank + 2));
      points.push(
        {
          series: `Rank ${rank}`,
          x: d,
          measured: sample.mean,
          error: sample.tolerance(exact),
          predicted: exact,
        },
        { series: "H = I", x: d, measured: whole.mean, control: true },
      );
    }
    for (const alpha of [0.5, 0.05]) {
      const [[g]] = await estimates(([x]) => x - Math.sin(x), 1, alpha, 1, lab), term = (alpha ** 2 / 6) ** 2;
      const where = `for x − sin x at 0, α = ${alpha}`, rounding = 16 * ROUNDOFF * term;
      checks.push(
        check("printed", `ĝ² against γ‖∇f‖² = 0, ${where}`, g ** 2, "≤", 0, rounding),
        check("claim", `ĝ² against the added term (α²/6)², ${where}`, g ** 2, "≤", term, rounding),
      );
    }
    return {
      instance: `a quadratic whose Hessian H projects on ${rank} coordinates, with ‖∇f‖ = 1 among them; ` +
        `${draws} estimates`,
      checks,
      charts: [{
        title: "The curvature that an estimate meets",
        x: { label: "Dimensions d", log: true },
        y: { label: "E[ĝᵀHĝ]", log: true },
        points,
      }],
    };
  },
});
