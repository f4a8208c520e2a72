import { real, whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { mean, sum } from "../../base/statistics.ts";
import {
  type BanditOptions,
  drawArms,
  project,
  updateProbabilities,
} from "../../methods/prebackrazor/bandit.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";

const NORMS = [1, 1, 0.3, 0.3, 0.1, 0.1, 0.1, 0.1], BUDGET = 2, FLOOR = 0.05, PRINTED_RUNS = 5;

/** V = Σ‖g_d‖²/p_d */
const varianceAt = (p: ArrayLike<number>): number => sum(NORMS, (norm, d) => norm ** 2 / p[d]);

/** V for equal probabilities, and for the best: proportional to the norms, and clipped. */
export const UNIFORM_VARIANCE: number = varianceAt(NORMS.map(() => BUDGET / NORMS.length));
export const BEST_VARIANCE: number = varianceAt(project(Float64Array.from(NORMS, Math.log), BUDGET, FLOOR));

/** V at each step of the bandit on eight arms with fixed norms. A `sign` of −1 flips the reward. */
export function variances(
  steps: number,
  settings: Pick<BanditOptions, "banditRate" | "lossShift">,
  random: Random,
  sign = 1,
): number[] {
  const options = { ...settings, minProbability: FLOOR, gradientBound: 1 };
  let p: Float64Array = new Float64Array(NORMS.length).fill(BUDGET / NORMS.length);
  return Array.from({ length: steps }, () => {
    const active = drawArms(p, random), squares = Array.from(active, (d) => sign * NORMS[d] ** 2);
    return varianceAt(p = updateProbabilities(p, active, squares, BUDGET, options));
  });
}

export const bandit: Claim = claim({
  id: "prebackrazor/bandit",
  paper: PAPER,
  label: "§4.2 and §4.3; the comparison with the best p is ours",
  source: "derivation",
  statement: "The bandit keeps V = Σ‖g_d‖²/p_d bounded, and brings it within 5% of its least value.",
  assumptions: "The norms of the gradients are fixed, and at most G.",
  kind: "method",
  control: "The reward with its sign flipped.",
  qualification:
    "The paper claims only that V is bounded, which the floor p_min ensures. To come near the best p " +
    "the bandit needs `lossShift`, which the authors' code has and Algorithm 2 lacks. As printed, the constant " +
    "G²/p_min² in the loss is mostly noise: a small step beats equal probabilities slowly, and a large one is worse.",
  repair: { assumes: "the loss is shifted, by `lossShift`", inPaper: "the authors' code shifts it" },
  expected: "conditional",
  options: {
    steps: whole(20_000, "The steps of each run", { min: 5000 }),
    shiftedRate: real(0.1, "`banditRate` with the shift", { above: 0 }),
    printedRate: real(1e-3, "`banditRate` without it", { above: 0 }),
  },

  async run({ steps, shiftedRate, printedRate }, lab) {
    const trace = async (series: string, banditRate: number, lossShift: boolean, sign = 1) => {
      // Without the shift p wanders slowly, so one run's mean says little.
      const runs: number[][] = [];
      for await (const seed of lab.draws(lossShift ? 1 : PRINTED_RUNS)) {
        runs.push(variances(steps, { banditRate, lossShift }, new Random(seed), sign));
      }
      const values = runs[0].map((_, step) => mean(runs.map((run) => run[step])));
      const largest = runs.flat().reduce((most, value) => Math.max(most, value));
      return { series, values, largest, late: mean(values.slice(steps / 2)), control: sign < 0 };
    };
    const shifted = await trace("With the shift", shiftedRate, true);
    const printed = await trace("As printed", printedRate, false);
    const flipped = await trace("Reward flipped", shiftedRate, true, -1);
    const target = 1.05 * BEST_VARIANCE;
    const marks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1].map((share) => Math.round(share * steps));
    return {
      instance: `norms (${NORMS.join(", ")}), s = ${BUDGET}, p_min = ${FLOOR} and ${steps} steps; ` +
        `equal probabilities give V = ${UNIFORM_VARIANCE.toFixed(2)} and the best ${
          BEST_VARIANCE.toFixed(2)
        }`,
      checks: [
        check(
          "claim",
          "Largest V as printed, against Σ‖g_d‖²/p_min",
          printed.largest,
          "≤",
          varianceAt(NORMS.map(() => FLOOR)),
          0,
        ),
        check("claim", "Mean V over the second half, with the shift", shifted.late, "≤", target, 0),
        check(
          "claim",
          "The same as printed, against equal probabilities",
          printed.late,
          "≤",
          UNIFORM_VARIANCE,
          0,
        ),
        check("printed", "The same as printed, against the least value", printed.late, "≤", target, 0),
        check("control", "The same with the reward flipped", flipped.late, "≤", target, 0),
      ],
      charts: [{
        title: "The second moment of the sampled gradient",
        x: { label: "Step", log: true },
        y: { label: "V", log: true },
        points: [shifted, printed, flipped].flatMap(({ series, values, control }) =>
          marks.map((x) => ({
            series,
            x,
            measured: values[x - 1],
            control,
            ...series === shifted.series && { predicted: BEST_VARIANCE },
          }))
        ),
      }],
    };
  },
});
