/** Lemmas 1 to 3: what a nearly stationary point of the penalised problem says of the bilevel one. */
import { dot, norm } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import {
  A,
  B,
  bestAdapter,
  hypergradient,
  logCosh,
  lowerLoss,
  MODULUS,
  type Penalty,
  stationaryPoint,
} from "./log_cosh.ts";
import { ASSUMPTION_1, PAPER, SLACK } from "./paper.ts";

const ACCURACIES = [0.1, 0.03, 0.01, 0.003];
const RESIDUALS = { draws: whole(12, "The residuals drawn for each ε", { min: 1 }) };
const INSTANCE = "lower loss ¼‖s‖² + Σ log cosh(s − Wθ), upper loss ½‖p − a‖² + ½‖θ − b‖², d = 4, d′ = 3";

function ofLength(length: number, size: number, random: Random): Float64Array {
  const vector = normals(size, random), scale = length / norm(vector);
  return vector.map((x) => x * scale);
}

/** The worst of some points whose gradients have norm ε in (θ, p) and `inner` in s. Every ε gets the same directions. */
async function worstAt(
  { accuracy, inner = accuracy, ...penalty }: Penalty & { accuracy: number; inner?: number },
  draws: number,
  lab: Lab,
): Promise<{ hypergradient: number; gap: number; missed: number }> {
  const random = lab.random("residuals"), worst = { hypergradient: 0, gap: 0, missed: 0 };
  for (let draw = 0; draw < draws; draw++) {
    await lab.pause();
    const outer = ofLength(accuracy, B.length + A.length, random);
    const residual = {
      theta: outer.slice(0, B.length),
      p: outer.slice(B.length),
      s: ofLength(inner, A.length, random),
    };
    const { theta, s, missed } = stationaryPoint(penalty, residual);
    worst.hypergradient = Math.max(worst.hypergradient, norm(hypergradient(theta)));
    worst.gap = Math.max(worst.gap, lowerLoss(theta, s) - lowerLoss(theta, bestAdapter(theta)));
    worst.missed = Math.max(worst.missed, missed);
  }
  return worst;
}

export const penaltyStationarity: Claim = claim({
  id: "bilevel-zofo/penalty-stationarity",
  paper: PAPER,
  label: "Lemma 1",
  source: "result",
  statement:
    "With λ = 1/ε, at an ε-stationary point of G the gradient of Φ(θ) = F(θ, p*(θ)) is O(ε), and the " +
    "lower loss of s is within ε of its least.",
  assumptions: `${ASSUMPTION_1} The Hessian of F in the adapter is Lipschitz.`,
  kind: "mathematics",
  control: "λ stays at 1; or the term in s is added, as Eq. 6 prints it.",
  expected: "holds",
  options: RESIDUALS,
  async run({ draws }, lab) {
    const variants: [Role, string, (accuracy: number) => Penalty][] = [
      ["claim", "λ = 1/ε", (accuracy) => ({ lambda: 1 / accuracy, sign: -1 })],
      ["control", "λ = 1", () => ({ lambda: 1, sign: -1 })],
      ["control", "The plus sign of Eq. 6", (accuracy) => ({ lambda: 1 / accuracy, sign: 1 })],
    ];
    const checks: Check[] = [], points: ChartPoint[] = [], [large, small] = ACCURACIES.slice(-2);
    let missed = 0;
    for (const [role, series, penaltyAt] of variants) {
      const norms: number[] = [];
      for (const accuracy of ACCURACIES) {
        const worst = await worstAt({ accuracy, ...penaltyAt(accuracy) }, draws, lab);
        norms.push(worst.hypergradient);
        missed = Math.max(missed, worst.missed);
        if (role === "claim") {
          checks.push(check(role, `Lower gap at ε = ${accuracy}`, worst.gap, "≤", accuracy, 0));
        }
      }
      const slope = Math.log(norms.at(-2)! / norms.at(-1)!) / Math.log(large / small);
      // The next term of the expansion moves the slope by O(ε).
      checks.push(check(role, `${series}: the power of ε in the worst ‖∇Φ‖`, slope, "=", 1, 10 * large));
      points.push(...ACCURACIES.map((x, i) => ({
        series,
        x,
        measured: norms[i],
        ...role === "claim" ? { predicted: norms.at(-1)! * x / small } : { control: true },
      })));
    }
    checks.push(check("claim", "The solver's distance from the residuals", missed, "≤", 0, SLACK));
    return {
      instance: `${INSTANCE}; ∇G is solved for ${draws} residuals of norm ε`,
      checks,
      charts: [{
        title: "The bilevel gradient at ε-stationary points of G",
        x: { label: "ε", log: true },
        y: { label: "Worst ‖∇Φ‖", log: true },
        points,
      }],
    };
  },
});

