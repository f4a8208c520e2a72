/** Theorem 1 and Remark 1: the iterations and the calls that Algorithm 2 needs. */
import { ROUNDOFF } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";
import { type Point, startNested } from "./nested.ts";
import { ASSUMPTION_1, ASSUMPTION_2, PAPER } from "./paper.ts";
import { Quadratic, type Rates } from "./quadratic.ts";

const ACCURACY = 0.1;

/** A batch of B = 16σ²/ε², with σ = 1. */
const BATCH = Math.round(16 / ACCURACY ** 2);

/** The steep instance: max_s G curves 500 times as much as G, which Assumption 2 bounds. */
const STEEP = new Quadratic({
  modulus: 1e-3,
  target: 100,
  concavity: 10,
  copies: 1,
  dimensions: 1,
  accuracy: ACCURACY,
  variance: 0,
});

/** Enough for the repaired step on it, whose slowest direction has a curvature of about 1. */
const PATIENCE = Math.ceil(2 * Math.log(STEEP.shape.target / ACCURACY) / STEEP.repaired.rate);

/** A well-conditioned problem with noise. Its starting gap is the same for any number of copies. */
function mild(copies: number, dimensions: number): Quadratic {
  const shape = { modulus: 1, target: copies ** -0.5, concavity: 0, accuracy: ACCURACY, variance: 1 / BATCH };
  return new Quadratic({ ...shape, copies, dimensions });
}

/** The iterations that the repaired step takes, over some runs. */
async function iterationsOf(problem: Quadratic, runs: number, lab: Lab): Promise<number> {
  const counts = new Sample();
  for await (const seed of lab.draws(runs)) counts.add(problem.solve(problem.repaired, 1e6, seed).iterations);
  return counts.mean;
}

/** A count that grows with d or r would at least double between the sizes compared. Runs differ by about 2%. */
function checkSame(role: Role, description: string, count: number, base: number): Check {
  return check(role, description, count / base, "=", 1, 0.2);
}

/** The first iterates of the code that trains, with its inner loop as the one step that equals it. */
async function trained(
  problem: Quadratic,
  conditionNumber: number,
  steps: number,
  lab: Lab,
): Promise<Point[]> {
  const { rate } = problem.printed, points = [];
  using run = await startNested(problem.nested, {
    penalty: problem.lambda,
    learningRate: rate,
    backboneRate: rate,
    conditionNumber,
    innerSteps: 1,
    innerRate: problem.innerShare(problem.printed) / problem.shape.modulus,
    distribution: "sphere",
    // Any probe is exact on a quadratic, and a long one loses least to float32.
    epsilon: 10,
  }, lab.seed);
  for await (const _ of lab.draws(steps)) points.push(await run.step());
  return points;
}

const OPTIONS = {
  dimensions: whole(256, "The largest size d of θ", { min: 16, max: 16384 }),
  runs: whole(3, "The runs averaged for each size", { min: 1 }),
};
const MILD = "copies of the lower loss ½s² − θs and the upper loss ½(p − a)², with noise and padded to d";

