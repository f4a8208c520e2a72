/** What the paper draws from Theorem 1: that the steps depend on the largest layer alone. */
import { whole } from "../../base/options.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { algorithmOne } from "./algorithm_one.ts";
import { bowl, iterate } from "./convex.ts";
import { ASSUMPTIONS, PAPER, SEPARABLE } from "./paper.ts";

const WIDTH = 4, FALL = 1000;

/** The fewest steps in which Algorithm 1 reaches `target`, over three rates about the best for one probe. */
async function tunedSteps(start: Float64Array, target: number, lab: Lab): Promise<number> {
  // In its favour, the floor is above h. Otherwise the growth of h stalls the larger sizes.
  const layer = bowl(start.length), floor = 2 * layer.gap(start);
  let fewest = 200 + 20 * start.length;
  for (const factor of [1 / 2, 1, 1 / 4]) {
    const learningRate = factor * floor * 0.1 / (start.length + 2); // m is ten times the gradient
    const options = { learningRate, floor, epsilon: 0.01, annealSteps: 1000 };
    const { steps } = await algorithmOne((x) => layer.gap(x), start, { options, steps: fewest, target, lab });
    fewest = Math.min(fewest, steps);
  }
  return fewest;
}

export const layerScaling: Claim = claim({
  id: "helene/layer-scaling",
  paper: PAPER,
  label: "Sections 1 and 4",
  source: "remark",
  statement: "The steps needed grow with the size of the largest layer, not with the number of weights.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "Exact clipped Newton with one threshold λ = R/2√d for the whole model.",
  qualification: `It holds with exact gradients and curvature, if ${SEPARABLE}. It does not carry over to ` +
    "Algorithm 1, whose one probe a step learns one number, however the weights are divided into layers.",
  repair: {
    assumes: "exact gradients and curvature, on a sum over layers",
    inPaper: "Lemma 11 and the proof of Theorem 2 take exact Newton steps, one layer at a time",
  },
  expected: "conditional",
  options: { layers: whole(16, "The largest number N of layers", { min: 16, max: 256 }) },
  async run({ layers }, lab) {
    const counts = [1, 4, 16, 64].filter((count) => count < layers).concat(layers), points: ChartPoint[] = [];
    const iterations = [
      { role: "claim", series: "Exact clipped Newton, a λ for each layer" },
      { role: "control", series: "Exact clipped Newton, one λ" },
      { role: "printed", series: "Algorithm 1, tuned rate" },
    ] as const;
    const taken: number[][] = [];
    for (const count of counts) {
      // The layers are alike, so they can be held as one vector.
      const whole = bowl(WIDTH * count),
        start = new Float64Array(WIDTH * count).fill(5),
        target = whole.gap(start) / FALL;
      const exact = async (lambda: number): Promise<number> =>
        (await iterate(
          { gap: (x: Float64Array) => whole.gap(x), step: (x) => whole.step(x, lambda) },
          start,
          { target, most: 1e6, lab },
        )).steps;
      taken.push([
        await exact(bowl(WIDTH).lambda),
        await exact(whole.lambda),
        await tunedSteps(start, target, lab),
      ]);
    }
    const checks = iterations.map(({ role, series }, i): Check => {
      counts.forEach((x, at) =>
        points.push({
          series,
          x,
          measured: taken[at][i],
          ...role === "claim" ? { predicted: taken[0][i] } : { control: role === "control" },
        })
      );
      return check(
        role,
        `${series}: steps for ${layers} layers ÷ steps for 1`,
        taken.at(-1)![i] / taken[0][i],
        "≤",
        1,
        0.1,
      );
    });
    return {
      instance:
        `½‖θ‖² in 1 to ${layers} layers of ${WIDTH} values, from 5 in each, until the loss falls ${FALL}-fold; ` +
        "Algorithm 1 has the best of three rates and a floor that h stays under",
      checks,
      charts: [{
        title: "Steps against the number of layers",
        x: { label: "Layers", log: true },
        y: { label: "Steps", log: true },
        points,
      }],
    };
  },
});
