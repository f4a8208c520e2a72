/** The constant β, and when it puts AGZO ahead of MeZO. */
import { multiply, norm } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { agzo } from "../../methods/agzo/estimator.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean, doublings, type Role } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { decayingLayer, diagonalLayer, drawOnce, problemOf } from "./instances.ts";
import { cosines, point } from "./measure.ts";
import { beta, DERIVED, PAPER } from "./paper.ts";

/** Beyond this D, margins of order 1/D² are lost in the rounding of float64. */
const FINE = 10_000;

export const betaBounds: Claim = claim({
  id: "agzo/beta-bounds",
  paper: PAPER,
  label: DERIVED,
  source: "derivation",
  statement:
    "β_D = E|u₁| on the unit sphere in D dimensions lies between √(2/(πD)) and √(2/(π(D − ½))), and so " +
    "below √(2/(π(D − 1))). Both β_D and √D·β_D decrease.",
  assumptions:
    `None. The D − ½ bound and the fall of √D·β_D are checked up to D = ${FINE}, as float64 allows.`,
  kind: "mathematics",
  control: "The lower bound taken as an upper one.",
  expected: "holds",
  options: { dimensions: whole(1_000_000, "The largest D", { min: 4, max: 10_000_000 }) },

  run({ dimensions }, lab) {
    const betas = new Float64Array(dimensions + 1),
      limit = (d: number): number => Math.sqrt(2 / (Math.PI * d));
    betas.set([NaN, beta(1), beta(2)]);
    for (let d = 1; d + 2 <= dimensions; d++) betas[d + 2] = betas[d] * d / (d + 1);
    const always = (
      role: Role,
      text: string,
      from: number,
      to: number,
      holds: (d: number) => boolean,
    ): Check => {
      let exceptions = 0;
      for (let d = from; d <= to; d++) if (!holds(d)) exceptions++;
      return check(role, `Exceptions to ${text}, D ≤ ${to}`, exceptions, "=", 0, 0);
    };
    const fine = Math.min(FINE, dimensions), random = lab.random("sphere");
    const sampled = [2, 3, 16].map((d) => {
      const points = range(0, 10_000).map(() => normals(d, random));
      const sample = new Sample(points.map((u) => Math.abs(u[0]) / norm(u)));
      return checkMean("claim", `Sampled E|u₁|, D = ${d}`, sample, "=", beta(d));
    });
    return {
      instance: `every D up to ${dimensions}, by β_(D+2) = β_D·D/(D + 1)`,
      checks: [
        ...sampled,
        always("claim", "β_D > √(2/(πD))", 1, dimensions, (d) => betas[d] > limit(d)),
        always("claim", "β_D < √(2/(π(D − ½)))", 1, fine, (d) => betas[d] < limit(d - 0.5)),
        always("claim", "β_D < √(2/(π(D − 1)))", 2, dimensions, (d) => betas[d] < limit(d - 1)),
        always("claim", "β_D decreasing", 2, dimensions, (d) => betas[d] < betas[d - 1]),
        always(
          "claim",
          "√D·β_D decreasing",
          2,
          fine,
          (d) => betas[d] / limit(d) < betas[d - 1] / limit(d - 1),
        ),
        always("control", "β_D < √(2/(πD))", 1, dimensions, (d) => betas[d] < limit(d)),
      ],
      charts: [{
        title: "β between its bounds: the line is the upper one, and 1 the lower",
        x: { label: "Dimension D", log: true },
        y: { label: "β ÷ √(2/(πD))" },
        points: doublings(1, Math.min(256, dimensions)).map((x) => (
          { series: "β", x, measured: betas[x] / limit(x), predicted: limit(x - 0.5) / limit(x) }
        )),
      }],
    };
  },
});

/** A layer given by its spectrum σ and upstream energies b, with an exact basis: AGZO's cosine ÷ MeZO's. */
function randomSpectrum(random: Random): { energyOnTop: number; gain: number } {
  const m = 1 + random.below(32), n = 2 + random.below(31), s = 2 + random.below(n - 1);
  const r = 1 + random.below(s - 1), decay = 0.7 + 0.3 * random.uniform();
  const b = range(0, s).map(() => Math.exp(2 * random.normal())),
    energy = b.map((x, i) => x * decay ** (2 * i));
  const share = (values: number[]): number => sum(values.slice(0, r)) / sum(values);
  return { energyOnTop: share(b) * s / r, gain: beta(m * r) * Math.sqrt(share(energy)) / beta(m * n) };
}

