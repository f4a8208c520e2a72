/** Theorem 1. Each check names the iteration that it ran. */
import { norm } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { algorithmOne } from "./algorithm_one.ts";
import { bowl, clip, Coupled, iterate, Layer, layerNumber, logUniform, pointAt } from "./convex.ts";
import { ASSUMPTIONS, PAPER } from "./paper.ts";

const TARGET = 1e-8;
const NEWTON = "Exact clipped Newton";

/** What the bounds need of a layer at its start. */
interface Start {
  size: number;
  gap: number;
  mu: number;
  radius: number;
}

function printedBound({ size, gap, mu, radius }: Start): number {
  return size * gap + Math.log(mu * radius ** 2 / (32 * size * TARGET));
}

/** From Lemmas 9 to 11 as corrected, with Δ = μλ²/20. */
function correctedBound(layers: Start[]): number {
  return Math.max(...layers.map(({ size, gap, mu, radius }) => {
    const scale = mu * radius ** 2 / size, excess = Math.log(layers.length * scale / (32 * TARGET));
    return Math.ceil(320 * gap / scale) + Math.ceil(Math.max(0, excess) / Math.log(4 / 3));
  }));
}

/** The largest steps ÷ corrected bound of exact clipped Newton, on random sums of one to five layers. */
async function worstOnSums(sums: number, lab: Lab): Promise<number> {
  const random = lab.random("sums");
  let worst = 0;
  for (let index = 0; index < sums; index++) {
    const layers = Array.from(
      { length: 1 + index % 5 },
      () => layerNumber(random.below(24), 8, random, [1e-3, 10]),
    );
    const starts = layers.map(({ weights }) => pointAt(random, weights.length, logUniform(random, 0.01, 5)));
    const bound = correctedBound(
      layers.map((layer, i) => ({ ...layer, size: starts[i].length, gap: layer.gap(starts[i]) })),
    );
    const { steps } = await iterate(
      {
        gap: (thetas: Float64Array[]) => sum(layers, (layer, i) => layer.gap(thetas[i])),
        step: (thetas) => layers.map((layer, i) => layer.step(thetas[i])),
      },
      starts,
      { target: TARGET, most: bound + 1, lab },
    );
    worst = Math.max(worst, steps / bound);
  }
  return worst;
}

/** A check of the theorem under one reading. Each instance is a quadratic, so any R meets Assumption 2. */
function printedCheck(reading: string, made: Check, convexity: number, distance: number): Check {
  const meets = {
    "L is strictly convex": convexity > 0,
    "each layer starts within R of its minimiser": distance <= 1,
  };
  return { ...made, description: `${reading} ${made.description}`, reading, meets };
}

/** Exact clipped Newton on one layer whose small μ makes d·gap small, while the clip still takes about 4√d steps. */
async function onFlatLayer(lab: Lab): Promise<Check> {
  const layer = new Layer(bowl().shape, new Float64Array(64).fill(0.01));
  const start = new Float64Array(64).with(0, 1);
  const bound = printedBound({ ...layer, size: start.length, gap: layer.gap(start) });
  const { steps } = await iterate(layer, start, { target: TARGET, most: 1e6, lab });
  const made = check("printed", "on ‖θ‖²/200 with d = 64, from an axis: steps", steps, "≤", bound, 1);
  return printedCheck(NEWTON, made, layer.mu, norm(start));
}

