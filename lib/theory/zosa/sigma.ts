/** How well the deviation σ of the probe losses stands in for ε‖∇L‖. */
import { dot } from "../../base/algebra.ts";
import { type Option, whole } from "../../base/options.ts";
import { mean, Sample, SIGMAS } from "../../base/statistics.ts";
import { beta } from "../agzo/paper.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { repeat } from "../shared/draws.ts";
import { ENUMERATED } from "./estimator.ts";
import { bowl, randomQuadratic, type Spot } from "./landscapes.ts";
import { EXACT, IN_FLOAT64, kappa, PAPER } from "./paper.ts";
import { draw, estimateAt, everyVector, probesFrom } from "./vectors.ts";

const EPSILON = 1e-3;
const COUNTS = [4, 8, 64];
const WIDTH: Option<number> = whole(100, "The dimension d of the bowl ½‖θ‖²", { min: 50, max: 10_000 });
const DRAWS: Option<number> = whole(1500, "The rounds of probes drawn for each m", { min: 1000 });

/** Draws of σ/ε, which estimates ‖∇L‖. */
function sigmas(spot: Spot, m: number, draws: number, lab: Lab, excludeBase = true): Promise<number[]> {
  const probes = probesFrom(lab, `sigma ${m} ${excludeBase}`), d = spot.point.length;
  return repeat(draws, lab, () => estimateAt(spot, draw(probes, m, d), EPSILON, excludeBase).sigma / EPSILON);
}

