import { dot, relativeError, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import { type Estimator, make } from "../../methods/core/parts.ts";
import { DRAWN } from "../../methods/prebackrazor/draw.ts";
import { prebackrazor } from "../../methods/prebackrazor/method.ts";
import { randomLinear } from "../../models/mlp.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import { FLOAT32_TOLERANCE, gaussian, Stack } from "./stack.ts";

/** The estimator in the second step of a draw that lasts, which is how a given mask gets in. */
function withDraw(name: string, drawn: Float32Array, rescale: boolean): Estimator {
  const estimate = make(prebackrazor, { redrawEvery: 2, rescale });
  return (step) => {
    step.state.set(name + DRAWN, tf.tensor1d(drawn));
    return estimate({ ...step, index: 1 });
  };
}

export const unbiased: Claim = claim({
  id: "prebackrazor/unbiased",
  paper: PAPER,
  label: "Implied by Eq. 10",
  source: "derivation",
  statement: "The sampled gradient Z·g/p has mean g, and mean squared norm V = Σ‖g_d‖²/p_d.",
  assumptions: "Each drawn column is divided by its probability, which is the option `rescale`.",
  kind: "method",
  control: "No division, as in Algorithm 1 and by default.",
  expected: "holds",
  options: { columns: whole(6, "The columns D; all 2^D masks are run", { min: 2, max: 12 }) },

  async run({ columns }, lab) {
    const random = lab.random("instance"), layer = randomLinear("layer", columns, 4, lab.seed);
    using model = new Stack(gaussian(8 * columns, random), columns, [layer]);
    const p = Float32Array.from({ length: columns }, () => 0.1 + 0.7 * random.uniform());
    const problem = model.problem([layer.weight]), [g] = await problem.gradient();

    const moments = async (rescale: boolean): Promise<{ mean: Float64Array; square: number }> => {
      const mean = new Float64Array(g.length);
      let square = 0;
      for (let mask = 0; mask < 2 ** columns; mask++) {
        await lab.pause();
        const drawn = p.map((chance, d) => mask >> d & 1 ? chance : 0);
        const weight = p.reduce((product, chance, d) => product * (drawn[d] ? chance : 1 - chance), 1);
        const [estimate] = await problem.estimate(withDraw(layer.name, drawn, rescale), 0);
        estimate.forEach((value, i) => mean[i] += weight * value);
        square += weight * dot(estimate, estimate);
      }
      return { mean, square };
    };
    const [scaled, plain] = [await moments(true), await moments(false)];
    const variance = sum(g, (value, i) => value ** 2 / p[i % columns]);
    const gain = (mean: Values, d: number): number => {
      const [actual, expected] = [mean, g].map((values) => values.filter((_, i) => i % columns === d));
      return dot(actual, expected) / dot(expected, expected);
    };
    return {
      instance: `all ${2 ** columns} masks of a layer with ${columns} columns, with p between 0.1 and 0.8`,
      checks: [
        check("claim", "Relative bias", relativeError(scaled.mean, g), "=", 0, FLOAT32_TOLERANCE),
        check("claim", "Mean squared norm over V", scaled.square / variance, "=", 1, FLOAT32_TOLERANCE),
        check(
          "control",
          "Relative bias without 1/p",
          relativeError(plain.mean, g),
          "=",
          0,
          FLOAT32_TOLERANCE,
        ),
      ],
      charts: [{
        title: "The mean of each sampled column",
        x: { label: "Its probability p" },
        y: { label: "Mean over the true gradient" },
        points: [...p].flatMap((x, d) => [
          { series: "Divided by p", x, measured: gain(scaled.mean, d), predicted: 1 },
          { series: "Not divided", x, measured: gain(plain.mean, d), control: true },
        ]).sort((a, b) => a.x - b.x),
      }],
    };
  },
});
