/** Proposition 1, a step of its proof, and the law that replaces that step. */
import { real, whole } from "../../base/options.ts";
import { SIGMAS } from "../../base/statistics.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, doublings, type Role } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import {
  coversAllLines,
  densityAt,
  independentSupport,
  matchingSize,
  sampledRank,
  type Support,
} from "./supports.ts";

/** At κ = 2 the expected number of empty rows and columns is below 2/n; we allow 3/n for all failures. */
const FAILURE_CONSTANT = 3;

/** Settings that fail nearly always need few draws. */
const FEW_DRAWS = 100;

/** Compares a count of events with a bound on their probability, within the binomial error at that bound. */
function checkRate(
  role: Role,
  description: string,
  events: number,
  draws: number,
  bound: number,
): Check {
  return check(
    role,
    description,
    events / draws,
    "≤",
    bound,
    SIGMAS * Math.sqrt(bound * (1 - bound) / draws),
  );
}

export const fullRank: Claim = claim({
  id: "sltrain/full-rank",
  paper: PAPER,
  label: "Proposition 1",
  source: "result",
  statement: "With δ = Ω(log n / n), BA + S has full rank with probability at least 1 − O(1/n).",
  assumptions:
    "S is n×n, each entry is in its support independently with probability δ, and all values are continuous.",
  kind: "mathematics",
  control: "As many entries, confined to a quarter of the rows.",
  qualification:
    "The constant in Ω must be large enough, as is usual for such thresholds. With δ = κ·ln(n)/n, the " +
    "proof's own κ = 2 suffices; κ = 0.5 does not at a fixed rank. A rank that grows with n, as in the paper's " +
    "experiments, can make up the shortfall.",
  repair: { assumes: "a large enough constant in Ω", inPaper: "its proof takes δ = 2·ln(n)/n" },
  expected: "conditional",
  options: {
    size: whole(128, "The largest n", { min: 64, max: 2048 }),
    kappa: real(2, "The constant κ in δ = κ·ln(n)/n", { above: 0, max: 8 }),
    rank: whole(0, "The rank r; 0 is the worst case", { min: 0, max: 8 }),
    draws: whole(1000, "The supports drawn for each n up to 64, and in proportion beyond", { min: 100 }),
  },

  async run({ size, kappa, rank, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    const measure = async (
      role: Role,
      series: string,
      n: number,
      kappa: number,
      r: number,
      rows = n,
    ) => {
      const random = lab.random(series, n);
      // The bound falls as 1/n, so it takes draws in proportion to n to see it missed.
      const count = role === "claim" ? Math.ceil(draws * Math.max(1, n / 64)) : FEW_DRAWS;
      const density = Math.min(1, densityAt(kappa, n) * n / rows), bound = FAILURE_CONSTANT / n;
      let failures = 0;
      for await (const _ of lab.draws(count)) {
        failures += +(matchingSize(independentSupport(n, density, random, rows)) + r < n);
      }
      const made = checkRate(role, `Share singular at n = ${n}: ${series}`, failures, count, bound);
      if (role === "claim" || n === size) checks.push(made);
      const theory = role === "claim"
        ? { predicted: bound, error: made.tolerance }
        : { control: role === "control" };
      points.push({ series, x: n, measured: made.measured, ...theory });
    };
    for (const n of doublings(32, size)) {
      await measure("claim", `κ = ${kappa}, r = ${rank}`, n, kappa, rank);
      await measure("printed", "κ = 0.5, r = 4", n, 0.5, 4);
      await measure("control", "a quarter of the rows", n, kappa, rank, Math.floor(n / 4));
    }
    return {
      instance:
        `n from 32 to ${size}, ${draws} supports each and more beyond 64; ranks come from matchings, by sltrain/rank-law`,
      checks,
      charts: [{
        title: "How often BA + S is singular, and the bound 3/n",
        x: { label: "Size n", log: true },
        y: { label: "Share of supports" },
        points,
      }],
    };
  },
});

/** The first row and the first column. */
const arrow = (n: number): Support =>
  Array.from({ length: n }, (_, row) => row === 0 ? Array.from({ length: n }, (_, column) => column) : [0]);

export const supportStep: Claim = claim({
  id: "sltrain/support-step",
  paper: PAPER,
  label: "Appendix A, a step of the proof",
  source: "proof-step",
  statement: "If no row or column of its support is empty, S has full rank almost surely.",
  assumptions: "The values on the support are continuous.",
  kind: "mathematics",
  control: "A full support with one row emptied.",
  qualification:
    "The support must contain a perfect matching: the first row and column alone give rank 2 at any " +
    "size. At the proof's density such supports are rare enough that the proposition stands.",
  repair: {
    assumes: "the support holds a perfect matching",
    inPaper: "the step is applied only to random supports at δ = 2·ln(n)/n, which nearly always do",
  },
  expected: "conditional",
  options: {
    size: whole(12, "The largest n of the constructed supports", { min: 3, max: 64 }),
    draws: whole(2000, "The random 32×32 supports drawn at κ = 2", { min: 100 }),
  },

  async run({ size, draws }, lab) {
    const random = lab.random("supports"), checks: Check[] = [], points: ChartPoint[] = [];
    for (const n of doublings(3, size)) {
      const all = arrow(n)[0], order = random.shuffled(all);
      const cases: [Role, string, Support][] = [
        [
          "claim",
          "with a permutation added",
          arrow(n).map((columns, row) => [...new Set([...columns, order[row]])]),
        ],
        ["printed", "first row and column", arrow(n)],
        ["control", "an empty row", all.map((row) => row === 0 ? [] : all)],
      ];
      for (const [role, series, support] of cases) {
        const measured = sampledRank(support, 0, random);
        checks.push(check(role, `Rank at n = ${n}: ${series}`, measured, "=", n, 0));
        points.push({
          series,
          x: n,
          measured,
          control: role === "control",
          ...role === "claim" && { predicted: n },
        });
      }
    }
    let missed = 0;
    for await (const _ of lab.draws(draws)) {
      const support = independentSupport(32, densityAt(2, 32), random);
      missed += +(coversAllLines(support) && matchingSize(support) < 32);
    }
    checks.push(
      checkRate("claim", "Share of random supports on which the step fails", missed, draws, 1 / 32),
    );
    return {
      instance:
        `constructed supports up to ${size}×${size}, ranked by SVD, and ${draws} random ones at n = 32`,
      checks,
      charts: [{ title: "Rank of S", x: { label: "Size n" }, y: { label: "Rank" }, points }],
    };
  },
});

export const rankLaw: Claim = claim({
  id: "sltrain/rank-law",
  paper: PAPER,
  label: "Our repair of Appendix A",
  source: "derivation",
  statement: "rank(BA + S) = min(n, ν + r), where ν is the size of a largest matching in the support.",
  assumptions: "B, A and the values of S are continuous and independent.",
  kind: "mathematics",
  control: "B = 0, which leaves only ν.",
  expected: "holds",
  options: {
    size: whole(32, "The size n", { min: 16, max: 256 }),
    rank: whole(4, "The largest rank r", { min: 2, max: 256 }),
    draws: whole(8, "The matrices drawn for each κ and r", { min: 4 }),
  },

  async run({ size: n, rank, draws }, lab) {
    const random = lab.random("matrices"), checks: Check[] = [], points: ChartPoint[] = [];
    const cases: [series: string, stated: number, actual: number][] = [
      ...[0, 1, rank].map((r): [string, number, number] => [`r = ${r}`, r, r]),
      [`r = ${rank} with B = 0`, rank, 0],
    ];
    for (const [series, stated, actual] of cases) {
      const control = stated !== actual;
      let wrong = 0;
      for (const kappa of [0.3, 0.5, 1, 2]) {
        let measured = 0, predicted = 0;
        for await (const _ of lab.draws(draws)) {
          const support = independentSupport(n, densityAt(kappa, n), random);
          const found = sampledRank(support, actual, random),
            law = Math.min(n, matchingSize(support) + stated);
          wrong += +(found !== law);
          measured += found / draws;
          predicted += law / draws;
        }
        points.push({ series, x: kappa, measured, ...control ? { control } : { predicted } });
      }
      checks.push(
        check(control ? "control" : "claim", `Matrices of another rank: ${series}`, wrong, "=", 0, 0),
      );
    }
    return {
      instance: `n = ${n}; ${draws} matrices for each r and each κ of 0.3, 0.5, 1 and 2, ranked by SVD`,
      checks,
      charts: [{ title: "Rank of BA + S", x: { label: "κ", log: true }, y: { label: "Mean rank" }, points }],
    };
  },
});
