import { dot, multiply } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import { sgd } from "../../methods/baselines/optimizers.ts";
import { descend } from "../../methods/core/descent.ts";
import { make } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import { PROBABILITIES } from "../../methods/prebackrazor/draw.ts";
import { prebackrazor } from "../../methods/prebackrazor/method.ts";
import { randomLinear } from "../../models/mlp.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { Check } from "../records.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import { type Descent, parabola, randomDescent, type Reading, sides, SOUND } from "./quadratic.ts";
import { Stack } from "./stack.ts";

const SIZE = 8;

/** The left side in runs of the code that trains, on a layer with one output. */
async function trainedLeft(descent: Descent & { x: Float32Array }, runs: number, lab: Lab): Promise<Sample> {
  const { x, hessian, start, p, rate, steps } = descent, layer = randomLinear("layer", SIZE, 1, 0);
  using model = new Stack(x, SIZE, [layer]);
  using state = new State();
  state.set(layer.name + PROBABILITIES, tf.tensor1d(Float32Array.from(p)));
  const estimate = make(prebackrazor, { sampling: "uniform", rescale: true }), optimizer = make(sgd);
  const problem = model.problem([layer.weight]), left = new Sample();
  for (let run = 0; run < runs; run++) {
    layer.weight.assign(tf.tensor(Float32Array.from(start), [1, SIZE]));
    let sum = 0;
    for await (const seed of lab.draws(steps)) {
      const g = multiply(hessian, await layer.weight.tensor.data<"float32">(), SIZE);
      sum += dot(g, g);
      await descend(problem.step(seed, { state, rate }), estimate, optimizer);
    }
    left.add(sum / steps);
  }
  return left;
}

function bound(role: Role, description: string, descent: Descent, reading?: Reading): Check {
  const { left, right } = sides(descent);
  return check(role, description, left, "≤", right(reading), 1e-12);
}

export const convergence: Claim = claim({
  id: "prebackrazor/convergence",
  paper: PAPER,
  label: "Theorem 1, Eq. 10",
  source: "result",
  statement:
    "The mean of E‖g_t‖² is at most (L(θ₀) − L*)/(αT) + (S·α/2) · the mean of E Σ_d ‖g_{t,d}‖²/p_{t,d}.",
  assumptions: "A smooth loss that is bounded below, unbiased noise of bounded variance, and plain SGD.",
  kind: "method",
  control: "The update is not divided by p.",
  qualification:
    "It needs three readings, each natural: the last term holds the sampled gradient and not the " +
    "full one, S bounds the curvature jointly and not column by column, and the update is divided by p. The " +
    "conclusion, convergence to a neighbourhood of a stationary point, stands. We did not have the proof.",
  repair: {
    reads: "the last term holds the sampled gradient, S bounds the curvature jointly, and the update " +
      "is divided by p",
  },
  expected: "conditional",
  options: {
    quadratics: whole(40, "The random quadratics, each without noise and with", { min: 1 }),
    steps: whole(500, "The steps T on each", { min: 1 }),
    runs: whole(40, "The runs of the code that trains, of 12 steps each", { min: 20 }),
  },

  async run({ quadratics, steps, runs }, lab) {
    const random = lab.random("quadratics"), found: { noise: number; left: number; right: number }[] = [];
    for await (const _ of lab.draws(quadratics)) {
      const descent = randomDescent(SIZE, steps, random);
      for (const noise of [0, 1]) {
        const { left, right } = sides({ ...descent, noise });
        found.push({ noise, left, right: right() });
      }
    }
    const worst = found.reduce((most, { left, right }) => Math.max(most, left / right), 0);
    const short = randomDescent(SIZE, 12, random, 0.3), trained = await trainedLeft(short, runs, lab);
    const coupled = {
      ...parabola(1, 0.4, 100),
      hessian: new Float64Array(16).fill(1),
      start: Float64Array.of(1, 0, 0, 0),
      p: new Float64Array(4).fill(1),
    };
    return {
      instance:
        `exact moments of ${steps} steps on ${quadratics} quadratics in ${SIZE} dimensions, with p between ` +
        `0.1 and 1 and noise of 0 and 1; and ${runs} runs of the code that trains on one more`,
      checks: [
        check("claim", "Largest ratio of the left side to the right", worst, "≤", 1, 1e-12),
        checkMean(
          "claim",
          "The left side in training, against the exact moments",
          trained,
          "=",
          sides(short).left,
        ),
        bound(
          "printed",
          "With the full gradient in the last term: θ²/2, noise 1, α = 0.1",
          parabola(1, 0.1, 1000, 1),
          { ...SOUND, gradient: "full" },
        ),
        bound("printed", "With each coordinate's own S: (θ₁ + … + θ₄)²/2, α = 0.4", coupled, {
          ...SOUND,
          smoothness: "separate",
        }),
        bound("control", "Without 1/p: θ²/2, p = 0.1, α = 0.01", {
          ...parabola(0.1, 0.01, 2000),
          rescale: false,
        }),
      ],
      charts: [{
        title: "The two sides of Eq. 10, on each quadratic",
        x: { label: "Right side", log: true },
        y: { label: "Left side", log: true },
        points: found.toSorted((a, b) => a.right - b.right).map(({ noise, left, right }) => (
          { series: noise ? "With noise" : "Without noise", x: right, measured: left, predicted: right }
        )),
      }, {
        title: "θ²/2 with noise 1 and p = 0.5, under its bound",
        x: { label: "Steps T", log: true },
        y: { label: "Mean of E‖g‖²", log: true },
        points: [100, 400, 1600, 6400, 25_600].flatMap((x) =>
          Object.entries({ "α = 1/√T": x ** -0.5, "α = 0.1": 0.1 }).map(([series, rate]) => {
            const { left, right } = sides(parabola(0.5, rate, x, 1));
            return { series, x, measured: left, predicted: right() };
          })
        ),
      }],
    };
  },
});