export const convergence: Claim = claim({
  id: "bilevel-zofo/convergence",
  paper: PAPER,
  label: "Theorem 1",
  source: "result",
  statement: "With η = 1/2ℓ, ζ = 1/2ℓr, λ = 1/ε, B = O(σ²/ε²) and T = O(κ·log κ/ε), one of the first " +
    "K = O(κr/ε²) iterates of Algorithm 2 is ε-stationary.",
  assumptions:
    `${ASSUMPTION_1} That is Assumption 1 as the proofs use it; the printed one swaps s with (θ, p). ` +
    ASSUMPTION_2,
  kind: "method",
  control: "The effective rank is raised fourfold, and the same count is expected.",
  qualification:
    "The printed ζ can diverge: the proof bounds the curvature of max_s G by that of G, and it can be 1 " +
    "+ κ times as large. The diverging instance meets Assumption 1 as the proofs use it, but not as " +
    "printed, where G is strongly concave in (θ, p). No G of this form meets the printed one, since " +
    "max_s G then has no lower bound in p; so the theorem is not refuted to the letter. With ζ divided " +
    "by 1 + κ, the option conditionNumber, every instance tried converges, in a number of iterations " +
    "free of d. This concerns the step size in the review version, not the method or its experiments.",
  repair: { corrects: "ζ divided by 1 + κ" },
  expected: "conditional",
  options: OPTIONS,
  async run({ dimensions, runs }, lab) {
    const { printed, repaired, kappa, lambda } = STEEP, steps = 5;
    const meets = {
      "G is strongly concave in s": lambda * STEEP.shape.modulus > 0,
      "max_s G is convex, and so bounded below": STEEP.leastCurvature > 0,
      // ∂²G/∂p² = 1 + λm
      "G is strongly concave in (θ, p), as Assumption 1 is printed": 1 + lambda * STEEP.shape.modulus < 0,
    };
    const checks: Check[] = [];
    const path: ChartPoint[] = [];
    for (
      const [series, divisor, rates] of [["Printed ζ", 0, printed], ["ζ/(1 + κ)", kappa, repaired]] as const
    ) {
      const points = await trained(STEEP, divisor, steps, lab);
      const exact = points.map((_, k) => STEEP.residual(STEEP.solve(rates, k + 1).last));
      const found = points.map((point) => STEEP.residual(point));
      // A probe's slope is a difference of float32 losses near 5,000, and the inner loop multiplies its error by 1/m.
      const rounding = 5000 * ROUNDOFF * exact.at(-1)!;
      checks.push(
        check(
          "claim",
          `${series}: ‖∇G‖ from the code that trains, against float64`,
          found.at(-1)!,
          "=",
          exact.at(-1)!,
          rounding,
        ),
      );
      path.push(...found.map((measured, k) => ({ series, x: k + 1, measured, predicted: exact[k] })));
    }

    const innerSteps = { "the proof's": printed.innerRate, "Algorithm 2's": printed.innerRate / lambda };
    for (const [name, innerRate] of Object.entries(innerSteps)) {
      const tried = [1, 10, 100, 1e3, 1e4, printed.innerSteps, 1e8].map((innerSteps): Rates => ({
        ...printed,
        innerRate,
        innerSteps,
      }));
      const least = Math.min(...tried.map((rates) => STEEP.solve(rates, PATIENCE).least));
      const description =
        `Least ‖∇G‖ before overflow with the printed ζ, ${name} inner step and T from 1 to 10⁸`;
      checks.push({ ...check("printed", description, least, "≤", ACCURACY, 0), meets });
    }
    checks.push(
      check(
        "claim",
        "Least ‖∇G‖ there with ζ/(1 + κ)",
        STEEP.solve(repaired, PATIENCE).least,
        "≤",
        ACCURACY,
        0,
      ),
    );

    const base = mild(2, 4), count = await iterationsOf(base, runs, lab);
    // The descent lemma's count, for a starting gap Δ of ½.
    checks.push(
      check("claim", "Iterations against 2Δ/ζε²", count, "≤", 1 / (base.repaired.rate * ACCURACY ** 2), 0),
    );
    const counts: ChartPoint[] = [{ series: "r = 6", x: 4, measured: count, predicted: count }];
    for (const d of [16, dimensions]) {
      const measured = await iterationsOf(mild(2, d), runs, lab);
      checks.push(checkSame("claim", `Iterations at d = ${d} over those at d = 4`, measured, count));
      counts.push({ series: "r = 6", x: d, measured, predicted: count });
    }
    const raised = await iterationsOf(mild(8, 16), 1, lab);
    checks.push(checkSame("control", "Iterations at r = 24 over those at r = 6", raised, count));
    counts.push({ series: "r = 24", x: 16, measured: raised, control: true });
    return {
      instance: `ε = ${ACCURACY}. The steep instance has the lower loss s²/2000 − θs and the upper loss ` +
        `½(p − 100)² − 5θ², so ℓ = ${STEEP.smoothness.toFixed(2)}, κ = ${
          kappa.toFixed(0)
        } and r = 3. The code ` +
        `that trains takes its first ${steps} iterations, and a float64 copy the rest and the counts, on ${MILD}`,
      checks,
      charts: [
        {
          title: "The steep instance, by the code that trains",
          x: { label: "Iteration" },
          y: { label: "‖∇G‖", log: true },
          points: path,
        },
        {
          title: "Iterations to an ε-stationary point, with ζ/(1 + κ)",
          x: { label: "Dimensions d", log: true },
          y: { label: "Iterations" },
          points: counts,
        },
      ],
    };
  },
});