export const convergence: Claim = claim({
  id: "helene/convergence",
  paper: PAPER,
  label: "Theorems 1 and 2",
  source: "result",
  statement:
    "With η = ½ and λ_i = R_i/2√d_i, the gap falls to ε within max_i [d_i·gap_i + ln(μ_i·R_i²/32d_iε)] steps.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "Eight coupled scalar layers, against the corrected bound.",
  qualification:
    "The theorem does not say which update it means, and all three readings miss even when the layers " +
    "are not coupled. Lemma 10's step and Algorithm 1 miss on two independent scalars. Exact clipped " +
    "Newton misses on one flat, wide layer, because the bound lacks a factor 1/μR². Only under that " +
    "reading is coupling a further cause: the steps grow as 1/(1 − coupling) with μ_i, R_i and d_i " +
    "fixed, so no constant factor mends it. For exact clipped Newton on a sum of N layers it holds as " +
    "max_i ⌈320·d_i·gap_i/μ_iR_i²⌉ + ⌈ln⁺(N·μ_iR_i²/32d_iε)/ln(4/3)⌉, which is our derivation.",
  repair: { corrects: "a bound with the factor 1/μR² and larger constants, for a sum over layers" },
  expected: "refuted",
  options: {
    coupling: real(0.99, "The off-diagonal entry of the pair's Hessian", { min: 0.9, max: 0.9999 }),
    sums: whole(60, "The random sums of layers", { min: 5, max: 100_000 }),
  },
  async run({ coupling, sums }, lab) {
    const start = Float64Array.of(0.7, -0.7), pair = new Coupled(2, coupling), points: ChartPoint[] = [];
    const scalar = (gap: number): Start => ({ size: 1, gap, mu: 1, radius: 1 });
    const apart = new Coupled(2, 0);
    const steps = Math.ceil(printedBound(scalar(apart.gap(start))));
    const budget = { target: TARGET, most: steps, lab };
    for (
      const problem of [...[1, 3, 10].map((factor) => new Coupled(2, 1 - factor * (1 - coupling))), apart]
    ) {
      const taken = await iterate(problem, start, { ...budget, most: 1e6 }), x = 1 / problem.convexity;
      const predicted = printedBound(scalar(problem.gap(start)));
      points.push({ series: NEWTON, x, measured: taken.steps, predicted });
    }
    const squared = await iterate(
      {
        gap: (theta: Float64Array) => apart.gap(theta),
        step: (theta) => apart.gradient(theta).map((g, i) => theta[i] - clip(1 / g, 0.5) / 2),
      },
      start,
      budget,
    );
    let least = Infinity;
    for (const gamma of [1, 3, 10, 30, 100, 300]) {
      const options = { learningRate: 0.5, floor: 0.5, gamma, epsilon: 0.1 }; // central differences are exact here
      least = Math.min(
        least,
        (await algorithmOne((x) => apart.gap(x), start, { options, steps, target: TARGET, lab })).gap,
      );
    }

    const crowd = new Coupled(8, 0.9), spread = pointAt(lab.random("crowd"), 8, 1);
    const allowed = correctedBound(new Array(8).fill(scalar(crowd.gap(spread))));
    const stuck = await iterate(crowd, spread, { ...budget, most: allowed });
    const distance = Math.max(...start.map(Math.abs));
    const whenApart = (reading: string, gap: number): Check =>
      printedCheck(
        reading,
        check("printed", `on the uncoupled pair: the gap after ${steps} steps`, gap, "≤", TARGET, 0),
        apart.convexity,
        distance,
      );
    const [{ measured, predicted }] = points;
    return {
      instance:
        `Two scalar layers with H = [[1, ${coupling}], [${coupling}, 1]] from (0.7, −0.7), μ = R = 1 and ` +
        `ε = ${TARGET}, the same uncoupled, one flat layer, and ${sums} sums of one to five convex layers. ` +
        "Algorithm 1 is the code that trains, with the best γ from 1 to 300; the other updates are in float64",
      checks: [
        check(
          "claim",
          "Exact clipped Newton on sums: largest steps ÷ corrected bound",
          await worstOnSums(sums, lab),
          "≤",
          1,
          0,
        ),
        await onFlatLayer(lab),
        printedCheck(
          NEWTON,
          check("printed", "on the coupled pair: steps", measured, "≤", predicted!, 1),
          pair.convexity,
          distance,
        ),
        whenApart("Lemma 10's step", squared.gap),
        whenApart("Algorithm 1", least),
        check(
          "control",
          `Exact clipped Newton on eight coupled layers: the gap after ${allowed} steps`,
          stuck.gap,
          "≤",
          TARGET,
          0,
        ),
      ],
      charts: [{
        title: "Steps on the coupled pair, and the theorem's bound",
        x: { label: "1 ÷ (1 − coupling)", log: true },
        y: { label: `Steps to a gap of ${TARGET}`, log: true },
        points,
      }],
    };
  },
});
