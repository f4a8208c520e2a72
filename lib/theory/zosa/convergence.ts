/** The two parts of Theorem 4.3. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { assume, check, checkMean, logSlope } from "../shared/checks.ts";
import type { Loss } from "./landscapes.ts";
import { IN_FLOAT64, kappa, PAPER } from "./paper.ts";
import { probesFrom, repeat, settings, type Walk, walk } from "./vectors.ts";

const M = 8;

/** What a hidden constant is allowed to be. The counterexamples leave the same excess however small ε is. */
const HIDDEN = 10;

const ASSUMPTIONS =
  "L is 𝓛-smooth, non-convex and bounded below, ‖∇L‖ ≤ G, E(lᵢ − L)² ≤ σ₀², η ≤ m/(16d𝓛), " +
  "ε ≤ 1/√(d𝓛) and ρ ≤ 1/(4𝓛).";

/** The theorem's ranges for a run of a loss with this smoothness. */
function assumeRanges({ start: { length: d }, rate, options }: Walk, smoothness: number): void {
  assume({
    "η ≤ m/(16d𝓛)": rate <= options.directions / (16 * d * smoothness),
    "ε ≤ 1/√(d𝓛)": options.epsilon <= (d * smoothness) ** -0.5,
    "0 < ρ ≤ 1/(4𝓛)": options.rho > 0 && options.rho <= 1 / (4 * smoothness),
  });
}

/** The mean of what each of several runs watched. */
async function runs(count: number, run: Walk, lab: Lab): Promise<Sample> {
  const probes = probesFrom(lab, JSON.stringify([run.steps, run.rate, run.options]));
  const results = await repeat(count, lab, () => walk(run, probes, lab));
  return new Sample(results.map(({ mean }) => mean));
}

/** Σ(1 − cos θⱼ), for which 𝓛 = 1, and the length of its gradient. */
function waves(x: Float64Array): number {
  let sum = 0;
  for (let j = 0; j < x.length; j++) sum += 1 - Math.cos(x[j]);
  return sum;
}
const steepness: Loss = (x) => Math.hypot(...x.map(Math.sin));

/** Eq. 17 on 1 − cos θ, where G = 1 and σ₀ = ε. */
async function counterexample(epsilon: number, lab: Lab): Promise<Check> {
  const start = Float64Array.of(1), steps = 1000, rate = 0.1, rho = 1e-9, gap = waves(start);
  const options = settings({ epsilon, rho }), watch: Loss = (x) => steepness(x) ** 2;
  const run = { loss: waves, start, steps, rate, options, watch };
  assumeRanges(run, 1);
  const bound = 2 * gap / (rate * steps) + 2 * rho / epsilon +
    Math.sqrt(4 * gap * 2 * epsilon ** 2 / (M * rate * steps)) + HIDDEN * epsilon ** 2;
  const description = `Mean ‖∇L‖² against Eq. 17 on 1 − cos θ, η = ${rate}, ε = ${epsilon}`;
  return checkMean("counterexample", description, await runs(3, run, lab), "≤", bound);
}

