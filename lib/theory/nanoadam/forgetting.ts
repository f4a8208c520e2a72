import { squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { PAPER } from "./paper.ts";

const EPSILONS = [1e-1, 1e-2, 1e-3, 1e-4], LEAST = 1e-4, STEPS = 600;

/** The labels' perturbation, relu(v₀·x), is at most ε‖x‖, which moves the fit by about ε. Twice that is allowed. */
const CONSTANT = 2;

/** A neuron of this sign starts at v₀, `length` long and at `angle` to the target v = e₁. */
interface Start {
  length: number;
  angle: number;
  sign?: 1 | -1;
}

/** ‖v∞ − v‖. The frozen neurons cancel the teacher but for the trained one's own start, which stays in the labels. */
function finalError(x: Float64Array, width: number, { length, angle, sign = 1 }: Start, rate = 0.5): number {
  const count = x.length / width, v = new Float64Array(width), target = v.map((_, j) => +(j === 0));
  v.set([length * Math.cos(angle), length * Math.sin(angle)]);
  const along = (p: number): number => {
    let sum = 0;
    for (let j = 0; j < width; j++) sum += v[j] * x[p * width + j];
    return sum;
  };
  const labels = Float64Array.from(
    { length: count },
    (_, p) => Math.max(x[p * width], 0) + sign * Math.max(along(p), 0),
  );
  for (let step = 0; step < STEPS; step++) {
    const gradient = new Float64Array(width);
    for (let p = 0; p < count; p++) {
      const z = along(p), residual = +(z > 0) * (z - sign * labels[p]);
      for (let j = 0; j < width; j++) gradient[j] += residual * x[p * width + j];
    }
    gradient.forEach((g, j) => v[j] -= rate * g / count);
  }
  return Math.sqrt(squaredDistance(v, target));
}

export const forgetting: Claim = claim({
  id: "nanoadam/forgetting",
  paper: PAPER,
  label: "Theorem 2.2, repeated as Theorem E.1",
  source: "result",
  statement:
    "When the task gains one neuron v, training only the smallest student neuron of the same sign brings it " +
    "within C·ε of v.",
  assumptions: "The student equals the teacher, and has two neurons of opposite sign with a² ≤ ε.",
  kind: "mathematics",
  control: "The trained neuron has the wrong sign.",
  qualification:
    "It needs three things that the statement leaves to its context: balance, ‖w‖² = a², as throughout §2.3; " +
    "enough spherical inputs, as the proof says; and a start that is not opposite the target. The bound is on " +
    "learning the new neuron. That nothing is forgotten follows from freezing the others.",
  repair: {
    assumes: "balance, enough spherical inputs, and a start that is not opposite the target",
    inPaper: "§2.3 assumes the first, and the proof states the second and imports a result that needs " +
      "the third",
  },
  expected: "conditional",
  options: { points: whole(2000, "The Gaussian inputs", { min: 500 }) },

  async run({ points: count }, lab) {
    const random = lab.random("inputs"), x = normals(2 * count, random);
    const checks: Check[] = [], points: ChartPoint[] = [];
    const bounded = (role: Role, what: string, error: number): Check =>
      check(role, `Error over ε at ε = ${LEAST}, ${what}`, error / LEAST, "≤", CONSTANT, 0);
    const errorsOf = async (series: string, start: (epsilon: number) => Start): Promise<number[]> => {
      await lab.pause();
      const errors = EPSILONS.map((epsilon) => finalError(x, 2, start(epsilon)));
      const control = start(1).sign === -1, isBalanced = start(LEAST).length === LEAST && !control;
      EPSILONS.forEach((epsilon, i) =>
        points.push({
          series,
          x: epsilon,
          measured: errors[i],
          ...isBalanced && { predicted: errors[3] * epsilon / LEAST },
          control,
        })
      );
      return errors;
    };
    for (const angle of [0, 1, 2]) {
      const errors = await errorsOf(`Balanced, at ${angle} rad`, (length) => ({ length, angle }));
      // The second-order term changes the error at ε = 0.1 by under a third, and so the slope by under 0.05.
      const slope = Math.log(errors[0] / errors[3]) / Math.log(EPSILONS[0] / LEAST);
      checks.push(
        check("claim", `Slope of log error on log ε, from ${angle} rad`, slope, "=", 1, 0.05),
        bounded("claim", `from ${angle} rad`, errors[3]),
      );
    }
    const unit = await errorsOf("‖w‖ = 1", (epsilon) => ({ length: Math.sqrt(epsilon), angle: 1 }));
    const wrong = await errorsOf("Wrong sign", (length) => ({ length, angle: 1, sign: -1 }));
    const few = finalError(x.subarray(0, 15), 5, { length: LEAST, angle: 1 }, 0.1);
    checks.push(
      bounded("printed", "with ‖w‖ = 1", unit[3]),
      bounded("printed", "with 3 inputs in 5 dimensions", few),
      bounded("printed", "from opposite the target", finalError(x, 2, { length: LEAST, angle: Math.PI })),
      bounded("control", "with the wrong sign", wrong[3]),
    );
    return {
      instance: `${count} Gaussian inputs in two dimensions, and ${STEPS} steps of 0.5 in place of the flow`,
      checks,
      charts: [{
        title: "Distance from the new neuron, beside lines of slope 1",
        x: { label: "ε", log: true },
        y: { label: "‖v∞ − v‖", log: true },
        points,
      }],
    };
  },
});
