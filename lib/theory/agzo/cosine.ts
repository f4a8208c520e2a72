/** The claims about the estimate's cosine to the true gradient. */
import { whole } from "../../base/options.ts";
import { agzo } from "../../methods/agzo/estimator.ts";
import { type Estimator, make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { randomLinear } from "../../models/mlp.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { checkMean, doublings } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { realLayer, WHERE } from "../shared/real_layer.ts";
import { decayingLayer, LAYER, problemOf } from "./instances.ts";
import { alignments, cosines, point } from "./measure.ts";
import { beta, DERIVED, PAPER } from "./paper.ts";

/** So large that the loss difference is all curvature. */
const HUGE_PROBE = 10;

const ASSUMPTIONS =
  "A is orthonormal and independent of the noise, the probe is small, and one batch gives G and both losses.";

export const expectedCosine: Claim = claim({
  id: "agzo/cosine",
  paper: PAPER,
  label: "Summary; constant derived here",
  source: "derivation",
  statement:
    "For a layer of m outputs with gradient G and an r-column basis A, AGZO's estimate has E cos(Ĝ, G) = β·ρ, " +
    "where ρ = ‖GA‖/‖G‖ and β = Γ(mr/2) / (√π·Γ((mr + 1)/2)). It does not depend on the number of inputs.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control:
    `MeZO's isotropic noise against the same prediction; on the made-up layer also AGZO with a probe of ${HUGE_PROBE}.`,
  expected: "holds",
  options: {
    ...WHERE,
    ...LAYER,
    rank: whole(4, "The largest rank r of the basis", { min: 1, max: 256 }),
    draws: whole(2000, "The estimates drawn for each rank", { min: 200 }),
  },
  defaultsFor: ({ model }) => model === "minilm" ? { batch: 2, draws: 250 } : undefined,

  async run({ model, layer, outputs, inputs, batch, rank, draws }, lab) {
    const real = model === "minilm";
    using instance = real ? await realLayer(layer, batch, lab) : decayingLayer(outputs, inputs, batch, lab);
    const problem = problemOf(instance), checks: Check[] = [], points: ChartPoint[] = [];
    const controls: Record<string, Estimator> = { MeZO: make(mezo) };
    // On a real layer even a huge probe keeps much of the right sign, so there it is no sure control.
    if (!real) controls["AGZO with a huge probe"] = make(agzo, { epsilon: HUGE_PROBE });
    const controlDraws = Math.max(real ? 50 : 200, Math.ceil(draws / 4));

    for (const r of doublings(1, rank)) {
      const { sample, predicted } = await cosines(problem, make(agzo, { basisRank: r }), draws, lab);
      checks.push(checkMean("claim", `Mean cosine, AGZO, r = ${r}`, sample, "=", predicted));
      points.push(point("AGZO", r, sample, predicted));
      for (const [series, estimator] of r === 1 ? Object.entries(controls) : []) {
        const broken = (await cosines(problem, estimator, controlDraws, lab)).sample;
        checks.push(checkMean("control", `Mean cosine, ${series}, r = 1`, broken, "=", predicted));
        points.push(point(series, r, broken));
      }
    }
    return {
      instance: `${instance.description}; ${draws} estimates for each rank, by finite differences in float32`,
      checks,
      charts: [{
        title: "Cosine of the estimate to the true gradient",
        x: { label: "Rank r of the basis", log: rank > 1 },
        y: { label: "Mean cosine" },
        points,
      }],
    };
  },
});

export const mezoCosine: Claim = claim({
  id: "agzo/mezo-cosine",
  paper: PAPER,
  label: DERIVED,
  source: "derivation",
  statement:
    "Isotropic noise on an m×n layer is the case in which A spans every input, and has E cos = β_mn.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "AGZO with one direction, against the same prediction.",
  expected: "holds",
  options: { ...LAYER, draws: whole(800, "The estimates drawn for each point", { min: 200 }) },

  async run({ outputs, inputs, batch, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const n of doublings(Math.ceil(inputs / 4), inputs)) {
      using instance = decayingLayer(outputs, n, batch, lab);
      const predicted = beta(outputs * n), estimators: Record<string, Estimator> = { MeZO: make(mezo) };
      if (n === inputs) {
        estimators["A basis of all inputs"] = make(agzo, { basis: "random", basisRank: n });
        estimators["AGZO, r = 1"] = make(agzo);
      }
      for (const [series, estimator] of Object.entries(estimators)) {
        const { sample } = await cosines(problemOf(instance), estimator, draws, lab);
        const control = series.startsWith("AGZO");
        checks.push(checkMean(control ? "control" : "claim", `${series}, n = ${n}`, sample, "=", predicted));
        points.push(point(series, n, sample, control ? undefined : predicted));
      }
    }
    return {
      instance:
        `tanh layers of ${outputs} outputs and up to ${inputs} inputs; ${draws} estimates for each point`,
      checks,
      charts: [{
        title: "Isotropic noise pays for every input",
        x: { label: "Inputs n", log: true },
        y: { label: "Mean cosine" },
        points,
      }],
    };
  },
});

export const jointCosine: Claim = claim({
  id: "agzo/joint-cosine",
  paper: PAPER,
  label: DERIVED,
  source: "derivation",
  statement:
    "For a whole model with one loss difference, E cos = β_D·ρ, where D = Σ m·r + the densely perturbed values " +
    "and ρ² = (Σ‖GA‖² + ‖g_dense‖²) / ‖g‖².",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "The prediction with the dense values left out of D.",
  expected: "holds",
  options: {
    width: whole(16, "The outputs of each of the two layers, and the size of its bias", { min: 2, max: 256 }),
    rank: whole(2, "The largest rank r of the bases", { min: 1, max: 32 }),
    draws: whole(1000, "The estimates drawn for each rank", { min: 600 }),
  },

  async run({ width, rank, draws }, lab) {
    using model = new Chain(
      [32, width].map((inputs, i) => randomLinear(`layers.${i}`, inputs, width, lab.seed, true)),
    );
    const examples = model.examples(24, lab.random("examples"), { decay: 0.7 });
    const problem = new Problem(model, examples, model.parameters),
      checks: Check[] = [],
      points: ChartPoint[] = [];
    for (const r of doublings(1, rank)) {
      const of = await alignments(problem, make(agzo, { basisRank: r }), draws, lab);
      const sample = of(({ cosine }) => cosine), predicted = of(({ predicted }) => predicted).mean;
      const dimension = Math.round(of(({ dimension }) => dimension).mean);
      checks.push(checkMean("claim", `Mean cosine, r = ${r}, D = ${dimension}`, sample, "=", predicted));
      points.push(point("AGZO", r, sample, predicted));
      if (r > 1) continue;
      const without = of(({ dimension, share }) => beta(dimension - 2 * width) * share).mean;
      checks.push(checkMean("control", `The same, with D = ${dimension - 2 * width}`, sample, "=", without));
      points.push({ series: "Predicted without the biases", x: r, measured: without, control: true });
    }
    return {
      instance:
        `two tanh layers of ${width} outputs with biases, all trained; ${draws} estimates for each rank`,
      checks,
      charts: [{
        title: "Cosine to the whole model's gradient",
        x: { label: "Rank r of the bases", log: rank > 1 },
        y: { label: "Mean cosine" },
        points,
      }],
    };
  },
});

export const secondMoment: Claim = claim({
  id: "agzo/second-moment",
  paper: PAPER,
  label: DERIVED,
  source: "derivation",
  statement: "With D = mr, E cos² = ρ²/D, and E‖Ĝ − G‖²/‖G‖² = (D + 1)·ρ² + 1 − ρ².",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "MeZO, whose relative error is mn + 1, against the same prediction of the error.",
  expected: "holds",
  options: {
    ...LAYER,
    rank: whole(2, "The largest rank r of the basis", { min: 1, max: 256 }),
    draws: whole(1500, "The estimates drawn for each rank", { min: 400 }),
  },

  async run({ outputs, inputs, batch, rank, draws }, lab) {
    using instance = decayingLayer(outputs, inputs, batch, lab);
    const problem = problemOf(instance), checks: Check[] = [], points: ChartPoint[] = [];
    for (const r of doublings(1, rank)) {
      const of = await alignments(problem, make(agzo, { basisRank: r }), draws, lab);
      const square = of(({ share, dimension }) => share ** 2 / dimension).mean;
      const error = of(({ share, dimension }) => dimension * share ** 2 + 1).mean;
      checks.push(
        checkMean("claim", `Mean cos², r = ${r}`, of(({ cosine }) => cosine ** 2), "=", square),
        checkMean("claim", `Relative squared error, r = ${r}`, of((draw) => draw.error), "=", error),
      );
      points.push(point("AGZO", r, of((draw) => draw.error), error));
      if (r > 1) continue;
      const dense = (await alignments(problem, make(mezo), Math.ceil(draws / 2), lab))((draw) => draw.error);
      checks.push(checkMean("control", "Relative squared error of MeZO", dense, "=", error));
      points.push(point("MeZO", r, dense));
    }
    return {
      instance: `${instance.description}; ${draws} estimates for each rank`,
      checks,
      charts: [{
        title: "Squared error of one estimate",
        x: { label: "Rank r of the basis", log: rank > 1 },
        y: { label: "‖Ĝ − G‖² ÷ ‖G‖²", log: true },
        points,
      }],
    };
  },
});
