/** Lemmas 2 and 3: the plain average of k directions, and the best of them. */
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { finiteFactor, logNormalCdf, meanChi, meanOfLargest, nextOrder } from "./order.ts";
import { alignment, candidateCounts, DIMENSIONS, EPSILON, ESTIMATORS, PAPER, SETTING } from "./paper.ts";

export const zoRatio: Claim = claim({
  id: "guided-zo/zo-ratio",
  paper: PAPER,
  label: "Lemma 2",
  source: "result",
  statement: "The average V of k plain estimates has ‖V∥‖/‖V⊥‖ ≈ √(k/(d − 1)) and ‖V∥‖/‖g‖ ≈ 1.",
  assumptions: `${SETTING} The first ratio is meant for large k; exactly, it has E χ_k in place of √k.`,
  kind: "method",
  control: "One direction repeated k times.",
  expected: "holds",
  options: {
    dimensions: DIMENSIONS,
    directions: whole(12, "The most directions k", { min: 8, max: 1024 }),
    draws: whole(600, "The estimates drawn for each k", { min: 200 }),
  },

  async run({ dimensions, directions: most, draws }, lab) {
    const ledger = new Ledger("k"), { checks } = ledger;
    for (const k of [1, 4, most]) {
      const { ratio, along, across } = await alignment(ESTIMATORS.average(k), { dimensions, draws }, lab);
      ledger.mean("claim", "R, against its exact form", k, ratio, "=", meanChi(k) * finiteFactor(dimensions));
      checks.push(
        checkMean("claim", `‖V∥‖/‖g‖, k = ${k}`, along, "=", 1),
        checkMean("claim", `‖V⊥‖², k = ${k}`, across, "=", (dimensions - 1) / k),
      );
      if (k === 4) continue;
      const [role, series] = k === 1
        ? ["control", "R of one direction repeated"] as const
        : ["claim", "R, within 5% of √k"] as const;
      const root = Math.sqrt(most);
      ledger.add(series, most, check(role, series, ratio.mean, "=", root, 0.05 * root + ratio.tolerance()));
    }
    return {
      instance: `a linear loss in ${dimensions} dimensions; ${draws} estimates for each k`,
      checks,
      charts: [{
        title: "Alignment of the plain average",
        x: { label: "Directions k", log: true },
        y: { label: "R = √(d − 1)·‖V∥‖/‖V⊥‖" },
        points: ledger.points,
      }],
    };
  },
});

/** The chance that a true law is rejected. */
const FALSE_ALARM = 1e-6;

