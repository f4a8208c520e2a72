/** Theorem 1, and the count of queries that Remark 3 draws from it. */
import { whole } from "../../base/options.ts";
import { make } from "../../methods/core/parts.ts";
import type { Memory, Turn } from "../../methods/zo_pog/search.ts";
import { zoPog } from "../../methods/zo_pog/zo_pog.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check, doublings } from "../shared/checks.ts";
import { EXACT, PAPER, slopeOf } from "./paper.ts";
import { exactError, FLOOR, TOKEN_LOSSES, trueGradient } from "./two_tokens.ts";

/** The theorem's largest rates, 1/(2·L_α) and 1/(40(d + 4)·L_z), for L_α = 2, L_z = ½ and d = 2. */
const TOKEN_RATE = 1 / 4, RATE = 1 / 120;

/** Far above 1/L_z, so that z never settles. */
const WILD_RATE = 20;

const OPTIONS = {
  steps: whole(6000, "The longest run T; the slope is taken from a sixth of it on", { min: 6000, max: 1e6 }),
  samples: whole(4, "The samples I of a step", { min: 2, max: 1024 }),
};

const INSTANCE =
  "Two tokens with losses 1 and −1, plus ½·Σ(1 − cos z) with d = 2; α from (2, 2), clamped at 1; the theorem's rates";

/** The running means of the squared gradient, as it is and with its α part projected, after some numbers of steps. */
async function runningMeans(
  lengths: readonly number[],
  samples: number,
  rate: number,
  lab: Lab,
): Promise<{ raw: number[]; projected: number[] }> {
  const search = make(zoPog, {
    virtualTokens: 1,
    dimensions: 2,
    samples,
    directions: 1,
    epsilon: 1e-3,
    tokenRate: TOKEN_RATE,
    floor: FLOOR,
  });
  const ask: Turn["ask"] = (probes) =>
    Promise.resolve(
      probes.map((
        { choices, points },
      ) => [TOKEN_LOSSES[choices![0]] + 1 - (Math.cos(points![0][0]) + Math.cos(points![0][1])) / 2]),
    );
  const random = lab.random("run", rate), means = { raw: [] as number[], projected: [] as number[] };
  let memory: Memory = { alpha: Float64Array.of(2, 2), z: Float64Array.of(1, 1) }, raw = 0, projected = 0;
  for (let index = 0; index < lengths.at(-1)!; index++) {
    if (index % 256 === 0) await lab.pause();
    const { alpha, z } = memory, inZ = (Math.sin(z[0]) ** 2 + Math.sin(z[1]) ** 2) / 4;
    trueGradient(alpha).forEach((slope, j) => {
      raw += slope ** 2 + inZ / 2;
      projected += Math.min(slope, (alpha[j] - FLOOR) / TOKEN_RATE) ** 2 + inZ / 2;
    });
    memory = await search.step(memory, { ask, index, random, rate, separate: 1 });
    if (!lengths.includes(index + 1)) continue;
    means.raw.push(raw / (index + 1));
    means.projected.push(projected / (index + 1));
  }
  return means;
}

/** A run at the theorem's rates, and a shorter one at a rate that is far too high. */
async function measure({ steps, samples }: { steps: number; samples: number }, lab: Lab): Promise<
  { lengths: number[]; raw: number[]; projected: number[]; wild: number[] }
> {
  const lengths = doublings(Math.floor(steps / 6), steps);
  const { projected: wild } = await runningMeans(lengths.slice(0, 2), samples, WILD_RATE, lab);
  return { lengths, wild, ...await runningMeans(lengths, samples, RATE, lab) };
}

