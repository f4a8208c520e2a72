/** How many steps SGD and MeZO need under the Polyak–Łojasiewicz inequality. */
import { dot, type Values } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkBelow } from "../shared/checks.ts";
import { Surface } from "../shared/surface.ts";
import { PAPER, slowdown } from "./paper.ts";

/** The share δ/gap₀ of the first gap that is to be reached. */
const TARGET = 1e-3;

/** A run whose gap has grown this many times is counted as staying there. */
const RAN_AWAY = 1e4;

const INSTANCE: Options<{ rank: number; batch: number }> = {
  rank: whole(4, "The rank r of the least-squares problem", { min: 2, max: 32 }),
  batch: whole(8, "The examples B in a batch", { min: 1, max: 1024 }),
};

/**
 * An example reads one of the first r coordinates, and its loss is ½·r·x_i². So the gap is ½·Σ x_i², ℓ = μ = 1,
 * and the trace of one example's gradient covariance is exactly α·gap with α = 2(r − 1).
 */
function schedule(rank: number, batch: number): { rate: number; steps: number } {
  const slowest = Math.max(1, 2 * (rank - 1) / batch);
  return { rate: 1 / slowest, steps: 2 * slowest * Math.log(1 / TARGET) };
}

function drawBatch(rank: number, batch: number, random: Random): number[] {
  return Array.from({ length: batch }, () => random.below(rank));
}

const halfSquare = (x: Values): number => dot(x, x) / 2;

const LINES = { x: { label: "Steps" }, y: { label: "Gap, as a share of the first", log: true } };

export const sgdRate: Claim = claim({
  id: "mezo/sgd-rate",
  paper: PAPER,
  label: "Lemma 4",
  source: "result",
  statement: "SGD brings the expected gap to δ within t₀ = max(2ℓ/μ, 2ℓα/(μ²B))·ln(gap₀/δ) steps.",
  assumptions:
    "The loss is ℓ-smooth and μ-PL, and the trace of the gradient covariance is at most α times the gap.",
  kind: "mathematics",
  control: "Noise in the labels, which does not vanish with the gap and so leaves a floor.",
  expected: "holds",
  options: { ...INSTANCE, runs: whole(1000, "The runs of SGD", { min: 500 }) },

  async run({ rank, batch, runs }, lab) {
    const { rate, steps: bound } = schedule(rank, batch),
      steps = Math.ceil(bound),
      random = lab.random("sgd");
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const [series, labelNoise] of [["Exact labels", 0], ["Noisy labels", Math.sqrt(batch)]] as const) {
      const gaps = Array.from({ length: steps }, () => new Sample()), control = labelNoise > 0;
      for (let run = 0; run < runs; run++) {
        await lab.pause();
        let x = new Float64Array(rank).fill(1);
        for (const gap of gaps) {
          const next = x.slice();
          for (const i of drawBatch(rank, batch, random)) {
            next[i] -= rate * (rank * x[i] - (control ? labelNoise * random.normal() : 0)) / batch;
          }
          gap.add(halfSquare(x = next) / (rank / 2));
        }
      }
      checks.push(
        checkBelow(
          control ? "control" : "claim",
          `${series}: mean gap after ${steps} steps`,
          gaps.at(-1)!,
          TARGET,
        ),
      );
      points.push(...gaps.map(({ mean }, t) => ({
        series,
        x: t + 1,
        measured: mean,
        ...control ? { control } : { predicted: TARGET ** ((t + 1) / bound) },
      })));
    }
    return {
      instance: `least squares of rank ${rank} in batches of ${batch}; ${runs} runs`,
      checks,
      charts: [{ title: "SGD's gap, and its bound", ...LINES, points }],
    };
  },
});

/** One run's gap after each step. The first `curved` coordinates have curvature 1, and the batches read `rank`. */
async function mezoGaps(
  { dimensions, curved, rank, batch }: Record<"dimensions" | "curved" | "rank" | "batch", number>,
  { rate, steps }: { rate: number; steps: number },
  random: Random,
  lab: Lab,
): Promise<number[]> {
  using surface = new Surface(new Float32Array(dimensions).fill(1, 0, rank));
  const estimator = make(mezo, { distribution: "sphere" }), gaps: number[] = [];
  for await (const seed of lab.draws(steps)) {
    const read = drawBatch(rank, batch, random);
    const loss = (x: Values): number =>
      sum(read, (i) => rank * x[i] ** 2 / 2) / batch + halfSquare(x.subarray(rank, curved));
    if (gaps.at(-1)! > RAN_AWAY) gaps.push(gaps.at(-1)!);
    else {gaps.push(
        halfSquare((await surface.descend(estimator, loss, seed, rate)).subarray(0, curved)) / (rank / 2),
      );}
  }
  return gaps;
}

export const globalRate: Claim = claim({
  id: "mezo/global-rate",
  paper: PAPER,
  label: "Lemma 3",
  source: "result",
  statement: "At 1/γ of SGD's rate, MeZO brings the expected gap to δ within γ·t₀ steps, however large d is.",
  assumptions: "Those of Lemma 4 and of Theorem 1.",
  kind: "method",
  control: "A Hessian of full rank, at the same learning rate.",
  expected: "holds",
  options: {
    ...INSTANCE,
    dimensions: whole(1024, "The most dimensions d", { min: 512, max: 65536 }),
    runs: whole(40, "The runs for each d", { min: 6 }),
  },

  async run({ rank, batch, dimensions: largest, runs }, lab) {
    const sgd = schedule(rank, batch), random = lab.random("batches");
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const [dimensions, curved] of [[4 * rank, rank], [256, rank], [largest, rank], [largest, largest]]) {
      const gamma = slowdown("sphere", dimensions, rank, 1),
        steps = Math.ceil(gamma * sgd.steps),
        all: number[][] = [];
      while (all.length < runs) {
        all.push(
          await mezoGaps({ dimensions, curved, rank, batch }, { rate: sgd.rate / gamma, steps }, random, lab),
        );
      }
      const control = curved > rank, series = `d = ${dimensions}${control ? ", full rank" : ""}`;
      const logsAt = (step: number): Sample => new Sample(all.map((gaps) => Math.log10(gaps[step - 1])));
      const after = `after γ·t₀ = ${steps} steps, ${series}`;
      // The gap's logarithm, which Jensen's inequality bounds too, has the light tails that rejecting needs.
      checks.push(
        checkBelow(
          control ? "control" : "claim",
          `Mean log₁₀ gap ${after}`,
          logsAt(steps),
          Math.log10(TARGET),
        ),
      );
      if (!control) {
        // The last gap's tails are too heavy for its mean to decide anything. Here a step removes the same share of
        // the gap in expectation from any point, so the bound is one on that share.
        const removed = new Sample(all.flatMap((gaps) => gaps.map((gap, t) => 1 - gap / (gaps[t - 1] ?? 1))));
        const needed = 1 - TARGET ** (1 / steps);
        const description = `Mean share of the gap that a step removes, to reach δ ${after}`;
        checks.push(check("claim", description, removed.mean, "≥", needed, removed.tolerance()));
      }
      for (let eighth = 1; eighth <= 8; eighth++) {
        const x = Math.ceil(steps * eighth / 8), predicted = TARGET ** (x / (gamma * sgd.steps));
        points.push({ series, x, measured: 10 ** logsAt(x).mean, ...control ? { control } : { predicted } });
      }
    }
    return {
      instance: `least squares of rank ${rank} in batches of ${batch}; ${runs} runs for each d`,
      checks,
      charts: [{ title: "MeZO's gap (geometric mean), and its bound", ...LINES, points }],
    };
  },
});
