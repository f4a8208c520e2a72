import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { checkMean, doublings } from "../shared/checks.ts";
import { measureError } from "./mse_scaling.ts";
import { PAPER, point } from "./paper.ts";

export const multiSite: Claim = claim({
  id: "zoop/multi-site",
  paper: PAPER,
  label: "Derived here, for Algorithm 1",
  source: "derivation",
  statement:
    "With every module perturbed at once the estimate stays unbiased, and one example's error at module l " +
    "is ‖Jˡ‖²·Σ_k ‖hᵏ‖² + ‖gˡ‖²: each module hears the noise of all the others.",
  assumptions:
    "Gaussian noise that is independent for each module and example, a small probe, and no normalisation.",
  kind: "method",
  control: "The one-module formula of Lemma A.3, against the error with the most modules.",
  expected: "holds",
  options: {
    width: whole(8, "The width of every layer", { min: 2, max: 256 }),
    layers: whole(8, "The most layers", { min: 4, max: 64 }),
    batch: whole(16, "The examples in the batch", { min: 1, max: 1024 }),
    draws: whole(1000, "The estimates drawn for each depth", { min: 150 }),
  },

  async run({ width, layers, batch, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [], alone = (width + 1) / batch;
    for (const depth of doublings(1, layers)) {
      using model = Chain.random(new Array(depth + 1).fill(width), lab.seed);
      const examples = model.examples(batch, lab.random("examples"));
      const { sample, exact, along } = await measureError({ model, layers: model.layers }, examples, {
        draws,
        lab,
      });
      checks.push(
        checkMean("claim", `E ĝ·g ÷ ‖g‖² at the first of ${depth} layers`, along, "=", 1),
        checkMean("claim", "Its squared error", sample, "=", exact),
      );
      points.push(point("Zoop", depth, sample, exact));
      if (depth > 1) points.push({ series: "One-module formula", x: depth, measured: alone, control: true });
      if (depth === layers) {
        checks.push(checkMean("control", "The same, against (outputs + 1)/B", sample, "=", alone));
      }
    }
    return {
      instance: `chains of up to ${layers} tanh layers of width ${width}, with ${batch} examples; ` +
        `${draws} estimates for each depth, by finite differences in float32`,
      checks,
      charts: [{
        title: "The first layer's error grows with the number of perturbed layers",
        x: { label: "Perturbed layers", log: true },
        y: { label: "Squared error ÷ mean ‖g‖²", log: true },
        points,
      }],
    };
  },
});
