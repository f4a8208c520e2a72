/** The claims behind MeZO's rescaled variants. */
import { dot, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample, sum } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { tensorSlopes } from "../../methods/mezo/scales.ts";
import { type Claim, claim } from "../claim.ts";
import { checkMean } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { Surface } from "../shared/surface.ts";
import { PAPER } from "./paper.ts";

/** Two layers of `width` equal values each, with these norms. */
function layers(width: number, norms: number[]): Float32Array[] {
  return norms.map((norm) => new Float32Array(width).fill(norm / Math.sqrt(width)));
}

const WIDTH = whole(8, "The values in each of two layers", { min: 1, max: 65536 });

export const layerNormEstimate: Claim = claim({
  id: "mezo/layer-norm-estimate",
  paper: PAPER,
  label: "Proposition 1",
  source: "result",
  statement: "With noise on one layer alone, the size |c| of the slope estimates that layer's gradient norm.",
  assumptions: "The noise is Gaussian and the probe is small.",
  kind: "method",
  control: "The slope from noise on all layers, against one layer's norm.",
  qualification:
    "It holds for the root mean square of c. The mean of |c| is √(2/π) ≈ 0.80 of the norm, the " +
    "same share in every layer, so the relative sizes that rescaling uses are right on average.",
  repair: { reads: "the size of c is its root mean square" },
  expected: "conditional",
  options: { width: WIDTH, draws: whole(3000, "The slopes drawn for each layer", { min: 1000 }) },

  async run({ width, draws }, lab) {
    const norms = [1, 3], gradient = Float32Array.from(layers(width, norms).flatMap((layer) => [...layer]));
    using surface = new Surface(...layers(width, [0, 0]));
    using asOne = new Surface(new Float32Array(2 * width));
    const loss = (x: Values): number => dot(gradient, x) + dot(x, x) / 2,
      slopes: number[][] = [],
      together = new Sample();
    for await (const seed of lab.draws(draws)) {
      slopes.push(await tensorSlopes(surface.step(loss, seed), 1e-3));
    }
    for await (const seed of lab.draws(1000)) {
      together.add((await tensorSlopes(asOne.step(loss, seed), 1e-3))[0] ** 2);
    }

    const ledger = new Ledger("‖g‖");
    norms.forEach((norm, i) =>
      ledger.mean("claim", "Mean of c²", norm, new Sample(slopes.map((c) => c[i] ** 2)), "=", norm ** 2)
    );
    ledger.mean("control", "Mean of c², noise on both layers", norms[0], together, "=", norms[0] ** 2);
    const shares = new Sample(slopes.flatMap((c) => c.map((slope, i) => Math.abs(slope) / norms[i])));
    return {
      instance: `a quadratic of two layers with gradient norms 1 and 3; ${draws} slopes for each`,
      checks: [
        ...ledger.checks,
        checkMean("claim", "Mean of |c|/‖g‖ is √(2/π)", shares, "=", Math.sqrt(2 / Math.PI)),
        checkMean("printed", "Mean of |c|/‖g‖ is 1", shares, "=", 1),
      ],
      charts: [{
        title: "The slope from noise on one layer",
        x: { label: "The layer's gradient norm" },
        y: { label: "Mean of c²" },
        points: ledger.points,
      }],
    };
  },
});

export const rescaledMean: Claim = claim({
  id: "mezo/rescaled-mean",
  paper: PAPER,
  label: "Definitions 6 and 7",
  source: "remark",
  statement: "After a probe along z/w, the estimate along w⊙z has mean g, and the one along z has mean g/w.",
  assumptions: "w is positive and does not depend on z, and the probe is small.",
  kind: "method",
  control: "Definition 7's estimate against g itself.",
  expected: "holds",
  options: { width: WIDTH, draws: whole(3000, "The estimates drawn for each definition", { min: 700 }) },

  async run({ width, draws }, lab) {
    const scales = [0.25, 1.75], ledger = new Ledger("w"); // weight norms with a mean of 1 are their own w
    const [unit] = layers(width, [1]),
      pieces = (x: Values): Values[] => [x.subarray(0, width), x.subarray(width)];
    const loss = (x: Values): number => sum(pieces(x), (piece) => dot(unit, piece));
    using surface = new Surface(...layers(width, scales));
    for (const unbiased of [true, false]) {
      const estimator = make(mezo, { rescale: "weights", unbiased }), along = scales.map(() => new Sample());
      for await (const seed of lab.draws(draws)) {
        pieces(await surface.estimate(estimator, loss, seed)).forEach((piece, i) =>
          along[i].add(dot(piece, unit))
        );
      }
      const series = unbiased ? "Definition 6" : "Definition 7";
      scales.forEach((w, i) => ledger.mean("claim", series, w, along[i], "=", unbiased ? 1 : 1 / w));
      if (!unbiased) ledger.mean("control", "Definition 7, against g", scales[0], along[0], "=", 1);
    }
    return {
      instance:
        `a linear loss of two layers, rescaled by their weight norms; ${draws} estimates for each definition`,
      checks: ledger.checks,
      charts: [{
        title: "The mean of a rescaled estimate",
        x: { label: "The layer's w" },
        y: { label: "Mean along g, as a share of g" },
        points: ledger.points,
      }],
    };
  },
});
