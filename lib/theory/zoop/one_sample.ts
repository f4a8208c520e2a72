/** Lemma A.3 and its remark: the estimate from one example and one module. */
import { cosine, dot, squaredDistance, type Values } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import { Sample, SIGMAS } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, checkMean } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import {
  type DataPoint,
  gaussianPoint,
  illConditionedPoint,
  linearPoint,
  zoopEstimates,
} from "./jacobians.ts";
import { clearlyAbove, PAPER, point } from "./paper.ts";

const OPTIONS: Options<{ outputs: number; inputs: number; draws: number }> = {
  outputs: whole(8, "The module's outputs", { min: 2, max: 64 }),
  inputs: whole(5, "The inputs of the linear layer", { min: 3, max: 64 }),
  draws: whole(20_000, "The estimates drawn for each Jacobian", { min: 10_000 }),
};

const ASSUMPTIONS = "One perturbed module, Gaussian noise, and ε → 0, which is exact on a quadratic loss.";
const EFFECTIVE = { label: "Effective dimension", log: true };

function instances(outputs: number, inputs: number, lab: Lab): Record<string, DataPoint> {
  const random = lab.random("jacobians");
  return {
    "a Gaussian J": gaussianPoint(outputs, outputs * inputs, random),
    "a linear layer": linearPoint(outputs, inputs, random),
    "an ill-conditioned J": illConditionedPoint(outputs),
  };
}

function relativeErrors(estimates: Values[], { gradient }: DataPoint): Sample {
  const unit = dot(gradient, gradient);
  return new Sample(estimates.map((estimate) => squaredDistance(estimate, gradient) / unit));
}

/** The largest z-score of any entry's mean against the gradient. */
function largestBias(estimates: Values[], { gradient }: DataPoint): number {
  const entries = Array.from(gradient, () => new Sample());
  for (const estimate of estimates) entries.forEach((sample, j) => sample.add(estimate[j] - gradient[j]));
  return Math.max(...entries.map(({ mean, standardError }) => Math.abs(mean) / standardError));
}

export const sampleError: Claim = claim({
  id: "zoop/sample-mse",
  paper: PAPER,
  label: "Lemma A.3",
  source: "result",
  statement: "For one example, g̃ = Jᵀξξᵀh is unbiased, and E‖g̃ − g‖² = (d_eff + 1)·‖g‖² with " +
    "d_eff = ‖J‖²‖h‖²/‖Jᵀh‖².",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "Two modules perturbed at once, against the same formula.",
  expected: "holds",
  options: OPTIONS,

  async run({ outputs, inputs, draws }, lab) {
    const all = instances(outputs, inputs, lab), checks: Check[] = [], points: ChartPoint[] = [];
    for (const [name, example] of Object.entries(all)) {
      const estimates = await zoopEstimates([example], { estimates: draws }, lab);
      const errors = relativeErrors(estimates, example), predicted = example.dimension + 1;
      checks.push(
        check(
          "claim",
          `Largest z-score of the bias, ${name}`,
          largestBias(estimates, example),
          "≤",
          0,
          SIGMAS,
        ),
        checkMean("claim", "Its relative squared error", errors, "=", predicted),
      );
      points.push(point("One module", example.dimension, errors, predicted));
    }
    const layer = all["a linear layer"];
    const two = relativeErrors(await zoopEstimates([layer], { estimates: draws / 4, sites: 2 }, lab), layer);
    return {
      instance: `${Object.keys(all).join(", ")}, each with ${outputs} outputs; ${draws} estimates for each`,
      checks: [
        ...checks,
        checkMean("control", "The error with two linear layers", two, "=", layer.dimension + 1),
      ],
      charts: [{
        title: "The error follows the effective dimension",
        x: EFFECTIVE,
        y: { label: "‖g̃ − g‖² ÷ ‖g‖²", log: true },
        points: [...points, point("Two modules", layer.dimension, two)],
      }],
    };
  },
});

