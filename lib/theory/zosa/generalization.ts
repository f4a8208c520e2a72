/** Theorem 4.4, a form of it that can be checked, and a step of its proof. */
import { dot } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check } from "../shared/checks.ts";
import { normals, repeat } from "../shared/draws.ts";
import { type Loss, unit } from "./landscapes.ts";
import { EXACT, IN_FLOAT64, PAPER } from "./paper.ts";
import { probesFrom, settings, walk } from "./vectors.ts";

export const generalization: Claim = claim({
  id: "zosa/generalization",
  paper: PAPER,
  label: "Theorem 4.4",
  source: "result",
  statement:
    "With probability 1 − δ over M samples, the population loss exceeds the training loss by at most " +
    "ρ·Sharp_(ρ/ε) + Õ(√((λ‖θ‖²/2 + ln(M/δ))/M) + √(dε²/m)).",
  assumptions: "The loss of an example is smooth and lies in [0, 1]. The prior's precision λ is left free.",
  kind: "mathematics",
  control: "None.",
  qualification:
    "No experiment decides it, because λ is unspecified and Õ hides the constants. The control of " +
    "zosa/generalization-checkable shows only that they cannot be uniform in both λ and d.",
  expected: "untestable",
  options: {},
});

const DELTA = 0.05;

/** The largest second derivative of the sigmoid. */
const SMOOTHNESS = 1 / (6 * Math.sqrt(3));

const mistake = (margin: number): number => 1 / (1 + Math.exp(margin));

/** McAllester's term. */
function complexity(theta: Float64Array, precision: number, samples: number): number {
  return Math.sqrt(
    (precision * dot(theta, theta) / 2 + Math.log(2 * Math.sqrt(samples) / DELTA)) / (2 * samples),
  );
}

/** The gap and the bound's last term after fitting coin flips, each on a coordinate of its own. */
async function memorised(samples: number, lab: Lab): Promise<{ gap: number; bound: number }> {
  const d = 4 * samples, random = lab.random("coins");
  const data = Array.from(
    { length: samples },
    () => ({ at: random.below(d), label: 2 * random.below(2) - 1 }),
  );
  const loss: Loss = (x) => sum(data, ({ at, label }) => mistake(label * x[at])) / samples;
  const run = {
    loss,
    start: new Float64Array(d),
    steps: 300,
    rate: 3e-4,
    options: settings({ directions: 16, rho: 1e-7 }),
  };
  const { end } = await walk(run, probesFrom(lab, "coins"), lab);
  return { gap: 0.5 - loss(end), bound: complexity(end, samples ** -4, samples) }; // any θ has population loss ½
}

export const checkableBound: Claim = claim({
  id: "zosa/generalization-checkable",
  paper: PAPER,
  label: "Derived here in place of Theorem 4.4, from McAllester's bound and smoothness",
  source: "derivation",
  statement: "With probability 1 − δ, the population loss exceeds the training loss by at most " +
    "𝓛d/λ + √((λ‖θ‖²/2 + ln(2√M/δ))/2M). This is true of any optimiser, so it shows no advantage of ZOSA.",
  assumptions:
    "The loss of an example is 𝓛-smooth and lies in [0, 1], and λ is fixed before the data are seen.",
  kind: "method",
  control:
    "The bound without 𝓛d/λ, a term that Theorem 4.4 lacks, at λ = M⁻⁴ after ZOSA has memorised coin flips.",
  expected: "holds",
  options: {
    samples: whole(500, "The training examples M", { min: 10, max: 100_000 }),
    precision: real(10, "The prior's precision λ", { above: 0 }),
    datasets: whole(10, "The training sets drawn", { min: 2 }),
  },

  async run({ samples, precision, datasets }, lab) {
    const d = 5, random = lab.random("data"), probes = probesFrom(lab, "signs");
    // The population is uniform on these unit inputs, each multiplied by its label, so its loss is known exactly.
    const population = Array.from({ length: 2048 }, () => {
      const input = unit(normals(d, random)), label = Math.sign(input[0] + 0.2 * random.normal());
      return input.map((value) => label * value);
    });
    const lossOn = (rows: Float64Array[]): Loss => (x) =>
      sum(rows, (row) => mistake(dot(row, x))) / rows.length;
    const results = await repeat(datasets, lab, async () => {
      const loss = lossOn(Array.from({ length: samples }, () => population[random.below(population.length)]));
      const options = settings({ directions: 4, rho: 1e-5 });
      const { end } = await walk(
        { loss, start: new Float64Array(d), steps: 30, rate: 2e-4, options },
        probes,
        lab,
      );
      const bound = SMOOTHNESS * d / precision + complexity(end, precision, samples);
      return { gap: lossOn(population)(end) - loss(end), bound };
    });
    const share = results.filter(({ gap, bound }) => gap > bound).length / datasets,
      coins = await memorised(100, lab);
    const points: ChartPoint[] = results.map(({ gap, bound }, i) => ({
      series: "Gap, and its bound",
      x: i + 1,
      measured: gap,
      predicted: bound,
    }));
    return {
      instance:
        `A sigmoid loss with d = ${d}, ${datasets} sets of ${samples} examples, λ = ${precision}; and 100 coin ` +
        `flips with d = 400; ${IN_FLOAT64}`,
      checks: [
        check("claim", "Share of training sets whose gap exceeds the bound", share, "≤", DELTA, 0),
        check("control", "Gap on coin flips against the bound without 𝓛d/λ", coins.gap, "≤", coins.bound, 0),
      ],
      charts: [{
        title: "Generalisation gap",
        x: { label: "Training set" },
        y: { label: "Population loss − training loss" },
        points,
      }],
    };
  },
});