/**
 * The iterations on one task, with the upper loss 1/√(1 + θ²) and the lower loss s²/2. Both adapters start at their
 * optimum, ℓ = τ = λ and r = 3.
 */
function flatTailIterations(accuracy: number): number {
  const smoothness = 1 / accuracy, rank = 3, kappa = 1, rate = 1 / (2 * smoothness * rank * (1 + kappa));
  for (let theta = 1, iterations = 0;; iterations++) {
    const square = 1 + theta * theta, slope = theta / (square * Math.sqrt(square));
    if (slope <= accuracy) return iterations;
    theta += rate * slope;
  }
}

export const complexity: Claim = claim({
  id: "bilevel-zofo/complexity",
  paper: PAPER,
  label: "Remark 1",
  source: "remark",
  statement: "Algorithm 2 needs TKB + KB = O(σ²κ²r·ε⁻⁴·log κ/ε) gradients of single examples, whatever d is.",
  assumptions: `Those of Theorem 1. ${ASSUMPTION_2}`,
  kind: "mathematics",
  control: "Every value of θ is curved, so that r grows with d.",
  qualification:
    "It is free of d, given ζ divided by 1 + κ. The power of ε treats ℓ and σ as constants, but they " +
    "belong to G and grow with λ = 1/ε: for a fixed task K is O(ε⁻³), not O(ε⁻²). The TKB calls are first-order, " +
    "though the remark counts them as zeroth-order.",
  repair: { assumes: "ℓ and σ do not grow with λ, and ζ is small enough for Theorem 1" },
  expected: "conditional",
  options: OPTIONS,
  async run({ dimensions, runs }, lab) {
    const callsOf = async (problem: Quadratic, runs: number): Promise<number> =>
      await iterationsOf(problem, runs, lab) * (problem.repaired.innerSteps + 1) * BATCH;
    const base = await callsOf(mild(2, 2), runs), checks: Check[] = [];
    const points: ChartPoint[] = [{ series: "r = 6", x: 2, measured: base, predicted: base }];
    for (const d of [16, dimensions]) {
      const measured = await callsOf(mild(2, d), runs);
      checks.push(checkSame("claim", `Calls at d = ${d} over those at d = 2`, measured, base));
      points.push({ series: "r = 6", x: d, measured, predicted: base });
    }
    for (const d of [8, 16]) {
      const measured = await callsOf(mild(d, d), 1);
      checks.push(checkSame("control", `The same with r = 3d, at d = ${d}`, measured, base));
      points.push({ series: "r = 3d", x: d, measured, control: true });
    }
    const power = Math.log2(flatTailIterations(0.01) / flatTailIterations(0.02));
    checks.push(
      check(
        "printed",
        "Least ‖∇G‖ with the printed ζ, on Theorem 1's steep instance",
        STEEP.solve(STEEP.printed, PATIENCE).least,
        "≤",
        ACCURACY,
        0,
      ),
      check("printed", "The power of 1/ε in K on a fixed task, against the printed 2", power, "≤", 2, 0),
      check("claim", "The same against 3", power, "≤", 3, 0),
    );
    return {
      instance: `ε = ${ACCURACY}, B = ${BATCH}; ${MILD}; the fixed task has the upper loss 1/√(1 + θ²)`,
      checks,
      charts: [{
        title: "Calls to an ε-stationary point",
        x: { label: "Dimensions d", log: true },
        y: { label: "(T + 1)·K·B", log: true },
        points,
      }],
    };
  },
});