export const lossVariance: Claim = claim({
  id: "zosa/loss-variance",
  paper: PAPER,
  label: "Property 3.2, Eqs. 9 and 16",
  source: "result",
  statement: "Eσ² = ε²‖∇L‖² + O(ε³d).",
  assumptions: "L is smooth, and σ is that of Eq. 5, over the m probed losses alone.",
  kind: "method",
  control: "The σ of Algorithm 1, which also takes in the unperturbed loss.",
  qualification:
    "On a quadratic the remainder is exactly ε⁴·Σ_(j≠k) H_jk²/2. Algorithm 1's σ has the mean square " +
    "[m·Var(lᵢ) + (ε²·tr H/2)²]/(m + 1). The factor m/(m − 1) in the proof's Eq. 39 is a slip.",
  expected: "holds",
  options: { dimensions: ENUMERATED, width: WIDTH, draws: DRAWS },

  async run({ dimensions, width, draws }, lab) {
    const spot = randomQuadratic(dimensions, lab.random("quadratic")), all = everyVector(dimensions);
    const checks: Check[] = [0.01, 0.3].map((epsilon) => {
      const exact = epsilon ** 2 * dot(spot.gradient, spot.gradient) + epsilon ** 4 * spot.offDiagonal / 2;
      // Over every sign vector once, the sample variance is the true one times n/(n − 1).
      const measured = estimateAt(spot, all, epsilon).sigma ** 2 * (1 - 1 / all.length);
      return check("claim", `Exact Eσ² on a quadratic, ε = ${epsilon}`, measured, "=", exact, EXACT * exact);
    });
    const points: ChartPoint[] = [];
    for (const m of [2, 4, 8]) {
      for (const excludeBase of [true, false]) {
        const squares = new Sample((await sigmas(bowl(width), m, draws, lab, excludeBase)).map((x) => x * x));
        const series = excludeBase ? "Eq. 5" : "Algorithm 1";
        const predicted = excludeBase ? 1 : (m + (EPSILON * width / 2) ** 2) / (m + 1);
        checks.push(checkMean("claim", `Eσ²/ε²‖∇L‖², ${series}, m = ${m}`, squares, "=", predicted));
        points.push({ series, x: m, measured: squares.mean, error: squares.tolerance(), predicted });
      }
    }
    const withBase = new Sample((await sigmas(bowl(50), 2, 3 * draws, lab, false)).map((x) => x * x));
    checks.push(checkMean("control", "Algorithm 1's σ against Eq. 9, m = 2", withBase, "=", 1));
    return {
      instance:
        `A quadratic with d = ${dimensions}, exactly, and ${draws} draws on a bowl with d = ${width}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Mean square of the losses' deviation",
        x: { label: "Probes m", log: true },
        y: { label: "Eσ² / ε²‖∇L‖²" },
        points,
      }],
    };
  },
});

export const sigmaConcentration: Claim = claim({
  id: "zosa/sigma-concentration",
  paper: PAPER,
  label: "Property 3.3, Eq. 11",
  source: "result",
  statement: "With probability 1 − δ, |σ − ε‖∇L‖| = O(ε√(d/m) + ε²√d + V·√(ln(1/δ)/m)).",
  assumptions:
    "L is smooth and Lipschitz, and the differences lᵢ − l₀ are sub-Gaussian with variance proxy V².",
  kind: "method",
  control: "A σ from only two of the 64 probes.",
  qualification:
    "All probes must share one deterministic loss, as they do here: one batch, and no dropout. With independent " +
    "noise in each evaluation σ tends to the size of that noise, whatever m is; the proof assumes V ≪ εG.",
  repair: {
    assumes: "all probes share one deterministic loss",
    inPaper: "Algorithm 1 evaluates them on one batch",
  },
  expected: "conditional",
  options: { width: WIDTH, draws: DRAWS },

  async run({ width, draws }, lab) {
    const delta = 0.05, checks: Check[] = [], points: ChartPoint[] = [];
    const record = (role: Role, series: string, m: number, values: number[], bound: number): void => {
      const errors = values.map((value) => Math.abs(value - 1)).sort((a, b) => a - b), n = errors.length;
      const share = errors.filter((error) => error > bound).length / n;
      const tolerance = SIGMAS * Math.sqrt(delta * (1 - delta) / n), control = role === "control";
      checks.push(check(role, `Share beyond the bound: ${series}, m = ${m}`, share, "≤", delta, tolerance));
      const measured = errors[Math.floor((1 - delta) * n)];
      points.push({ series, x: m, measured, control, ...!control && { predicted: bound } });
    };
    // In units of ε‖∇L‖, which is V for a bowl. The last term alone, with constant 1, is the sharper test.
    const tail = (m: number): number => Math.sqrt(Math.log(1 / delta) / m);
    for (const m of COUNTS) {
      record("claim", "One shared loss", m, await sigmas(bowl(width), m, draws, lab), tail(m));
    }
    record("control", "Two of the probes", 64, await sigmas(bowl(width), 2, draws, lab), tail(64));

    const d = 4, noise = 10, quiet = bowl(d), gaussian = probesFrom(lab, "noise", "gaussian");
    const noisy: Spot = { ...quiet, loss: (x) => quiet.loss(x) + noise * EPSILON * gaussian(1)[0] };
    for (const m of [64, 512]) {
      const whole = Math.sqrt(d / m) + EPSILON * Math.sqrt(d) + Math.sqrt(1 + 2 * noise ** 2) * tail(m);
      record("printed", "Independent noise", m, await sigmas(noisy, m, 40, lab), whole);
    }
    return {
      instance:
        `${draws} draws on a bowl with d = ${width}, and 40 on one with d = ${d} and noise of ${noise}ε; ` +
        `δ = ${delta}, constants taken as 1, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Error of σ that 95% of draws stay below, and its bound",
        x: { label: "Probes m", log: true },
        y: { label: "|σ − ε‖∇L‖| / ε‖∇L‖", log: true },
        points,
      }],
    };
  },
});

/** Var σ/(Eσ)², as a sample whose spread also counts the error of the mean (the delta method). */
function relativeVariance(values: number[]): Sample {
  const { mean, variance } = new Sample(values);
  return new Sample(values.map((x) => (x / mean - 1) ** 2 - 2 * variance / mean ** 2 * (x / mean - 1)));
}