/** KL(N(θ, q²) ‖ N(0, 1/λ)) by the trapezoid rule, whose error on a Gaussian is below rounding. */
function integratedKl(theta: number, q: number, precision: number): number {
  let total = 0;
  for (let z = -12; z <= 12; z += 0.25) {
    const logRatio = (precision * (theta + q * z) ** 2 - z * z - Math.log(precision * q * q)) / 2;
    total += 0.25 * Math.exp(-z * z / 2) / Math.sqrt(2 * Math.PI) * logRatio;
  }
  return total;
}

export const klForm: Claim = claim({
  id: "zosa/kl-form",
  paper: PAPER,
  label: "Eq. 95, in the proof of Theorem 4.4",
  source: "proof-step",
  statement: "KL(N(θ, q²I) ‖ N(0, I/λ)) = λ‖θ‖²/2 + (d/2)·max(0, q²(λ − 1) − ln q²).",
  assumptions: "q and λ are positive. Both sides are sums over coordinates, so one coordinate decides it.",
  kind: "mathematics",
  control: "The divergence in the other direction.",
  qualification:
    "A slip inside a proof: the bracket should be λq² − 1 − ln(λq²). It is no mere misprint, because " +
    "the paper nowhere has that form, and argues from the printed one that a wide posterior has a small " +
    "divergence.",
  repair: { corrects: "the bracket λq² − 1 − ln(λq²)" },
  expected: "refuted",
  options: {
    theta: real(0, "The posterior's mean θ", { min: -100, max: 100 }),
    precision: real(1, "The prior's precision λ", { min: 1e-3, max: 1e3 }),
  },

  run({ theta, precision }) {
    const centre = precision * theta ** 2 / 2, deviations = [0.25, 0.5, 1, 2, 4];
    const intended = (q: number): number =>
      centre + (precision * q * q - 1 - Math.log(precision * q * q)) / 2;
    const printed = (q: number): number =>
      centre + Math.max(0, q * q * (precision - 1) - Math.log(q * q)) / 2;
    const reversed = (q: number): number =>
      ((1 / precision + theta ** 2) / q ** 2 - 1 + Math.log(precision * q * q)) / 2;
    const worst = (form: (q: number) => number): number =>
      Math.max(...deviations.map((q) => Math.abs(form(q) - integratedKl(theta, q, precision))));
    const tolerance = EXACT * (1 + centre + precision);
    return {
      instance: `θ = ${theta}, λ = ${precision} and q from 0.25 to 4, by numerical integration in float64`,
      checks: [
        check("claim", "Largest error of the corrected form", worst(intended), "=", 0, tolerance),
        {
          ...check("printed", "Largest error of the printed form", worst(printed), "=", 0, tolerance),
          meets: { "q and λ are positive": Math.min(precision, ...deviations) > 0 },
        },
        check("control", "Largest error of the reversed divergence", worst(reversed), "=", 0, tolerance),
      ],
      charts: [{
        title: "Divergence of the posterior from the prior",
        x: { label: "Posterior's deviation q", log: true },
        y: { label: "KL" },
        points: deviations.flatMap((x) => [
          {
            series: "Integrated, and corrected",
            x,
            measured: integratedKl(theta, x, precision),
            predicted: intended(x),
          },
          { series: "As printed", x, measured: printed(x) },
        ]),
      }],
    };
  },
});
