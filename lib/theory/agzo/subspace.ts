/** The claims about the basis: what lies in the inputs' span, and how quickly power iteration finds its top. */
import { dot, multiply, norm, ROUNDOFF, squaredDistance, transpose } from "../../base/algebra.ts";
import { TunebookError } from "../../base/errors.ts";
import { real, whole } from "../../base/options.ts";
import { median, SIGMAS } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { tf } from "../../gpu/tf.ts";
import { activationBasis } from "../../methods/agzo/basis.ts";
import { agzo } from "../../methods/agzo/estimator.ts";
import { make } from "../../methods/core/parts.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, doublings, type Role } from "../shared/checks.ts";
import { realLayer, WHERE } from "../shared/real_layer.ts";
import { decayingLayer, diagonalLayer, drawOnce, LAYER, problemOf } from "./instances.ts";
import { PAPER } from "./paper.ts";

/** ‖G − G·AAᵀ‖/‖G‖, with A the first `rank` columns of `basis`. */
function residual(gradient: Float32Array, basis: Float32Array, inputs: number, rank: number): number {
  const rows = transpose(basis, inputs).subarray(0, rank * inputs);
  const projected = multiply(multiply(gradient, transpose(rows, rank), inputs), rows, rank);
  return Math.sqrt(squaredDistance(gradient, projected)) / norm(gradient);
}

export const gradientSpan: Claim = claim({
  id: "agzo/gradient-span",
  paper: PAPER,
  label: "Abstract",
  source: "remark",
  statement: "The rows of a linear layer's gradient lie in the span of its inputs H: G = G·P_H.",
  assumptions: "The weight is used in this layer only. It says something only with fewer tokens than inputs.",
  kind: "method",
  control: "A random subspace of the same rank.",
  expected: "holds",
  options: { ...WHERE, ...LAYER },
  defaultsFor: ({ model }) => model === "minilm" ? { batch: 4 } : undefined,

  async run({ model, layer, outputs, inputs, batch }, lab) {
    using instance = model === "minilm"
      ? await realLayer(layer, batch, lab)
      : decayingLayer(outputs, inputs, batch, lab);
    const problem = problemOf(instance), [gradient] = await problem.gradient(), width = instance.layer.inputs;
    const [{ basis: span }] = await drawOnce(
      problem,
      make(agzo, { basis: "svd", basisRank: width }),
      lab.seed,
    );
    const rank = Math.round(dot(span!, span!));
    if (rank === width) {
      throw new TunebookError(`Cannot test the span: the batch spans all ${width} inputs; lower "batch"`);
    }
    const [{ basis: other }] = await drawOnce(
      problem,
      make(agzo, { basis: "random", basisRank: rank }),
      lab.seed,
    );
    const left = (basis: Float32Array | undefined, r: number): number => residual(gradient, basis!, width, r);
    const rounding = 32 * (width + rank) * ROUNDOFF;
    return {
      instance: `${instance.description}; the span has rank ${rank}, by the method's exact SVD`,
      checks: [
        check("claim", "‖G − G·P_H‖ ÷ ‖G‖", left(span, rank), "≤", 0, rounding),
        check("control", "The same for a random subspace", left(other, rank), "≤", 0, rounding),
      ],
      charts: [{
        title: "The gradient left outside a subspace",
        x: { label: "Rank of the subspace", log: true },
        y: { label: "‖G − G·P‖ ÷ ‖G‖", log: true },
        points: doublings(1, rank).flatMap((x): ChartPoint[] => [
          { series: "Leading input directions", x, measured: left(span, x) },
          { series: "Random directions", x, measured: left(other, x), control: true },
        ]),
      }],
    };
  },
});

/** The iterations that AGZO takes by default, and the share of the exact basis's ρ that they should reach. */
const USUAL = 3, ENOUGH = 0.98;
/** A spectrum with next to no gap. */
const NARROW = 0.92;

