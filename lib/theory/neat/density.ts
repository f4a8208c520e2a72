/** Proposition A.1: one periodic unit on a column w reaches any target, since c·w modulo 1 fills the torus. */
import { Matrix } from "ml-matrix";
import { whole } from "../../base/options.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import { RELU, searchNeat, SINE } from "./updates.ts";

/** An activation of period 1 and range [−1, 1]. */
interface Wave {
  at(x: number): number;
  inverse(y: number): number;
  steepest: number;
}

const SINE_WAVE: Wave = { at: SINE.at, inverse: (y) => Math.asin(y) / (2 * Math.PI), steepest: 2 * Math.PI };
const TRIANGLE: Wave = {
  at: (x) => 1 - 4 * Math.abs(x - 0.25 - Math.round(x - 0.25)),
  inverse: (y) => y / 4,
  steepest: 4,
};

const INDEPENDENT = [2, 3, 5].map(Math.sqrt), MIXED_SIGNS = [0.3, -0.7, 0.5];

const OPTIONS = {
  scan: whole(1e6, "The values K of c that are tried", { min: 1e4, max: 1e9 }),
  targets: whole(3, "The targets drawn", { min: 1 }),
};

function miss(at: Wave["at"], c: number, column: number[], target: number[]): number {
  let sum = 0;
  for (let i = 0; i < column.length; i++) sum += (at(c * column[i]) - target[i]) ** 2;
  return Math.sqrt(sum);
}

/** K evenly spread points leave a disc of radius ρ on the torus empty with chance exp(−Kπρ²), here e⁻¹⁴. */
function reach({ steepest }: Wave, count: number): number {
  return steepest * Math.sqrt(14 / (Math.PI * count));
}

/** The least miss over an even grid of c, for a unit that gains nothing from a wider one. */
function gridMiss(at: Wave["at"], column: number[]): number {
  let least = Infinity;
  for (let c = -1; c < 1; c += 1e-4) least = Math.min(least, miss(at, c, column, MIXED_SIGNS));
  return least;
}

/** Scans the values of c that hit the first coordinate exactly. */
async function scanColumn(
  wave: Wave,
  { scan, targets }: { scan: number; targets: number },
  lab: Lab,
): Promise<{ checks: Check[]; points: ChartPoint[] }> {
  const random = lab.random("targets"), counts = [1e4, 1e3, 1e2, 10, 1].map((part) => Math.ceil(scan / part));
  const worst = counts.map(() => 0);
  for await (const _ of lab.draws(targets)) {
    const target = INDEPENDENT.map(() => 2 * random.uniform() - 1), offset = wave.inverse(target[0]);
    let least = Infinity, k = 0;
    for (const [i, count] of counts.entries()) {
      for (; k < count; k++) {
        least = Math.min(least, miss(wave.at, (offset + k) / INDEPENDENT[0], INDEPENDENT, target));
        if (k % 1e6 === 0) await lab.pause();
      }
      worst[i] = Math.max(worst[i], least);
    }
  }
  return {
    checks: [0, 2, 4].map((i) =>
      check("claim", `Largest miss after K = ${counts[i]}`, worst[i], "≤", reach(wave, counts[i]), 0)
    ),
    points: counts.map((x, i) => ({
      series: "w = (√2, √3, √5)",
      x,
      measured: worst[i],
      predicted: reach(wave, x),
    })),
  };
}

const AXES = {
  title: "Distance to the target, under the bound for evenly spread points",
  x: { label: "Values of c tried, K", log: true },
  y: { label: "‖σ(c·w) − a‖", log: true },
};

export const sineDensity: Claim = claim({
  id: "neat/sine-density",
  paper: PAPER,
  label: "Proposition A.1",
  source: "result",
  statement: "With σ(x) = sin(2πx), NEAT of width r comes within any ε of any update AB of rank r.",
  assumptions: "As printed, W⁰ has a row whose entries are linearly independent over the rationals.",
  kind: "mathematics",
  control: "The column (1, 2, 3), whose entries are rationally dependent.",
  qualification:
    "The statement says row where its proof uses a column, and with a column it holds. It has no " +
    "practical force: floating-point weights are rational, and the miss shrinks only as K^(−1/(d₁−1)).",
  repair: { corrects: "a column for a row", inPaper: "its proof uses a column" },
  expected: "misprint",
  options: OPTIONS,

  async run(values, lab) {
    const { checks, points } = await scanColumn(SINE_WAVE, values, lab),
      bound = reach(SINE_WAVE, values.scan);
    // Equal rows of W⁰ give equal rows of the update, though each row is independent over the rationals.
    const weight = new Matrix([[1, Math.SQRT2], [1, Math.SQRT2]]), target = new Matrix([[1, 0], [-1, 0]]);
    const printed = Math.sqrt(searchNeat({ weight, target, width: 1, curve: SINE }, lab.random("search")));
    const dependent = gridMiss(SINE.at, [1, 2, 3]);
    return {
      instance: `One unit on a column of three entries; ${values.targets} uniform targets in [−1, 1]³`,
      checks: [
        ...checks,
        check(
          "printed",
          "Miss when both rows are (1, √2) and the target's rows differ",
          printed,
          "≤",
          bound,
          0,
        ),
        check("control", "Miss over a whole period, for w = (1, 2, 3)", dependent, "≤", bound, 0),
      ],
      charts: [{
        ...AXES,
        points: [...points, { series: "w = (1, 2, 3)", x: values.scan, measured: dependent, control: true }],
      }],
    };
  },
});

export const periodicDensity: Claim = claim({
  id: "neat/periodic-density",
  paper: PAPER,
  label: "The note after Proposition A.1",
  source: "remark",
  statement:
    "The same holds for any continuous periodic activation whose range contains an interval around 0.",
  assumptions: "W⁰ has a column, as in the proof, whose entries are linearly independent over the rationals.",
  kind: "mathematics",
  control: "ReLU, which is not periodic, and gives no mixed signs on a positive column.",
  expected: "holds",
  options: OPTIONS,

  async run(values, lab) {
    const { checks, points } = await scanColumn(TRIANGLE, values, lab), relu = gridMiss(RELU.at, INDEPENDENT);
    return {
      instance: `A triangle wave on a column of three entries; ${values.targets} uniform targets in [−1, 1]³`,
      checks: [
        ...checks,
        check("control", "Least miss with ReLU", relu, "≤", reach(TRIANGLE, values.scan), 0),
      ],
      charts: [{
        ...AXES,
        points: [...points, { series: "ReLU", x: values.scan, measured: relu, control: true }],
      }],
    };
  },
});