export const sigmaVariance: Claim = claim({
  id: "zosa/sigma-variance",
  paper: PAPER,
  label: "Property 3.3, Eq. 12; constant derived here",
  source: "result",
  statement:
    "Var σ = O((ε²G² + V² + ε²·ln m)/m). For large d, σ has a χ distribution, so Var σ/(Eσ)² is about 1/(2(m − 1)).",
  assumptions: "As for Eq. 11, and the gradient is spread over many coordinates.",
  kind: "method",
  control: "A σ from only two of the 64 probes.",
  qualification:
    "At the m of 4 to 8 that the paper uses for prompts, σ still varies by 42% to 27% of its mean.",
  expected: "holds",
  options: { width: WIDTH, draws: DRAWS },

  async run({ width, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const [m, used] of [...COUNTS.map((m) => [m, m]), [64, 2]]) {
      const control = used < m, series = control ? "Two of the probes" : "All probes";
      const sample = relativeVariance(await sigmas(bowl(width), used, draws, lab));
      const predicted = Math.PI * (m - 1) * beta(m - 1) ** 2 / 2 - 1; // of χ with m − 1 degrees of freedom
      // A sum of d signs has an excess kurtosis of −2/d. Squares are skewed, so a low mean has a low spread too.
      const error = SIGMAS * sample.standardError * Math.max(1, predicted / sample.mean) +
        2 * predicted / width;
      const description = `Var σ/(Eσ)²: ${series}, m = ${m}`;
      checks.push(check(control ? "control" : "claim", description, sample.mean, "=", predicted, error));
      points.push({ series, x: m, measured: sample.mean, error, control, ...!control && { predicted } });
    }
    return {
      instance: `${draws} draws for each m on a bowl with d = ${width}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Relative variance of σ",
        x: { label: "Probes m", log: true },
        y: { label: "Var σ / (Eσ)²", log: true },
        points,
      }],
    };
  },
});

export const fzooIdentity: Claim = claim({
  id: "zosa/fzoo-identity",
  paper: PAPER,
  label: "Appendix A.1, a background remark on FZOO",
  source: "remark",
  statement: "σ² = ε²‖ĝ‖²·(m − 1)/m.",
  assumptions: "The probe is small, and σ is that of Eq. 28.",
  kind: "method",
  control: "The σ of Algorithm 1, which also takes in the unperturbed loss, against the corrected constant.",
  qualification:
    "The paper's own Eqs. 15 and 16 give the constant: Eσ² = ε²·E‖ĝ‖²/κ, with κ = (m + d − 1)/m.",
  repair: { corrects: "1/κ for (m − 1)/m", inPaper: "Eqs. 15 and 16 give it" },
  expected: "misprint",
  options: {
    width: WIDTH,
    directions: whole(8, "The probes m", { min: 4, max: 16 }),
    draws: whole(1000, "The rounds of probes drawn for each d", { min: 1000 }),
  },

  async run({ width, directions: m, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [], probes = probesFrom(lab, "signs"), epsilon = 1e-6;
    const ratioAt = async (d: number, excludeBase: boolean): Promise<Sample> => {
      const spot = bowl(d);
      const rounds = await repeat(
        draws,
        lab,
        () => estimateAt(spot, draw(probes, m, d), epsilon, excludeBase),
      );
      const tops = rounds.map(({ sigma }) => (sigma / epsilon) ** 2);
      const bottoms = rounds.map(({ estimate }) => dot(estimate, estimate));
      const below = mean(bottoms), ratio = mean(tops) / below;
      return new Sample(tops.map((top, i) => ratio + (top - ratio * bottoms[i]) / below)); // the delta method
    };
    for (const d of [10, 25, width]) {
      const ratio = await ratioAt(d, true), predicted = 1 / kappa(m, d);
      checks.push(checkMean("claim", `Eσ²/ε²E‖ĝ‖² against 1/κ, d = ${d}`, ratio, "=", predicted));
      points.push({
        series: "Measured, and 1/κ",
        x: d,
        measured: ratio.mean,
        error: ratio.tolerance(),
        predicted,
      });
      if (d !== width) continue;
      const printed = (m - 1) / m;
      checks.push(
        check("printed", "The same against (m − 1)/m", ratio.mean, "=", printed, ratio.tolerance()),
      );
      checks.push(
        checkMean("control", "Algorithm 1's σ against 1/κ", await ratioAt(d, false), "=", predicted),
      );
      points.push({ series: "As printed", x: d, measured: printed, control: true });
    }
    return {
      instance: `${draws} draws of ${m} probes on bowls, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "The constant between σ² and ε²‖ĝ‖²",
        x: { label: "Dimension d", log: true },
        y: { label: "Eσ² / ε²E‖ĝ‖²", log: true },
        points,
      }],
    };
  },
});