export const greedyLaw: Claim = claim({
  id: "guided-zo/greedy-law",
  paper: PAPER,
  label: "Lemma 3",
  source: "result",
  statement: "The chosen direction's Y = z·g has the density k·(1 − Φ(y))^(k−1)·φ(y).",
  assumptions: SETTING,
  kind: "method",
  control: "The first candidate, whatever its loss.",
  expected: "holds",
  options: {
    dimensions: DIMENSIONS,
    candidates: whole(8, "The most candidates k", { min: 4, max: 1024 }),
    draws: whole(1500, "The steps drawn for each k", { min: 200 }),
  },

  async run({ dimensions, candidates: most, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    const limit = Math.sqrt(Math.log(2 / FALSE_ALARM) / (2 * draws)); // Dvoretzky, Kiefer and Wolfowitz
    const compare = (series: string, values: number[], k: number, control: boolean): void => {
      const sorted = values.toSorted((a, b) => a - b),
        law = sorted.map((y) => -Math.expm1(k * logNormalCdf(-y)));
      const distance = law.reduce((most, p, i) => Math.max(most, p - i / draws, (i + 1) / draws - p), 0);
      checks.push(
        check(
          control ? "control" : "claim",
          `Kolmogorov–Smirnov distance, ${series}`,
          distance,
          "≤",
          0,
          limit,
        ),
      );
      for (let share = 0.05; share < 1; share += 0.1) {
        const i = Math.floor(share * draws);
        points.push({
          series,
          x: sorted[i],
          measured: (i + 1) / draws,
          ...control ? { control } : { predicted: law[i] },
        });
      }
    };
    for (const k of new Set([2, 4, most])) {
      const { probes } = await alignment(ESTIMATORS.greedy(k), { dimensions, draws }, lab);
      // A step's last probe is at −ε times the direction it chose.
      compare(`k = ${k}`, probes.map((losses) => -losses.at(-1)! / EPSILON), k, false);
      if (k === most) compare(`first of ${k}`, probes.map(([first]) => first / EPSILON), k, true);
    }
    return {
      instance: `a linear loss in ${dimensions} dimensions; ${draws} steps for each k`,
      checks,
      charts: [{
        title: "The law of the chosen direction",
        x: { label: "y" },
        y: { label: "P(z·g ≤ y)" },
        points,
      }],
    };
  },
});

export const greedyRatio: Claim = claim({
  id: "guided-zo/greedy-ratio",
  paper: PAPER,
  label: "Lemma 3",
  source: "result",
  statement: "The greedy estimate has ‖V∥‖/‖V⊥‖ ≈ √(2 ln k/(d − 1)) and ‖V∥‖/‖g‖ ≈ 2 ln k.",
  assumptions:
    `${SETTING} The ≈ is read as the leading order for large k: at the k of the experiments, the ` +
    "second ratio is about 0.6 of 2 ln k.",
  kind: "method",
  control: "A candidate chosen at random.",
  expected: "holds",
  options: {
    dimensions: DIMENSIONS,
    candidates: whole(12, "The most candidates k", { min: 8, max: 1024 }),
    draws: whole(600, "The estimates drawn for each k", { min: 200 }),
  },

  async run({ dimensions, candidates, draws }, lab) {
    const ledger = new Ledger("k"),
      { checks } = ledger,
      counts = candidateCounts(candidates),
      most = counts.at(-1)!;
    const square = (k: number): number => meanOfLargest(k, (y) => y * y);
    for (const k of counts) {
      const { ratio, along } = await alignment(ESTIMATORS.greedy(k), { dimensions, draws }, lab);
      ledger.mean("claim", "‖V∥‖/‖g‖, against its exact form", k, along, "=", square(k));
      const exact = meanOfLargest(k, Math.abs) * finiteFactor(dimensions);
      checks.push(checkMean("claim", `R, against its exact form, k = ${k}`, ratio, "=", exact));
    }
    const random = await alignment(ESTIMATORS.average(1), { dimensions, draws: 4 * draws }, lab);
    ledger.mean("control", "A random candidate", most, random.along, "=", square(most));

    const ks = [4, 12, 100, 1e3, 1e6, 1e12, 1e25, 1e50, 1e100],
      shares = ks.map((k) => square(k) / (2 * Math.log(k)));
    const leastRise = Math.min(...shares.slice(1).map((share, i) => share - shares[i]));
    const rootShare = meanOfLargest(1e100, Math.abs) / Math.sqrt(2 * Math.log(1e100));
    checks.push(
      check("claim", "The exact form's share of 2 ln k rises with k: least rise", leastRise, "≥", 0, 0),
      check("claim", "That share at k = 10¹⁰⁰", shares.at(-1)!, "=", 1, nextOrder(1e100)),
      check(
        "claim",
        "The exact R's share of √(2 ln k) at k = 10¹⁰⁰",
        rootShare,
        "=",
        1,
        nextOrder(1e100) / 2,
      ),
    );
    return {
      instance:
        `a linear loss in ${dimensions} dimensions; ${draws} estimates for each k, and quadrature for huge k`,
      checks,
      charts: [{
        title: "The greedy estimate along the gradient",
        x: { label: "Candidates k" },
        y: { label: "‖V∥‖/‖g‖" },
        points: ledger.points,
      }, {
        title: "How slowly 2 ln k is approached",
        x: { label: "ln k", log: true },
        y: { label: "Exact form, as a share of 2 ln k" },
        points: ks.map((k, i) => ({
          series: "Quadrature",
          x: Math.log(k),
          measured: shares[i],
          predicted: 1,
        })),
      }],
    };
  },
});