export const convergence: Claim = claim({
  id: "zosa/convergence",
  paper: PAPER,
  label: "Theorem 4.3, Eq. 17",
  statement:
    "Over T steps the mean of E‖∇L‖² is at most 2Δ/(ηT) + 2𝓛ρ/ε + √(4d𝓛Δ(σ₀² + ε²G²)/(mηT)) + O(ε²d𝓛), " +
    "where Δ = L(θ₁) − L*.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "A fixed step η/ε = 0.4, against the rate 1/√T.",
  qualification:
    "Refuted for the stated range of η only: a step has length η/ε however small the gradient is. The rate 1/√T is " +
    "not refuted; it shows with the η ∝ ε/√T that the proof picks at its end. Our corrected form, checked here but " +
    "not proved for finite m, is mean E‖∇L‖ ≤ Δ/(sT) + 𝓛sκ/2 + 2𝓛r√κ, with s = η/ε, r = ρ/ε and κ = (m + d − 1)/m.",
  expected: "refuted",
  options: {
    dimensions: whole(20, "The dimension d of Σ(1 − cos θⱼ)", { min: 10, max: 40 }),
    steps: whole(1600, "The longest run T", { min: 1600 }),
    repeats: whole(4, "The runs for each T", { min: 4 }),
  },

  async run({ dimensions: d, steps: longest, repeats }, lab) {
    const checks = [await counterexample(1e-3, lab), await counterexample(1e-4, lab)],
      points: ChartPoint[] = [];
    const start = new Float64Array(d).fill(2), gap = waves(start), k = kappa(M, d), epsilon = 1e-5;
    for (const control of [false, true]) {
      const series = control ? "Fixed step" : "Step ∝ 1/√T", samples = [];
      for (const steps of [16, 4, 1].map((share) => Math.round(longest / share))) {
        const s = control ? 0.4 : Math.sqrt(2 * gap / (k * steps)), r = s / 10;
        const options = settings({ epsilon, rho: r * epsilon });
        const run = { loss: waves, start, steps, rate: s * epsilon, options, watch: steepness };
        const sample = await runs(repeats, run, lab),
          bound = gap / (s * steps) + s * k / 2 + 2 * r * Math.sqrt(k);
        samples.push({ x: steps, sample });
        points.push({
          series,
          x: steps,
          measured: sample.mean,
          control,
          ...!control && { predicted: bound },
        });
        if (!control) checks.push(checkMean("claim", `Corrected bound, T = ${steps}`, sample, "≤", bound));
      }
      // 0.1 more, because the rate is asymptotic and the shortest run is not.
      const { slope, tolerance } = logSlope(samples), description = `Order of the mean ‖∇L‖ in T: ${series}`;
      checks.push(check(control ? "control" : "claim", description, slope, "=", -0.5, tolerance + 0.1));
    }
    return {
      instance:
        `Σ(1 − cos θⱼ) with m = ${M}: d = 1 for the counterexample, and ${repeats} runs for each T with ` +
        `d = ${d}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Mean gradient length over a run, and the corrected bound",
        x: { label: "Steps T", log: true },
        y: { label: "Mean ‖∇L‖", log: true },
        points,
      }],
    };
  },
});

/** Its global minima have curvature 1.8 at 0 and 0.2 at 2π, and 𝓛 ≤ 2. */
const twoWells: Loss = ([x]) => (1 - Math.cos(x)) * (1 + 0.8 * Math.cos(x / 2));
const wellCurvature: Loss = ([x]) => Math.cos(x) - 0.1 * Math.cos(x / 2) + 0.9 * Math.cos(1.5 * x);

/** Every point of xy = 1 is a minimum, and the trace of the Hessian, x² + y², is least at (1, 1). */
const valley: Loss = (x) => (x[0] * x[1] - 1) ** 2 / 2;

export const flatMinima: Claim = claim({
  id: "zosa/flat-minima",
  paper: PAPER,
  label: "Theorem 4.3, second part",
  statement: "At a random iterate, E tr ∇²L is at most the least trace of any minimiser, plus O(ρ/ε + ε√d).",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "The valley without the ascent, ρ = 0.",
  qualification:
    "Refuted as a bound against the flattest of all minimisers, which the paper argues only heuristically: a run " +
    "stays in the sharper of two separate wells. A local drift to a low trace, along a connected valley of " +
    "minimisers, does show.",
  expected: "refuted",
  options: {
    steps: whole(4000, "The steps along the valley", { min: 4000 }),
    repeats: whole(5, "The runs along it", { min: 5 }),
  },

  async run({ steps, repeats }, lab) {
    const checks: Check[] = [],
      points: ChartPoint[] = [],
      flattest = wellCurvature(Float64Array.of(2 * Math.PI));
    for (const epsilon of [1e-2, 1e-3]) {
      const options = settings({ epsilon, rho: epsilon ** 2 }), start = Float64Array.of(0.3);
      const run = { loss: twoWells, start, steps: 500, rate: 0.01 * epsilon, options, watch: wellCurvature };
      assumeRanges(run, 2);
      const bound = flattest + HIDDEN * (options.rho / epsilon + epsilon), traces = await runs(3, run, lab);
      checks.push(checkMean("counterexample", `Mean trace in two wells, ε = ${epsilon}`, traces, "≤", bound));
    }
    for (const radius of [0.1, 0]) {
      const epsilon = 1e-4, control = radius === 0, series = control ? "No ascent" : `ρ/ε = ${radius}`;
      const options = settings({ epsilon, rho: radius * epsilon }), probes = probesFrom(lab, series);
      let ends: Float64Array[] = new Array(repeats).fill(Float64Array.of(3, 1 / 3)), traces = new Sample();
      for (let part = 0; part <= 8; part++) {
        const leg = { loss: valley, steps: part && Math.round(steps / 8), rate: 0.01 * epsilon, options },
          from = ends;
        ends = [];
        for (const start of from) ends.push((await walk({ ...leg, start }, probes, lab)).end);
        traces = new Sample(ends.map((end) => dot(end, end)));
        points.push({ series, x: part * leg.steps, measured: traces.mean, control });
      }
      // Halfway from the start to the least trace of 2, so that five runs decide it without a tolerance.
      const halfway = (9 + 1 / 9 + 2) / 2, description = `Final trace in the valley: ${series}`;
      checks.push(check(control ? "control" : "claim", description, traces.mean, "≤", halfway, 0));
    }
    return {
      instance:
        `(1 − cos θ)(1 + 0.8·cos(θ/2)) from 0.3, and ${repeats} runs on ½(xy − 1)² from (3, ⅓); m = ${M}, ` +
        `η/ε = 0.01, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Drift along a valley of minima, whose least trace is 2",
        x: { label: "Steps" },
        y: { label: "Trace of the Hessian" },
        points,
      }],
    };
  },
});
