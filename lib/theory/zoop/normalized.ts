/** What Zoop's default does. The paper's results concern the estimate before Algorithm 1 scales it to length 1. */
import { cosine, dot, norm, relativeError, ROUNDOFF } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { zoop } from "../../methods/zoop/estimator.ts";
import { beta } from "../agzo/paper.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, doublings } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { Problem } from "../shared/problem.ts";
import { PAPER } from "./paper.ts";

const INPUTS = 8;

/** A float32 sum of a few dozen squares, a root and a division. */
const ROUNDING = 64 * ROUNDOFF;

const byDefault = make(zoop);
const unscaled = make(zoop, { normalize: "none" });

function problemOn(model: Chain, examples: number, lab: Lab): Problem {
  const weights = model.layers.map(({ weight }) => weight);
  return new Problem(model, model.examples(examples, lab.random("examples")), weights);
}

/** On several layers, each tensor's default estimate is its unscaled one over that one's own length. */
async function scalingChecks(lab: Lab): Promise<Check[]> {
  using model = Chain.random([INPUTS, 6, 6, 4], lab.seed);
  const problem = problemOn(model, 4, lab);
  const [errors, rawErrors]: number[][] = [[], []];
  for await (const seed of lab.draws(5)) {
    const scaled = await problem.estimate(byDefault, seed);
    (await problem.estimate(unscaled, seed)).forEach((raw, layer) => {
      const length = norm(raw);
      const direction = Float64Array.from(raw, (value) => value / length);
      errors.push(relativeError(scaled[layer], direction));
      rawErrors.push(relativeError(raw, direction));
    });
  }
  return [
    check("claim", "Largest distance from ĝ/‖ĝ‖, over three layers", Math.max(...errors), "=", 0, ROUNDING),
    check("control", "The same without normalisation", Math.max(...rawErrors), "=", 0, ROUNDING),
  ];
}

export const normalized: Claim = claim({
  id: "zoop/normalized",
  paper: PAPER,
  label: "Derived here, for Algorithm 1",
  source: "derivation",
  statement:
    "By default each tensor's estimate is ĝ/‖ĝ‖, so it keeps the cosine of Lemma A.3 and is no longer " +
    "unbiased. For one token at a layer of m outputs, its mean along g/‖g‖ is β_m = E|u₁| on the unit sphere in m " +
    "dimensions, and E cos² = 1/m.",
  assumptions: "Gaussian noise, a small probe, and the default options.",
  kind: "method",
  control: "The estimate without normalisation.",
  expected: "holds",
  options: {
    outputs: whole(16, "The most outputs m", { min: 2, max: 1024 }),
    draws: whole(400, "The estimates drawn for each m", { min: 200 }),
  },

  async run({ outputs, draws }, lab) {
    const ledger = new Ledger("m");
    for (const m of doublings(2, outputs)) {
      using model = Chain.random([INPUTS, m], lab.seed);
      const problem = problemOn(model, 1, lab);
      const [gradient] = await problem.gradient();
      const [along, squares] = [new Sample(), new Sample()];
      for await (const seed of lab.draws(draws)) {
        const [estimate] = await problem.estimate(byDefault, seed);
        along.add(dot(estimate, gradient) / norm(gradient));
        squares.add(cosine(estimate, gradient) ** 2);
      }
      ledger.mean("claim", "Mean along g/‖g‖", m, along, "=", beta(m));
      ledger.mean("claim", "Mean cos²", m, squares, "=", 1 / m);
    }
    return {
      instance:
        `a tanh layer of ${INPUTS} inputs and one example, with ${draws} estimates for each m; and a ` +
        "chain of three layers",
      checks: [...ledger.checks, ...await scalingChecks(lab)],
      charts: [{
        title: "The normalised estimate against the gradient",
        x: { label: "Outputs m", log: true },
        y: { label: "Mean", log: true },
        points: ledger.points,
      }],
    };
  },
});
