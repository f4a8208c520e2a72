/** The exact tail of a chi-square variable, and Lemma 6's bound on it. */
import gammaln from "@stdlib/math-base-special-gammaln";
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import { check, doublings } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { PAPER } from "./paper.ts";

/** ln P(χ²_k ≥ value), by the incomplete gamma function's series, or in the tail its continued fraction. */
export function logChiSquareTail(k: number, value: number): number {
  const a = k / 2, x = value / 2, logFront = a * Math.log(x) - x - gammaln(k / 2);
  if (x < a + 1) {
    let term = 1 / a, sum = term;
    for (let n = 1; term > 1e-17 * sum; n++) sum += term *= x / (a + n);
    return Math.log1p(-sum * Math.exp(logFront));
  }
  let fraction = 0;
  for (let n = 100 + Math.ceil(4 * Math.sqrt(a)); n >= 1; n--) {
    fraction = n * (a - n) / (x + 2 * n + 1 - a + fraction);
  }
  return logFront - Math.log(x + 1 - a + fraction);
}

export const chiSquareTail: Claim = claim({
  id: "mezo/chi-square-tail",
  paper: PAPER,
  label: "Lemma 6",
  source: "result",
  statement: "P(χ²_k ≥ k + u) ≤ exp(−min(u²/(16k), u/16)).",
  assumptions: "u is positive.",
  kind: "mathematics",
  control: "The same bound with 1 in place of 16.",
  expected: "holds",
  options: { degrees: whole(2000, "The most degrees of freedom k", { min: 1, max: 100_000 }) },

  run({ degrees }) {
    const ledger = new Ledger("k"), excesses = Array.from({ length: 121 }, (_, i) => 10 ** (i / 20 - 2));
    // The bound holds for a constant c just where c is at least this.
    const needed = (k: number): number =>
      Math.max(...excesses.map((u) => Math.min(u ** 2 / k, u) / -logChiSquareTail(k, k + u)));
    const series = "Least constant that holds";
    for (const k of doublings(1, degrees)) {
      ledger.add(series, k, check("claim", series, needed(k), "≤", 16, 1e-9));
    }
    ledger.add(
      "The same, against 1",
      degrees,
      check("control", "The same, against 1", needed(degrees), "≤", 1, 1e-9),
    );
    return {
      instance:
        `the exact tail, for k up to ${degrees} and ${excesses.length} values of u from 0.01 to 10,000`,
      checks: ledger.checks,
      charts: [{
        title: "The constant that the exact tail needs, and the paper's 16",
        x: { label: "Degrees of freedom k", log: degrees > 1 },
        y: { label: "Constant" },
        points: ledger.points.filter(({ control }) => !control), // the control shares its measurement
      }],
    };
  },
});