export const lowerGap: Claim = claim({
  id: "bilevel-zofo/lower-gap",
  paper: PAPER,
  label: "Lemma 3",
  source: "result",
  statement: "At an ε-stationary point of G, the lower loss of s is within O(ε²/λ²) of its least.",
  assumptions: ASSUMPTION_1,
  kind: "mathematics",
  control: "The gradient of F in s has norm ε, and so that of G has λε.",
  qualification: "The constant is 1/2m, where m = τ/λ is the modulus of F. The proof writes τ for m.",
  expected: "holds",
  options: RESIDUALS,
  async run({ draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const accuracy of ACCURACIES) {
      const at = { accuracy, lambda: 1 / accuracy, sign: -1 } as const;
      const bound = accuracy ** 2 / (2 * MODULUS * at.lambda ** 2), rounding = 16 * Number.EPSILON;
      const { gap } = await worstAt(at, draws, lab);
      const loose = (await worstAt({ ...at, inner: at.lambda * accuracy }, draws, lab)).gap;
      checks.push(
        check("claim", `Worst gap at ε = ${accuracy}`, gap, "≤", bound, rounding),
        check("control", `With a residual of λε, at ε = ${accuracy}`, loose, "≤", bound, rounding),
      );
      points.push(
        { series: "Gap, against ε²/2mλ²", x: accuracy, measured: gap, predicted: bound },
        { series: "Residual λε", x: accuracy, measured: loose, control: true },
      );
    }
    return {
      instance: `${INSTANCE}; λ = 1/ε; ${draws} residuals`,
      checks,
      charts: [{
        title: "The lower level's gap",
        x: { label: "ε", log: true },
        y: { label: "F(θ, s) − min F", log: true },
        points,
      }],
    };
  },
});

/** Lemma 2's four inequalities at x, each as a ratio that should not pass 1. */
function gapRatios(x: Float64Array, smoothness: number, modulus: number): Record<string, number> {
  const square = dot(x, x), gap = square / 4 + sum(x, logCosh);
  const slope = norm(x.map((value) => value / 2 + Math.tanh(value))) ** 2;
  return {
    "‖∇h‖²/2L ÷ gap": slope / (2 * smoothness * gap),
    "gap ÷ ½L‖x‖²": 2 * gap / (smoothness * square),
    "½τ‖x‖² ÷ gap": modulus * square / (2 * gap),
    "gap ÷ ‖∇h‖²/2τ": 2 * modulus * gap / slope,
  };
}

export const gapBounds: Claim = claim({
  id: "bilevel-zofo/gap-bounds",
  paper: PAPER,
  label: "Lemma 2",
  source: "result",
  statement:
    "The gap h(x*) − h(x) lies between ‖∇h‖²/2L and ½L‖x − x*‖², and between ½τ‖x − x*‖² and ‖∇h‖²/2τ.",
  assumptions:
    "h is L-smooth for the first pair and τ-strongly concave for the second, with its maximum at x*.",
  kind: "mathematics",
  control: "L is halved and τ is doubled.",
  expected: "holds",
  options: {
    dimensions: whole(3, "The size of x", { min: 1, max: 4096 }),
    draws: whole(500, "The points drawn at each distance", { min: 1 }),
  },
  async run({ dimensions, draws }, lab) {
    const random = lab.random("points"), points: ChartPoint[] = [], checks: Check[] = [];
    for (
      const [role, smoothness, modulus] of [["claim", 1.5, MODULUS], ["control", 0.75, 2 * MODULUS]] as const
    ) {
      const found: ChartPoint[] = [];
      for (const x of [0.1, 0.3, 1, 3, 10, 30, 100]) {
        await lab.pause();
        const all = Array.from(
          { length: draws },
          () => gapRatios(ofLength(x, dimensions, random), smoothness, modulus),
        );
        for (const series of Object.keys(all[0])) {
          found.push({
            series,
            x,
            measured: all.reduce((most, one) => Math.max(most, one[series]), 0),
            predicted: 1,
          });
        }
      }
      for (const [series, own] of Map.groupBy(found, ({ series }) => series)) {
        checks.push(
          check(role, `Largest ${series}`, Math.max(...own.map(({ measured }) => measured)), "≤", 1, SLACK),
        );
      }
      if (role === "claim") points.push(...found);
    }
    return {
      instance: `−h = ¼‖x‖² + Σ log cosh x in ${dimensions} dimensions, so L = 1.5 and τ = 0.5`,
      checks,
      charts: [{
        title: "Each side over its bound",
        x: { label: "‖x − x*‖", log: true },
        y: { label: "Largest ratio" },
        points,
      }],
    };
  },
});