export const beatsMezo: Claim = claim({
  id: "agzo/beats-mezo",
  paper: PAPER,
  label: "Abstract and summary; condition derived here",
  source: "remark",
  statement: "AGZO's estimate has a higher expected cosine to the gradient than MeZO's.",
  assumptions: "A holds the top r < n directions of the inputs, and the probe is small.",
  qualification:
    "It holds exactly when ρ > β_mn/β_mr. It is enough that the upstream gradient has at least its average energy " +
    "in the top r input directions. The summary words a condition of this kind, so the paper may well assume it.",
  kind: "method",
  control: "A random basis, and the 11th singular direction in place of the first.",
  repair: { assumes: "the upstream gradient has at least its average energy in the top input directions" },
  expected: "conditional",
  options: {
    spectra: whole(10_000, "The random layers compared in closed form", { min: 1000 }),
    draws: whole(600, "The estimates drawn from each method", { min: 300 }),
  },

  async run({ spectra, draws }, lab) {
    const random = lab.random("spectra"), layers = range(0, spectra).map(() => randomSpectrum(random));
    const losers = (role: Role, kind: string, some: typeof layers): Check =>
      check(
        role,
        `Losses among ${some.length} layers ${kind}`,
        some.filter(({ gain }) => gain <= 1).length,
        "=",
        0,
        0,
      );
    // Ahead means ahead by more than the sampling error.
    const ahead = (role: Role, name: string, sample: Sample, rival: number): Check =>
      check(role, `Least plausible mean cosine, ${name}`, sample.mean - sample.tolerance(), "≥", rival, 0);

    using usual = decayingLayer(16, 32, 24, lab);
    using smallest = diagonalLayer([2, 1], [0.1, 1]);
    const problem = problemOf(usual), isotropic = beta(16 * 32), [gradient] = await problem.gradient();
    const guided = await cosines(problem, make(agzo), draws, lab);
    const dense = await cosines(problem, make(mezo), draws, lab);
    const blind = await cosines(problem, make(agzo, { basis: "random" }), draws, lab);
    const misled = await cosines(problemOf(smallest), make(agzo, { basis: "svd" }), 50, lab);
    const [{ basis }] = await drawOnce(problem, make(agzo, { basis: "svd", basisRank: 11 }), lab.seed);
    const alongDirection = (i: number): number =>
      beta(16) * norm(multiply(gradient, basis!.filter((_, j) => j % 11 === i), 32)) / norm(gradient);
    return {
      instance: `${spectra} random spectra in closed form; ${usual.description}; and ${smallest.description}`,
      checks: [
        losers(
          "claim",
          "that meet the energy condition",
          layers.filter(({ energyOnTop }) => energyOnTop >= 1),
        ),
        checkMean("claim", "MeZO's mean cosine on the tanh layer", dense.sample, "=", isotropic),
        ahead("claim", "AGZO on the tanh layer", guided.sample, isotropic),
        losers("printed", "that do not", layers.filter(({ energyOnTop }) => energyOnTop < 1)),
        ahead("printed", "AGZO on the two-input layer", misled.sample, beta(2)),
        ahead("control", "a random basis", blind.sample, isotropic),
        check("control", "β·ρ of the 11th direction", alongDirection(10), "≥", isotropic, 0),
      ],
      charts: [{
        title: "AGZO loses only where the upstream energy is in weak directions",
        x: { label: "Upstream energy in the top r directions ÷ its average", log: true },
        y: { label: "AGZO's expected cosine ÷ MeZO's", log: true },
        points: layers.slice(0, 120).map(({ energyOnTop: x, gain }): ChartPoint => (
          { series: gain > 1 ? "AGZO ahead" : "MeZO ahead", x, measured: gain }
        )),
      }, {
        title: "On the tanh layer",
        x: { label: "Singular direction used as the basis" },
        y: { label: "Mean cosine" },
        points: [
          ...range(0, 11).map((i) => ({
            series: "β·ρ in closed form",
            x: i + 1,
            measured: alongDirection(i),
          })),
          point("AGZO", 1, guided.sample, guided.predicted),
          ...[1, 11].map((x) => point("MeZO", x, dense.sample, isotropic)),
        ],
      }],
    };
  },
});