/** For each start and each K, the tangent to the top direction, and ρ as a share of that direction's. */
async function iterate(
  gap: number,
  counts: number[],
  starts: number,
  lab: Lab,
): Promise<{ tangent: number; share: number }[][]> {
  const strengths = range(0, 24).map((i) => gap ** i), results = [];
  using instance = diagonalLayer(strengths, strengths.map(() => 1));
  const h = Float32Array.from(instance.examples.flatMap(({ values }) => Array.from(values!)));
  for await (const seed of lab.draws(starts)) {
    const bases = await valuesOf(() => {
      const x = tf.tensor(h, [24, 24]);
      return tf.concat(
        counts.map((k) => activationBasis(x, instance.layer, { basisRank: 1, powerIterations: k }, seed)),
      );
    });
    results.push(counts.map((_, k) => {
      const a = bases.subarray(24 * k, 24 * (k + 1));
      // With equal upstream energy in every direction, ‖Ga‖ is proportional to ‖Ha‖.
      return {
        tangent: norm(a.subarray(1)) / Math.abs(a[0]),
        share: norm(a.map((x, i) => x * strengths[i])),
      };
    }));
  }
  return results;
}

export const powerIteration: Claim = claim({
  id: "agzo/power-iteration",
  paper: PAPER,
  label: "Summary; rate derived here",
  source: "derivation",
  statement:
    "Each power iteration shrinks the tangent of the angle to the top input direction by about (σ₂/σ₁)², so that " +
    `after ${USUAL} the median start has at least ${ENOUGH} of an exact SVD's ρ.`,
  assumptions: "A Gaussian start, r = 1, and the same upstream energy in every direction.",
  qualification:
    `${USUAL} iterations are enough only with a gap between the first two singular values. The ` +
    "summary reports that they match the SVD on a real model, which is an observation and not a theorem.",
  kind: "method",
  control: "No iteration: the sketch alone.",
  repair: { assumes: "a gap between the first two singular values" },
  expected: "conditional",
  options: {
    gap: real(0.7, "The ratio of each singular value to the one before", { min: 0.5, max: 0.72 }),
    draws: whole(400, "The random starts", { min: 400 }),
  },

  async run({ gap, draws }, lab) {
    const counts = range(0, USUAL + 2), wide = await iterate(gap, counts, draws, lab);
    const narrow = await iterate(NARROW, [USUAL], draws, lab);
    const enough = (role: Role, description: string, starts: typeof wide, k: number): Check => {
      const share = starts.filter((start) => start[k].share >= ENOUGH).length / draws;
      return check(role, description, share, "≥", 0.5, SIGMAS * 0.5 / Math.sqrt(draws)); // a fair coin's error
    };
    const tangents = counts.map((k) => median(wide.map((start) => start[k].tangent)));
    const shrinkage = median(wide.map((start) => start[USUAL + 1].tangent / start[USUAL].tangent));
    const third = gap ** (4 * USUAL + 2); // the weight left on the third direction, beside the second
    const reaching = `Share of starts with ${ENOUGH} of the SVD's ρ`;
    return {
      instance:
        `24 inputs with singular values ${gap}ⁱ, and ${NARROW}ⁱ; ${draws} starts of the method's iteration`,
      checks: [
        check(
          "claim",
          "Median shrinkage in one iteration",
          shrinkage,
          "=",
          gap ** 2,
          gap ** 2 * third + 1e-4,
        ),
        enough("claim", `${reaching}, K = ${USUAL}`, wide, USUAL),
        enough("printed", `The same with σ₂/σ₁ = ${NARROW}`, narrow, 0),
        enough("control", `${reaching}, K = 0`, wide, 0),
      ],
      charts: [{
        title: "The angle to the top direction",
        x: { label: "Power iterations K" },
        y: { label: "Median tangent", log: true },
        points: counts.map((x) => ({
          series: `σ₂/σ₁ = ${gap}`,
          x,
          measured: tangents[x],
          predicted: tangents.at(-1)! * gap ** (2 * (x - USUAL - 1)),
        })),
      }, {
        title: "The gradient that the basis catches",
        x: { label: "Power iterations K" },
        y: { label: "Median ρ ÷ the SVD's" },
        points: [
          ...counts.map((x) => ({
            series: `σ₂/σ₁ = ${gap}`,
            x,
            measured: median(wide.map((s) => s[x].share)),
          })),
          { series: `σ₂/σ₁ = ${NARROW}`, x: USUAL, measured: median(narrow.map(([{ share }]) => share)) },
        ],
      }],
    };
  },
});
