/** The two parts of Theorem 4.3. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, logSlope } from "../shared/checks.ts";
import { repeat } from "../shared/draws.ts";
import type { Loss } from "./landscapes.ts";
import { IN_FLOAT64, kappa, PAPER } from "./paper.ts";
import { probesFrom, settings, type Walk, walk } from "./vectors.ts";

const M = 8;

/** What a hidden constant is allowed to be. The counterexamples leave the same excess however small ε is. */
const HIDDEN = 10;

const ASSUMPTIONS =
  "L is 𝓛-smooth, non-convex and bounded below, ‖∇L‖ ≤ G, E(lᵢ − L)² ≤ σ₀², η ≤ m/(16d𝓛), " +
  "ε ≤ 1/√(d𝓛) and ρ ≤ 1/(4𝓛).";

/** Whether a run of a loss with this smoothness is within the theorem's ranges. */
function rangesOf(
  { start: { length: d }, rate, options }: Walk,
  smoothness: number,
): Record<string, boolean> {
  return {
    "η ≤ m/(16d𝓛)": rate <= options.directions / (16 * d * smoothness),
    "ε ≤ 1/√(d𝓛)": options.epsilon <= (d * smoothness) ** -0.5,
    "0 < ρ ≤ 1/(4𝓛)": options.rho > 0 && options.rho <= 1 / (4 * smoothness),
  };
}

/** The η that the proof sets, ε·√(Δ/𝓛T). */
function rateOfProof(epsilon: number, gap: number, smoothness: number, steps: number): number {
  return epsilon * Math.sqrt(gap / (smoothness * steps));
}

/** The mean of what each of several runs watched. */
async function runs(count: number, run: Walk, lab: Lab): Promise<Sample> {
  const probes = probesFrom(lab, JSON.stringify([run.steps, run.rate, run.options]));
  const results = await repeat(count, lab, () => walk(run, probes, lab));
  return new Sample(results.map(({ mean }) => mean));
}

/** Σ(1 − cos θⱼ), for which 𝓛 = 1, and the length of its gradient. */
const waves: Loss = (x) => sum(x, (value) => 1 - Math.cos(value));
const steepness: Loss = (x) => Math.hypot(...x.map(Math.sin));

/** Eq. 17 on 1 − cos θ, where G = 1 and σ₀ = ε: with an η from its printed range, and with the proof's. */
async function onOneWave(epsilon: number, lab: Lab): Promise<Check[]> {
  const [steps, rho] = [1000, 1e-9];
  const start = Float64Array.of(1);
  const gap = waves(start);
  const watch: Loss = (x) => steepness(x) ** 2;
  const runAt = (rate: number): Walk => ({
    loss: waves,
    start,
    steps,
    rate,
    options: settings({ epsilon, rho }),
    watch,
  });
  const [long, short] = [runAt(0.1), runAt(rateOfProof(epsilon, gap, 1, steps))];
  const rest = 2 * rho / epsilon + HIDDEN * epsilon ** 2;
  const noise = 4 * gap * 2 * epsilon ** 2 / (M * steps);
  const eq17 = ({ rate }: Walk): number => 2 * gap / (rate * steps) + Math.sqrt(noise / rate) + rest;
  // Eq. 17 is above G² at the proof's η, so Eq. 92 is the test, with the constant 2 of Eq. 90.
  const eq92 = 2 * Math.sqrt(gap / steps) + Math.sqrt(noise) + rest;
  const description = `Mean ‖∇L‖² against Eq. 17 on 1 − cos θ, η = ${long.rate}, ε = ${epsilon}`;
  return [
    {
      ...checkMean("printed", description, await runs(3, long, lab), "≤", eq17(long)),
      meets: rangesOf(long, 1),
    },
    checkMean(
      "claim",
      "The same with the proof's η, against the lower of Eqs. 17 and 92",
      await runs(3, short, lab),
      "≤",
      Math.min(eq17(short), eq92),
    ),
  ];
}

export const convergence: Claim = claim({
  id: "zosa/convergence",
  paper: PAPER,
  label: "Theorem 4.3, Eq. 17",
  source: "result",
  statement:
    "Over T steps the mean of E‖∇L‖² is at most 2Δ/(ηT) + 2𝓛ρ/ε + √(4d𝓛Δ(σ₀² + ε²G²)/(mηT)) + O(ε²d𝓛), " +
    "where Δ = L(θ₁) − L*.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "A fixed step η/ε = 0.4, against the rate 1/√T.",
  qualification:
    "The printed range of η is too wide: a step has length η/ε however small the gradient is, which is " +
    "100 to 1,000 here. With the η ∝ ε/√T that the proof picks at its end, the same instance meets Eqs. " +
    "17 and 92, and the rate 1/√T shows. Our sharper form, checked here but not proved for finite m, is " +
    "mean E‖∇L‖ ≤ Δ/(sT) + 𝓛sκ/2 + 2𝓛r√κ, with s = η/ε, r = ρ/ε and κ = (m + d − 1)/m.",
  repair: { assumes: "η is of the order of ε·√(Δ/𝓛T)", inPaper: "its proof sets that η, before Eq. 92" },
  expected: "conditional",
  options: {
    dimensions: whole(20, "The dimension d of Σ(1 − cos θⱼ)", { min: 10, max: 40 }),
    steps: whole(1600, "The longest run T", { min: 1600 }),
    repeats: whole(4, "The runs for each T", { min: 4 }),
  },

  async run({ dimensions: d, steps: longest, repeats }, lab) {
    const checks = [...await onOneWave(1e-3, lab), ...await onOneWave(1e-4, lab)],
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
        if (!control) checks.push(checkMean("claim", `Our bound, T = ${steps}`, sample, "≤", bound));
      }
      // 0.1 more, because the rate is asymptotic and the shortest run is not.
      const { slope, tolerance } = logSlope(samples), description = `Order of the mean ‖∇L‖ in T: ${series}`;
      checks.push(check(control ? "control" : "claim", description, slope, "=", -0.5, tolerance + 0.1));
    }
    return {
      instance: `Σ(1 − cos θⱼ) with m = ${M}: d = 1 for Eq. 17, and ${repeats} runs for each T with ` +
        `d = ${d}, ${IN_FLOAT64}`,
      checks,
      charts: [{
        title: "Mean gradient length over a run, and our bound",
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
  source: "result",
  statement: "At a random iterate, E tr ∇²L is at most the least trace of any minimiser, plus O(ρ/ε + ε√d).",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "The valley without the ascent, ρ = 0.",
  qualification: "It fails as a bound against the flattest of all minimisers, which the paper argues only " +
    "heuristically: a run stays in the sharper of two separate wells, even with the small η that the " +
    "proof picks. A local drift to a low trace, along a connected valley of minimisers, does show.",
  repair: { corrects: "a drift along one valley, in place of the flattest of all minimisers" },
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
      const rate = rateOfProof(epsilon, twoWells(start), 2, 500);
      const run = { loss: twoWells, start, steps: 500, rate, options, watch: wellCurvature };
      const bound = flattest + HIDDEN * (options.rho / epsilon + epsilon), traces = await runs(3, run, lab);
      checks.push({
        ...checkMean("printed", `Mean trace in two wells, ε = ${epsilon}`, traces, "≤", bound),
        meets: rangesOf(run, 2),
      });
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
        `(1 − cos θ)(1 + 0.8·cos(θ/2)) from 0.3 with the proof's η, and ${repeats} runs on ½(xy − 1)² from ` +
        `(3, ⅓) with η/ε = 0.01; m = ${M}, ${IN_FLOAT64}`,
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
