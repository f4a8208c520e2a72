/** Algorithm 1's estimate λ̂, on a regression whose true support is known. */
import { dot, ROUNDOFF } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { mean, Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { VectorRun } from "../shared/vector_run.ts";
import { chains, INSTANCE, target } from "./chains.ts";
import { largest, PAPER } from "./paper.ts";

const WEIGHTS = 200, ROWS = 1000, BATCH = 16;

/** The first so many weights are shifted. */
export const PLANTED = 10;

/** λ̂ after a first stage with the published prior and rates. The shifts and the noise of the labels are 0.05. */
export async function plantedScales(
  options: Record<string, unknown>,
  steps: number,
  { seed, signal }: Pick<Lab, "seed" | "signal">,
): Promise<Float32Array> {
  const random = new Random(seed, "planted"), truth = new Float32Array(WEIGHTS).fill(0.05, 0, PLANTED);
  const rows = Array.from(
    { length: ROWS },
    () => Float32Array.from(truth, () => Math.sqrt(12) * (random.uniform() - 0.5)),
  );
  const labels = rows.map((row) => dot(row, truth) + 0.05 * random.normal());
  const gradient = ([weights]: Float32Array[]): Float64Array[] => {
    const sum = new Float64Array(WEIGHTS);
    for (let b = 0; b < BATCH; b++) {
      const at = random.below(ROWS), row = rows[at], residual = (dot(row, weights) - labels[at]) / BATCH;
      for (let i = 0; i < WEIGHTS; i++) sum[i] += residual * row[i];
    }
    return [sum];
  };
  using run = new VectorRun({
    method: "bayestune",
    options: { searchSteps: steps, ...options },
    start: [new Float32Array(WEIGHTS)],
    gradient,
    steps,
    seed,
    signal,
  });
  await run.advance();
  return await run.kept("x.0.scale_mean");
}

/** The share of the planted weights among those with the largest scales. */
export function precisionOf(scales: ArrayLike<number>): number {
  return largest(scales, PLANTED).filter((i) => i < PLANTED).length / PLANTED;
}

/**
 * How far the first step after a warm-up moves the scales, in units of their rate. Adam's first step has that length
 * only if its bias correction counts the steps that λ has taken, and not those of the run.
 */
async function firstScaleStep(lab: Lab): Promise<number> {
  const rate = 0.01;
  using run = chains(8, 20, lab, { warmupShare: 0.5, scaleRate: rate }, "bayestune");
  await run.advance(10);
  const before = await run.kept("x.0.scale");
  await run.advance(1);
  return mean((await run.kept("x.0.scale")).map((scale, i) => Math.abs(scale - before[i]))) / rate;
}

export const recipe: Claim = claim({
  id: "bayestune/recipe",
  paper: PAPER,
  label: "§3, Algorithm 1; finding a planted support is our probe, which the paper does not promise",
  source: "remark",
  statement:
    "After burn-in, the running mean λ̂ estimates the posterior mean of the scales, and so ranks the weights.",
  assumptions: "None are stated.",
  kind: "method",
  control: "The scales are shuffled.",
  qualification:
    "The chain must sample the posterior. With the published rates, Adam and the floor it does not on this linear " +
    'problem, though its weights are good: the closed form of `scales: "conditional"` ranks them well. This is ' +
    "our implementation, and does not dispute the paper's accuracies.",
  repair: { assumes: "the chain samples the posterior" },
  expected: "conditional",
  options: { steps: whole(2400, "The steps of the first stage; the paper takes over 12,000", { min: 2000 }) },

  async run({ steps }, lab) {
    using sampled = chains(300, 1000, lab);
    await sampled.advance();
    const means = new Sample(await sampled.kept("x.0.scale_mean"));
    const released = await plantedScales({ scales: "released" }, steps, lab);
    const conditional = await plantedScales({ scales: "conditional" }, steps, lab);
    const shuffled = lab.random("shuffle").shuffled(conditional);
    const pointsOf = (series: string, scales: Float32Array): ChartPoint[] =>
      Array.from(scales.subarray(0, 4 * PLANTED), (measured, i) => ({ series, x: i + 1, measured }));
    return {
      instance:
        `${PLANTED} of ${WEIGHTS} weights of a regression are shifted; ${steps} steps on ${ROWS} rows. ` +
        `${INSTANCE}, for the first check`,
      checks: [
        checkMean("claim", "λ̂ of chains that sample the posterior", means, "=", target().scale),
        check("claim", "Precision of the closed form", precisionOf(conditional), "≥", 0.9, 0),
        check(
          "claim",
          "Adam's first step of λ after the warm-up, over its rate",
          await firstScaleStep(lab),
          "=",
          1,
          1e-4,
        ),
        check("printed", "Precision of the published recipe", precisionOf(released), "≥", 0.9, 0),
        check("control", "Precision of shuffled scales", precisionOf(shuffled), "≥", 0.9, 0),
      ],
      charts: [{
        title: `λ̂ of 40 weights, of which the first ${PLANTED} had to move`,
        x: { label: "Weight" },
        y: { label: "λ̂", log: true },
        points: [...pointsOf("released", released), ...pointsOf("conditional", conditional)],
      }],
    };
  },
});

export const runningMean: Claim = claim({
  id: "bayestune/running-mean",
  paper: PAPER,
  label: "Algorithm 1",
  source: "remark",
  statement: "λ̂ ← (1 − ζ)·λ̂ + ζ·λ with ζ = 1/(samples so far + 1) is the mean of the samples.",
  assumptions: "None.",
  kind: "method",
  control: "ζ stays at 0.1.",
  expected: "holds",
  options: { samples: whole(50, "The samples", { min: 10, max: 10_000 }) },

  async run({ samples }, lab) {
    // Half of the steps are burn-in, and every second one of the rest is a sample.
    using run = chains(4, 4 * samples, lab, { burnInShare: 0.5, thinning: 2 });
    await run.advance(2 * samples - 1);
    const sums = new Float64Array(4), constant = new Float64Array(4), points: ChartPoint[] = [];
    let [error, constantError] = [0, 0];
    for (let x = 1; x <= samples; x++) {
      await run.advance(2);
      const scales = await run.kept("x.0.scale"), means = await run.kept("x.0.scale_mean");
      scales.map((scale) => Math.max(scale, 1e-3)).forEach((scale, i) => {
        sums[i] += scale;
        constant[i] += (x === 1 ? 1 : 0.1) * (scale - constant[i]);
        error = Math.max(error, Math.abs(means[i] * x / sums[i] - 1));
        constantError = Math.max(constantError, Math.abs(constant[i] * x / sums[i] - 1));
      });
      if (x % 5 > 0) continue;
      points.push(
        { series: "λ̂", x, measured: means[0], predicted: sums[0] / x },
        { series: "Constant ζ", x, measured: constant[0], control: true },
      );
    }
    const rounding = 4 * samples * ROUNDOFF;
    return {
      instance: `${INSTANCE}; ${samples} thinned samples of four chains`,
      checks: [
        check("claim", "Largest relative error of λ̂", error, "≤", 0, rounding),
        check("control", "Largest relative error with a constant ζ", constantError, "≤", 0, rounding),
      ],
      charts: [{
        title: "λ̂ and the mean of the samples",
        x: { label: "Samples" },
        y: { label: "λ̂" },
        points,
      }],
    };
  },
});
