/** Theorem 1. Each check names the iteration that it ran. */
import { real, whole } from "../../base/options.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check } from "../shared/checks.ts";
import { algorithmOne } from "./algorithm_one.ts";
import { clip, Coupled, iterate, layerNumber, logUniform, pointAt } from "./convex.ts";
import { ASSUMPTIONS, PAPER } from "./paper.ts";

const TARGET = 1e-8;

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
  for (let sum = 0; sum < sums; sum++) {
    const layers = Array.from(
      { length: 1 + sum % 5 },
      () => layerNumber(random.below(24), 8, random, [1e-3, 10]),
    );
    const starts = layers.map(({ weights }) => pointAt(random, weights.length, logUniform(random, 0.01, 5)));
    const bound = correctedBound(
      layers.map((layer, i) => ({ ...layer, size: starts[i].length, gap: layer.gap(starts[i]) })),
    );
    const { steps } = await iterate(
      {
        gap: (thetas: Float64Array[]) => layers.reduce((total, layer, i) => total + layer.gap(thetas[i]), 0),
        step: (thetas) => layers.map((layer, i) => layer.step(thetas[i])),
      },
      starts,
      { target: TARGET, most: bound + 1, lab },
    );
    worst = Math.max(worst, steps / bound);
  }
  return worst;
}

export const convergence: Claim = claim({
  id: "helene/convergence",
  paper: PAPER,
  label: "Theorems 1 and 2",
  statement:
    "With η = ½ and λ_i = R_i/2√d_i, the gap falls to ε within max_i [d_i·gap_i + ln(μ_i·R_i²/32d_iε)] steps.",
  assumptions: ASSUMPTIONS,
  kind: "mathematics",
  control: "Eight coupled scalar layers, against the corrected bound.",
  qualification:
    "It fails for coupled layers, which the assumptions allow. The steps grow as 1/(1 − coupling) " +
    "with μ_i, R_i and d_i fixed, so no constant factor mends it. The theorem does not say which update it " +
    "means, and all three readings miss. For exact clipped Newton on a sum of N layers it holds as " +
    "max_i ⌈320·d_i·gap_i/μ_iR_i²⌉ + ⌈ln⁺(N·μ_iR_i²/32d_iε)/ln(4/3)⌉, which is our derivation.",
  expected: "refuted",
  options: {
    coupling: real(0.99, "The off-diagonal entry of the pair's Hessian", { min: 0.9, max: 0.9999 }),
    sums: whole(60, "The random sums of layers", { min: 5, max: 100_000 }),
  },
  async run({ coupling, sums }, lab) {
    const start = Float64Array.of(0.7, -0.7), pair = new Coupled(2, coupling), points: ChartPoint[] = [];
    const scalar = (gap: number): Start => ({ size: 1, gap, mu: 1, radius: 1 });
    const bound = printedBound(scalar(pair.gap(start))),
      steps = Math.ceil(bound),
      budget = { target: TARGET, most: steps, lab };
    for (
      const problem of [1, 3, 10].map((factor) => new Coupled(2, 1 - factor * (1 - coupling))).concat(
        new Coupled(2, 0),
      )
    ) {
      const taken = await iterate(problem, start, { ...budget, most: 1e6 }), x = 1 / problem.convexity;
      const predicted = printedBound(scalar(problem.gap(start)));
      points.push({ series: "Exact clipped Newton", x, measured: taken.steps, predicted });
    }
    const squared = await iterate(
      {
        gap: (theta: Float64Array) => pair.gap(theta),
        step: (theta) => pair.gradient(theta).map((g, i) => theta[i] - clip(1 / g, 0.5) / 2),
      },
      start,
      budget,
    );
    let least = Infinity;
    for (const gamma of [1, 3, 10, 30, 100, 300]) {
      const options = { learningRate: 0.5, floor: 0.5, gamma, epsilon: 0.1 }; // central differences are exact here
      least = Math.min(
        least,
        (await algorithmOne((x) => pair.gap(x), start, { options, steps, target: TARGET, lab })).gap,
      );
    }

    const crowd = new Coupled(8, 0.9), spread = pointAt(lab.random("crowd"), 8, 1);
    const allowed = correctedBound(new Array(8).fill(scalar(crowd.gap(spread))));
    const stuck = await iterate(crowd, spread, { ...budget, most: allowed });
    return {
      instance:
        `Two scalar layers with H = [[1, ${coupling}], [${coupling}, 1]] from (0.7, −0.7), μ = R = 1 and ` +
        `ε = ${TARGET}; and ${sums} sums of one to five convex layers`,
      checks: [
        check(
          "claim",
          "Exact clipped Newton on sums: largest steps ÷ corrected bound",
          await worstOnSums(sums, lab),
          "≤",
          1,
          0,
        ),
        check(
          "claim",
          "The pair's Hessian is constant, and its least eigenvalue is positive",
          pair.convexity,
          "≥",
          1e-5,
          0,
        ),
        check(
          "claim",
          "Each layer starts within R of its minimiser",
          Math.max(...start.map(Math.abs)),
          "≤",
          1,
          0,
        ),
        check("counterexample", "Exact clipped Newton on the pair: steps", points[0].measured, "≤", bound, 1),
        check("counterexample", `Lemma 10's step: the gap after ${steps} steps`, squared.gap, "≤", TARGET, 0),
        check(
          "counterexample",
          `Algorithm 1, best γ from 1 to 300: the gap after ${steps} steps`,
          least,
          "≤",
          TARGET,
          0,
        ),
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
