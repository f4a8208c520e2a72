/** Lemma 4 and Table 5: the guiding vector. */
import { type Options, whole } from "../../base/options.ts";
import { type Sample, SIGMAS } from "../../base/statistics.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { finiteFactor, groupGaps, meanOfLargest, nextOrder } from "./order.ts";
import { alignment, candidateCounts, DIMENSIONS, ESTIMATORS, PAPER, SETTING } from "./paper.ts";

const OPTIONS: Options<{ dimensions: number; candidates: number; draws: number }> = {
  dimensions: DIMENSIONS,
  candidates: whole(8, "The most candidates k, split in halves", { min: 8, max: 1024 }),
  draws: whole(600, "The estimates drawn for each k", { min: 200 }),
};

const GROUPS = `${SETTING} The vector is the mean of the s best of k candidates minus that of the s worst.`;
const SCRAMBLED = "Random numbers in place of the candidates' losses.";

/** A k too large to run the method at, where the order statistics are drawn directly. */
const MANY = 1024;

/** Compares a sample with `factor` times a reference that has an error of its own. */
function checkAgainst(
  role: Role,
  description: string,
  sample: Sample,
  reference: Sample,
  factor = 1,
): Check {
  const predicted = factor * reference.mean;
  const tolerance = Math.hypot(sample.tolerance(predicted), factor * reference.tolerance());
  return check(role, description, sample.mean, "=", predicted, tolerance);
}

export const vectorAlignment: Claim = claim({
  id: "guided-zo/gv-alignment",
  paper: PAPER,
  label: "Lemma 4, first ratio",
  source: "result",
  statement: "The guiding vector's estimate has ‖V∥‖/‖V⊥‖ = 2√(s ln k/(d − 1)).",
  assumptions: GROUPS,
  kind: "method",
  control: SCRAMBLED,
  qualification:
    "It holds as k grows with ln s ≪ ln k, which is the proof's approximation. At the experiments' " +
    "s = k/2 it is only an upper bound. Exactly, √(d − 1) times the ratio is about E Δ·√(s/2), where Δ is the " +
    "gap between the groups' means of z·g; for s = k/2 that tends to √(2k/π).",
  repair: { assumes: "k is large and ln s ≪ ln k", inPaper: "its proof drops the term ln s/ln k" },
  expected: "conditional",
  options: OPTIONS,

  async run({ dimensions, candidates, draws }, lab) {
    const ledger = new Ledger("k"), { checks } = ledger, counts = candidateCounts(candidates);
    for (const k of counts) {
      const s = k / 2,
        [{ gap }] = await groupGaps(k, [s], 10 * draws, lab),
        printed = 2 * Math.sqrt(s * Math.log(k));
      const exact = (role: Role, series: string, ratio: Sample): void =>
        ledger.add(
          series,
          k,
          checkAgainst(role, series, ratio, gap, Math.sqrt(s / 2) * finiteFactor(dimensions)),
        );
      const { ratio } = await alignment(ESTIMATORS.vector(k), { dimensions, draws }, lab);
      exact("claim", "R, against its exact form", ratio);
      ledger.mean("printed", "R, against 2√(s ln k)", k, ratio, "=", printed);
      checks.push(checkMean("claim", `2√(s ln k) is an upper bound, k = ${k}`, ratio, "≤", printed));
      if (k !== counts.at(-1)) continue;
      const scrambled = await alignment(ESTIMATORS.vector(k), { dimensions, draws, scrambled: k }, lab);
      exact("control", "R with scrambled losses", scrambled.ratio);
    }
    const share = Math.SQRT2 * meanOfLargest(1e100, (y) => y) / (2 * Math.sqrt(Math.log(1e100)));
    checks.push(
      check(
        "claim",
        "The exact form's share of 2√(s ln k) at s = 1, k = 10¹⁰⁰",
        share,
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
        title: "Alignment of the guiding vector, s = k/2",
        x: { label: "Candidates k" },
        y: { label: "R = √(d − 1)·‖V∥‖/‖V⊥‖" },
        points: ledger.points,
      }],
    };
  },
});

