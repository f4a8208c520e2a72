/** Corollary 4.5, on a quadratic whose second moments follow an exact recursion. */
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check, logSlope, type Role } from "../shared/checks.ts";
import { expansion, PAPER } from "./paper.ts";

interface Budget {
  T: number;
  d: number;
  P: number;
}

/** The terms of lower order, such as 1 beside d_c/P, move a slope by less than this over the ranges used. */
const LOWER_ORDER = 0.05;

const printedRate = ({ T, d, P }: Budget): number => Math.sqrt(P / (T * d)) / 4;

/**
 * min_t E‖∇L‖² for L = ½‖θ‖² with f_c the identity, ‖θ⁰‖ = 1 and σ² = 1. By Eq. 41, E‖ĝ‖² = c(‖θ‖² + σ²) with
 * c = C₁/2, so m ← (1 − 2η + η²c)·m + η²c, which moves steadily towards its fixed point.
 */
export function leastError({ T, d, P }: Budget, rate: number): number {
  const c = expansion(d, P) / 2, factor = 1 - 2 * rate + rate ** 2 * c, fixed = rate ** 2 * c / (1 - factor);
  return Math.min(1, fixed + (1 - fixed) * factor ** (T - 1));
}

export const rate: Claim = claim({
  id: "ho-sfl/rate",
  paper: PAPER,
  label: "Corollary 4.5, Eq. 27",
  source: "result",
  statement: "With η = Θ(√(P/(T·d_c))) and a small enough μ, min_t E‖∇L‖² = O(√(d_c/(P·T))).",
  assumptions: "Those of Theorem 4.4, whose limit on η asks for T of at least about β²d_c/P.",
  kind: "mathematics",
  control: "The rate η does not fall with T.",
  qualification:
    "It needs P = O(d_c), which is the regime that the paper calls typical. Beyond it C₁ levels off at " +
    "2 and the data's noise remains, so the prescribed η makes the error rise with P. For every P, η = Θ(1/√(C₁T)) " +
    "gives O(√((1 + d_c/P)/T)); that form is our derivation.",
  repair: { assumes: "P = O(d_c)", inPaper: "§3.4 says that typically P ≪ d_c" },
  expected: "conditional",
  options: {},

  run() {
    const usual: Budget = { T: 1e8, d: 4096, P: 4 },
      small: Budget = { T: 1e5, d: 2, P: 16 },
      steps = [1, 4, 16, 64];
    const slope = (from: Budget, key: keyof Budget, rateOf = printedRate): number =>
      logSlope(steps.map((step) => {
        const budget = { ...from, [key]: from[key] * step };
        return { x: step, sample: new Sample([leastError(budget, rateOf(budget))]) };
      })).slope;
    const mended = ({ T, d, P }: Budget): number => 1 / Math.sqrt(expansion(d, P) * T);
    const slopes: [Role, string, number, number][] = [
      ["claim", "Slope in T", slope(usual, "T"), -0.5],
      ["claim", "Slope in d_c", slope({ ...usual, d: 256 }, "d"), 0.5],
      ["claim", "Slope in P, for P ≪ d_c", slope(usual, "P"), -0.5],
      ["printed", "Slope in P, for P ≫ d_c", slope(small, "P"), -0.5],
      ["claim", "The same with η = 1/√(C₁T), against √(1 + d_c/P)", slope(small, "P", mended), 0],
      ["control", "Slope in T at a fixed η", slope(usual, "T", () => printedRate(usual)), -0.5],
    ];
    const points = [1, 4, 16, 64, 256, 1024, 4096].map((P): ChartPoint => {
      const budget = { T: 1e6, d: 64, P }, predicted = Math.sqrt(budget.d / (P * budget.T)) / 8;
      return {
        series: "With the corollary's η",
        x: P,
        measured: leastError(budget, printedRate(budget)),
        predicted,
      };
    });
    return {
      instance:
        "½‖θ‖² with unit noise and f_c the identity, so that μ has no effect; η = ¼√(P/(T·d_c)); the exact " +
        "recursion that Eq. 41 gives; log-log slopes over a factor of 64",
      checks: slopes.map(([role, description, found, predicted]) =>
        check(role, description, found, "=", predicted, LOWER_ORDER)
      ),
      charts: [{
        title: "The least error with d_c = 64, against √(d_c/(P·T))/8",
        x: { label: "Directions P", log: true },
        y: { label: "min E‖∇L‖²", log: true },
        points,
      }],
    };
  },
});