export const convergence: Claim = claim({
  id: "zo-pog/convergence",
  paper: PAPER,
  label: "Theorem 1, Eq. 10",
  source: "result",
  statement:
    "With η_α ≤ 1/(2L_α), η_z ≤ 1/(40(d + 4)L_z), I = O(√(nκ)·σ_g/ε), B = O(1/ε²), μ = O(ε/(L_max·√d)) and " +
    "T = O(L_max/ε²), the mean of ‖∇_α L‖² + ‖∇_z L‖² over T steps is O(ε²): it falls as 1/T.",
  assumptions:
    "L is smooth in α and in z and is bounded, the examples' gradients have bounded variance, and α ≥ a > 0.",
  kind: "method",
  control: `η_z = ${WILD_RATE}, far above the theorem's limit.`,
  qualification:
    "The argument needs α to stay above a with no clamp, and I = O(1/ε²), since the printed I rests on Proposition 1. " +
    "But the expected loss is linear in each position's probabilities, so losing tokens reach the floor. Under the clamp " +
    "of Remark 1, which lies outside the theorem and so does not refute it, the rate 1/T shows for the projected " +
    "gradient (α − max(α − η∇, a))/η and not for the gradient. At the paper's a = 1e-11 the bounds are above 1e20.",
  repair: { corrects: "the projected gradient in place of the gradient" },
  expected: "conditional",
  options: OPTIONS,

  async run(values, lab) {
    const { lengths, raw, projected, wild } = await measure(values, lab);
    const series = (series: string, means: number[], control = false): ChartPoint[] =>
      means.map((measured, i) => ({
        series,
        x: lengths[i],
        measured,
        ...control ? { control } : { predicted: means[0] * lengths[0] / lengths[i] },
      }));
    return {
      instance: `${INSTANCE}; I = ${values.samples}, with Gumbel noise`,
      checks: [
        check("claim", "Slope in T, projected gradient", slopeOf(lengths, projected), "=", -1, 0.1),
        {
          ...check("printed", "Slope in T, gradient under the clamp", slopeOf(lengths, raw), "=", -1, 0.1),
          // The two gradients differ only at a step that the clamp changes.
          meets: {
            "α stays above a with no clamp": raw.every((square, i) => square <= projected[i] * (1 + EXACT)),
          },
        },
        check("control", "Slope in T, at too high a rate", slopeOf(lengths.slice(0, 2), wild), "=", -1, 0.1),
      ],
      charts: [{
        title: "Running mean of the squared gradient, against 1/T",
        x: { label: "Steps T", log: true },
        y: { label: "Mean squared gradient", log: true },
        points: [
          ...series("Projected", projected),
          ...series("As it is", raw),
          ...series("Too high a rate", wild, true),
        ],
      }],
    };
  },
});

export const queryComplexity: Claim = claim({
  id: "zo-pog/query-complexity",
  paper: PAPER,
  label: "Remark 3",
  source: "remark",
  statement: "An ε-stationary point takes T·I = O(√(nκ)/ε³) queries, each of one batch.",
  assumptions: "Those of Theorem 1. T and I each bring their term of its bound down to ε².",
  kind: "method",
  control: `T is taken from a run with η_z = ${WILD_RATE}, which never settles.`,
  qualification:
    "The power 3 needs Proposition 1's variance of 1/I². With the measured 1/I the same argument gives 4. " +
    "This counts what the argument needs: we have no counterexample to the power 3 itself.",
  repair: {
    assumes: "the variance falls as 1/I²",
    inPaper: "it is Proposition 1, from which the remark follows",
  },
  expected: "conditional",
  options: OPTIONS,

  async run(values, lab) {
    const { lengths, projected, wild } = await measure(values, lab), sizes = doublings(16, 128);
    // A term that falls as x^slope reaches ε² at x = (1/ε)^(−2/slope).
    const ofSteps = -2 / slopeOf(lengths, projected), ofSamples = -2 / slopeOf(sizes, sizes.map(exactError));
    const unsettled = 2 / Math.abs(slopeOf(lengths.slice(0, 2), wild));
    const tolerance = 2 * 0.1 + 2 * 0.05; // what the two slopes' own claims allow, to first order
    return {
      instance:
        `${INSTANCE}; the slope in T of the projected gradient, and the exact slope in I of the variance`,
      checks: [
        check("claim", "Power of 1/ε, granting Proposition 1", ofSteps + 1, "=", 3, 2 * 0.1),
        check("claim", "Power of 1/ε with the measured variance", ofSteps + ofSamples, "=", 4, tolerance),
        check("printed", "The same against Remark 3", ofSteps + ofSamples, "≤", 3, tolerance),
        check("control", "Power of 1/ε at too high a rate", unsettled + ofSamples, "=", 4, tolerance),
      ],
      charts: [{
        title: "Queries that the argument needs, relative to ε = 1",
        x: { label: "1/ε", log: true },
        y: { label: "T·I", log: true },
        points: [1, 2, 4, 8, 16].flatMap((x) => [
          {
            series: "Granting Proposition 1, against 1/ε³",
            x,
            measured: x ** (ofSteps + 1),
            predicted: x ** 3,
          },
          {
            series: "Measured slopes, against 1/ε⁴",
            x,
            measured: x ** (ofSteps + ofSamples),
            predicted: x ** 4,
          },
        ]),
      }],
    };
  },
});