export const vectorMagnitude: Claim = claim({
  id: "guided-zo/gv-magnitude",
  paper: PAPER,
  label: "Lemma 4, second ratio",
  source: "result",
  statement: "The guiding vector's estimate has ‖V∥‖/‖g‖ = 8·s·ln k, and so grows with s.",
  assumptions: GROUPS,
  kind: "method",
  control: SCRAMBLED,
  qualification:
    "The factor s is spurious: the proof squares a vector with the prefactor 1/s and keeps 1/s. The " +
    "ratio is exactly Δ², for the gap Δ between the groups' means of z·g. That falls as s grows, from about " +
    "8 ln k to 8/π at s = k/2. It is a matter of scale, which the learning rate absorbs; the first ratio is unaffected.",
  repair: { corrects: "no factor s" },
  expected: "refuted",
  options: OPTIONS,

  async run({ dimensions, candidates, draws }, lab) {
    const ledger = new Ledger("k"), { checks } = ledger, counts = candidateCounts(candidates);
    for (const k of counts) {
      const [{ square }] = await groupGaps(k, [k / 2], 10 * draws, lab);
      const { along } = await alignment(ESTIMATORS.vector(k), { dimensions, draws }, lab);
      ledger.add("Against E Δ²", k, checkAgainst("claim", "‖V∥‖/‖g‖, against E Δ²", along, square));
      checks.push(
        checkMean("printed", `Against 8·s·ln k, k = ${k}, s = ${k / 2}`, along, "=", 4 * k * Math.log(k)),
      );
      if (k !== counts.at(-1)) continue;
      const scrambled = await alignment(
        ESTIMATORS.vector(k),
        { dimensions, draws: 2 * draws, scrambled: k },
        lab,
      );
      ledger.add(
        "Scrambled losses",
        k,
        checkAgainst("control", "With scrambled losses", scrambled.along, square),
      );
    }

    // The growth in s is tested apart from the constant, which the proof only approximates.
    const groups = await groupGaps(MANY, [1, 4, 16, 64, MANY / 2], draws, lab),
      [single] = groups,
      half = groups.at(-1)!;
    groups.slice(1).forEach(({ s, square }, i) =>
      checks.push(
        exceeds("claim", `It falls from s = ${groups[i].s} to ${s}, k = ${MANY}`, groups[i].square, square),
      )
    );
    const limit = 8 / Math.PI;
    checks.push(
      {
        ...checkAgainst(
          "printed",
          `At s = 4 it is 4 times that at s = 1, k = ${MANY}`,
          groups[1].square,
          single.square,
          4,
        ),
        meets: {
          "the two groups do not overlap": 2 * groups[1].s <= MANY,
          "ln s is at most a quarter of ln k, for the proof's approximation": groups[1].s ** 4 <= MANY,
        },
      },
      check(
        "claim",
        `At s = k/2 it is 8/π, k = ${MANY}`,
        half.square.mean,
        "=",
        limit,
        half.square.tolerance() + limit / MANY,
      ),
    );
    const growth = groups.map(({ s, square }): ChartPoint => ({
      series: "Against 8·s·ln k",
      x: s,
      measured: square.mean,
      error: square.tolerance(),
      predicted: 8 * s * Math.log(MANY),
    }));
    return {
      instance:
        `a linear loss in ${dimensions} dimensions, ${draws} estimates for each k; at k = ${MANY}, the ` +
        "order statistics in float64",
      checks,
      charts: [{
        title: `Growth with the size of the groups, k = ${MANY}`,
        x: { label: "Group size s", log: true },
        y: { label: "‖V∥‖/‖g‖", log: true },
        points: growth,
      }, {
        title: "The guiding vector along the gradient, s = k/2",
        x: { label: "Candidates k" },
        y: { label: "‖V∥‖/‖g‖" },
        points: ledger.points,
      }],
    };
  },
});

/** Whether `a`'s mean exceeds `b`'s by more than chance would give. */
function exceeds(role: Role, description: string, a: Sample, b: Sample): Check {
  return check(
    role,
    description,
    a.mean - b.mean,
    "≥",
    SIGMAS * Math.hypot(a.standardError, b.standardError),
    0,
  );
}

export const ranking: Claim = claim({
  id: "guided-zo/ranking",
  paper: PAPER,
  label: "Table 5 and its discussion",
  source: "remark",
  statement:
    "The greedy and guiding-vector estimates have a larger gradient-aligned component than plain ZO.",
  assumptions: SETTING,
  kind: "method",
  control: SCRAMBLED,
  qualification:
    "It holds against one direction, as in MeZO, or when the measure is ‖V∥‖/‖g‖, which is a matter " +
    "of scale. Table 5's own baseline, the average of the same k directions, has the best cosine of the three.",
  repair: { reads: "the aligned component is ‖V∥‖/‖g‖, or plain ZO has one direction" },
  expected: "conditional",
  options: { ...OPTIONS, draws: whole(600, "The estimates drawn for each method", { min: 300 }) },

  async run({ dimensions, candidates: k, draws }, lab) {
    const size = { dimensions, draws }, checks: Check[] = [], points: ChartPoint[] = [];
    const plot = (series: string, x: number, { cosine }: { cosine: Sample }, control = false): number =>
      points.push({ series, x, measured: cosine.mean, error: cosine.tolerance(), control });
    const one = await alignment(ESTIMATORS.average(1), size, lab),
      average = await alignment(ESTIMATORS.average(k), size, lab);
    plot("Plain average", 1, one);
    plot("Plain average", k, average);
    for (
      const [name, estimator] of [["Greedy", ESTIMATORS.greedy], [
        "Guiding vector",
        ESTIMATORS.vector,
      ]] as const
    ) {
      const guided = await alignment(estimator(k), size, lab);
      plot(name, k, guided);
      checks.push(
        exceeds("claim", `${name}: gain in cosine over one direction`, guided.cosine, one.cosine),
        exceeds("claim", `${name}: gain in ‖V∥‖/‖g‖ over the average of ${k}`, guided.along, average.along),
        exceeds(
          "printed",
          `${name}: gain in cosine over the average of ${k}`,
          guided.cosine,
          average.cosine,
        ),
      );
    }
    const scrambled = await alignment(ESTIMATORS.vector(k), { ...size, scrambled: k }, lab);
    plot("Scrambled losses", k, scrambled, true);
    checks.push(
      exceeds("control", "Scrambled losses: gain in cosine over one direction", scrambled.cosine, one.cosine),
    );
    return {
      instance: `a linear loss in ${dimensions} dimensions with k = ${k}; ${draws} estimates for each method`,
      checks,
      charts: [{
        title: "Cosine to the gradient",
        x: { label: "Directions k" },
        y: { label: "Mean cosine" },
        points,
      }],
    };
  },
});
