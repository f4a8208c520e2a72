/** Lemma 6: the inner loop finds the lower level's optimum. */
import { real, whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { tf } from "../../gpu/tf.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { checkMean, doublings } from "../shared/checks.ts";
import { type NestedProblem, startNested } from "./nested.ts";
import { ASSUMPTION_1, PAPER } from "./paper.ts";

const LAMBDA = 10;

/** G has ℓ = 1, and its batches have the variance σ²/B. */
interface Instance {
  kappa: number;
  variance: number;
  runs: number;
}

/**
 * ‖s_t − s*‖² for t = 0 … T, from one inner loop that ascends G at `rate`. A run is a pair of the adapter's values,
 * of curvatures τ and ℓ and with noise of its own.
 */
async function errors(
  { kappa, variance, runs }: Instance,
  rate: number,
  steps: number,
  lab: Lab,
): Promise<Sample[]> {
  const halves = Float32Array.from({ length: 2 * runs }, (_, i) => (i % 2 ? 1 : 1 / kappa) / (2 * LAMBDA));
  const problem: NestedProblem = {
    theta: [1],
    adapter: halves.map(() => Math.SQRT1_2),
    upper: (theta) => tf.square(theta),
    lower: (_, s, seed) =>
      tf.mul(
        s,
        tf.add(tf.mul(s, halves), noise(stream(seed, "batch"), s.shape, Math.sqrt(variance / 2) / LAMBDA)),
      ),
  };
  const errorOf = (s: ArrayLike<number>): Sample =>
    new Sample(Array.from({ length: runs }, (_, run) => s[2 * run] ** 2 + s[2 * run + 1] ** 2));
  const found: Sample[] = [], options = { penalty: LAMBDA, innerSteps: steps, innerRate: LAMBDA * rate };
  using run = await startNested(problem, options, lab.seed, async (s) => {
    await lab.pause();
    if (found.length < steps) found.push(errorOf(s));
  });
  const { s } = await run.step();
  return [...found, errorOf(s)];
}

export const innerLoop: Claim = claim({
  id: "bilevel-zofo/inner-loop",
  paper: PAPER,
  label: "Lemma 6",
  source: "result",
  statement: "With η = 1/2ℓ, T = O(κ·log 1/ε) steps on batches of O(1/ε²) give E‖s_T − s*‖² ≤ ε².",
  assumptions: ASSUMPTION_1,
  kind: "method",
  control: "η = 2.1/ℓ.",
  qualification:
    "The proof ascends G at the rate η, which is an innerRate of λη. Algorithm 2 descends F at η " +
    "itself, and then needs λ times as many steps.",
  expected: "holds",
  options: {
    kappa: real(10, "The condition number κ", { min: 1, max: 1000 }),
    accuracy: real(0.2, "The accuracy ε", { min: 1e-3, max: 0.5 }),
    runs: whole(1000, "The independent runs", { min: 100, max: 1e6 }),
  },
  async run({ kappa, accuracy, runs }, lab) {
    // The proof's recursion forgets its start at 1/4κ a step, and has the floor κσ²/ℓ²B. Each gets half of ε².
    const steps = Math.ceil(4 * kappa * Math.log(2 / accuracy ** 2)), variance = accuracy ** 2 / (2 * kappa);
    const bound = (t: number): number =>
      kappa * variance + (1 - 1 / (4 * kappa)) ** t * (1 - kappa * variance);
    const instance = { kappa, variance, runs }, found = await errors(instance, 0.5, steps, lab);
    const shown = doublings(1, steps),
      few = Math.min(steps, 16),
      wild = await errors(instance, 2.1, few, lab);
    const worst = found.reduce(
      (at, { mean }, t) => t > 0 && mean / bound(t) > found[at].mean / bound(at) ? t : at,
      1,
    );
    const points: ChartPoint[] = [
      ...shown.map((t) => ({ series: "η = 1/2ℓ", x: t, measured: found[t].mean, predicted: bound(t) })),
      ...doublings(1, few).map((t) => ({ series: "η = 2.1/ℓ", x: t, measured: wild[t].mean, control: true })),
    ];
    return {
      instance:
        `a quadratic with κ = ${kappa} and λ = ${LAMBDA}; ε = ${accuracy}, T = ${steps}; ${runs} runs`,
      checks: [
        checkMean(
          "claim",
          `The error against the proof's bound, at its nearest (t = ${worst})`,
          found[worst],
          "≤",
          bound(worst),
        ),
        checkMean("claim", "The last error against ε²", found[steps], "≤", accuracy ** 2),
        checkMean("control", `The error with η = 2.1/ℓ, at t = ${few}`, wild[few], "≤", bound(few)),
      ],
      charts: [{
        title: "The inner loop, against the proof's bound",
        x: { label: "Step t", log: true },
        y: { label: "E‖s − s*‖²", log: true },
        points,
      }],
    };
  },
});