export const sampleCosine: Claim = claim({
  id: "zoop/sample-cosine",
  paper: PAPER,
  label: "Lemma A.3, Eqs. 8 and 9",
  source: "result",
  statement: "For one example, E cos²(g̃, g) ≥ 1/(d_eff + 2).",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "MeZO's weight noise on a linear layer of the same shape, against that layer's bound.",
  expected: "holds",
  options: OPTIONS,

  async run({ outputs, inputs, draws }, lab) {
    const all = instances(outputs, inputs, lab), checks: Check[] = [], points: ChartPoint[] = [];
    for (const [name, example] of Object.entries(all)) {
      const estimates = await zoopEstimates([example], { estimates: draws }, lab);
      const squares = new Sample(estimates.map((estimate) => cosine(estimate, example.gradient) ** 2));
      checks.push(clearlyAbove("claim", `E cos², ${name}`, squares, 1 / (example.dimension + 2)));
      points.push(point("Zoop", example.dimension, squares, 1 / (example.dimension + 2)));
    }
    using model = Chain.random([inputs, outputs], lab.seed);
    const problem = new Problem(model, model.examples(1, lab.random("example")), model.parameters);
    const [gradient] = await problem.gradient(), weightNoise = make(mezo), dense = new Sample();
    for await (const seed of lab.draws(400)) {
      dense.add(cosine((await problem.estimate(weightNoise, seed))[0], gradient) ** 2);
    }
    return {
      instance: `${Object.keys(all).join(", ")}, each with ${outputs} outputs; ${draws} estimates for each`,
      checks: [...checks, clearlyAbove("control", "E cos² of MeZO", dense, 1 / (outputs + 2))],
      charts: [{
        title: "The squared cosine above its bound",
        x: EFFECTIVE,
        y: { label: "Mean cos²", log: true },
        points: [...points, point("MeZO", outputs, dense)],
      }],
    };
  },
});

export const effectiveDimension: Claim = claim({
  id: "zoop/effective-dim",
  paper: PAPER,
  label: "Remark after Lemma A.3",
  source: "remark",
  statement: "The effective dimension ‖J‖²‖h‖²/‖Jᵀh‖² is about the module's number of outputs.",
  assumptions: "J and h are generic, as the remark says: here independent Gaussians, with many parameters.",
  kind: "mathematics",
  control: "An ill-conditioned J, with h along its weak direction.",
  expected: "holds",
  options: {
    outputs: whole(64, "The most outputs", { min: 16, max: 1024 }),
    parameters: whole(400, "The columns of J", { min: 20, max: 10_000 }),
    draws: whole(50, "The Jacobians drawn for each point", { min: 40 }),
  },

  async run({ outputs: most, parameters, draws }, lab) {
    const random = lab.random("jacobians"), checks: Check[] = [], points: ChartPoint[] = [];
    for (const outputs of [Math.ceil(most / 8), Math.ceil(most / 4), most]) {
      const sample = new Sample();
      for (const _ of range(0, draws)) {
        await lab.pause();
        sample.add(gaussianPoint(outputs, parameters, random).dimension);
      }
      // The exact mean is 1 + (outputs − 1)·P/(P − 2), for P parameters.
      const tolerance = sample.tolerance() + 2 * outputs / (parameters - 2);
      const skewed = illConditionedPoint(outputs).dimension,
        layer = linearPoint(outputs, 3, random).dimension;
      checks.push(
        check("claim", `Mean d_eff with ${outputs} outputs`, sample.mean, "=", outputs, tolerance),
        check("claim", "d_eff of a linear layer on one token", layer, "=", outputs, 1e-12 * outputs),
        check("control", "d_eff of the ill-conditioned J", skewed, "=", outputs, tolerance),
      );
      points.push(
        point("Gaussian J", outputs, sample, outputs),
        { series: "Ill-conditioned J", x: outputs, measured: skewed, control: true },
      );
    }
    return {
      instance: `${draws} Gaussian Jacobians of ${parameters} columns for each point`,
      checks,
      charts: [{
        title: "The effective dimension",
        x: { label: "Outputs", log: true },
        y: EFFECTIVE,
        points,
      }],
    };
  },
});
