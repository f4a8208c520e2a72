/** What annealing and factoring do to the optimiser's state. */
import { cosine, dot, relativeError, ROUNDOFF } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { LazyStored } from "../../methods/core/lazy_tensor.ts";
import { make } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import { compress, decompress } from "../../methods/helene/factors.ts";
import { helene } from "../../methods/helene/optimizer.ts";
import type { HeleneOptions } from "../../methods/helene/options.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check, doublings } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { Problem } from "../shared/problem.ts";
import { modelOf } from "./loss_model.ts";
import { PAPER } from "./paper.ts";

const PERIODS = 6;

/** The optimiser's m after each T steps of the constant gradient g. */
async function momenta(
  g: Float32Array,
  options: Partial<HeleneOptions> & { annealSteps: number },
  lab: Lab,
): Promise<Float32Array[]> {
  using model = await modelOf([...g], (theta) => tf.sum(theta));
  using state = new State();
  const [theta] = model.parameters, gradient = new LazyStored(theta.shape, theta.tensor); // a rate of 0 keeps it
  const first = new Problem(model, [{}], [theta]).step(0, { state }),
    optimizer = make(helene, options),
    read = [];
  for (let index = 0; index < PERIODS * options.annealSteps; index++) {
    tf.tidy(() => optimizer.update(theta, gradient, { ...first, index }));
    if ((index + 1) % options.annealSteps > 0) continue;
    read.push(await state.tensors.get("theta.momentum")!.data<"float32">());
    await lab.pause();
  }
  return read;
}

export const annealUnbiased: Claim = claim({
  id: "helene/anneal-unbiased",
  paper: PAPER,
  label: "Appendix E.1, a remark",
  source: "remark",
  statement: "Annealing makes the momentum an asymptotically unbiased estimate of the gradient.",
  assumptions: "The gradient is constant.",
  kind: "method",
  control: "Ordinary momentum, with the weight 1 − β1, against the same scale.",
  qualification:
    "An informal remark, true up to a scale that the learning rate absorbs. m/g is α/(1 − β1), which " +
    "for β1 = 0.9 falls from 10 to 9 and never nears 1. The direction is unbiased with or without annealing.",
  repair: { reads: "unbiased in its direction, up to a scale" },
  expected: "conditional",
  options: {
    beta1: real(0.9, "The decay β1", { min: 0.6, max: 0.9 }),
    annealSteps: whole(150, "The time constant T", { min: 150, max: 100_000 }),
  },
  async run({ beta1, annealSteps }, lab) {
    const random = lab.random("gradient"), g = Float32Array.from(normals(8, random));
    const annealed = await momenta(g, { beta1, annealSteps }, lab);
    const ordinary = await momenta(g, { beta1, annealSteps, gradientWeight: "average" }, lab);
    const scale = (m: Float32Array): number => dot(m, g) / dot(g, g), last = PERIODS - 1;
    const steady = (at: number): number => (beta1 + (1 - beta1) * Math.exp(-(at + 1))) / (1 - beta1);
    // m averages α over the last β1/(1 − β1) steps, and α falls by at most (1 − β1)/T in each.
    const lag = beta1 / (1 - beta1) / annealSteps;
    return {
      instance: `A constant gradient for ${PERIODS}·T steps of the optimiser, with T = ${annealSteps}`,
      checks: [
        check("claim", "The cosine of m to g at the end", cosine(annealed[last], g), "=", 1, 16 * ROUNDOFF),
        check("claim", "m/g at T, against α/(1 − β1)", scale(annealed[0]), "=", steady(0), lag),
        check("claim", "m/g at the end, against α/(1 − β1)", scale(annealed[last]), "=", steady(last), lag),
        check("printed", "m/g at the end, against 1", scale(annealed[last]), "=", 1, lag),
        check(
          "control",
          "Ordinary momentum, against α/(1 − β1)",
          scale(ordinary[last]),
          "=",
          steady(last),
          lag,
        ),
      ],
      charts: [{
        title: "The scale of the momentum",
        x: { label: "Steps ÷ T" },
        y: { label: "m ÷ g" },
        points: annealed.flatMap((m, at): ChartPoint[] => [
          { series: "Annealed", x: at + 1, measured: scale(m), predicted: steady(at) },
          { series: "Weight 1 − β1", x: at + 1, measured: scale(ordinary[at]), control: true },
        ]),
      }],
    };
  },
});

/** A matrix, and what comes back from its factors. Without `normalised`, Eq. 7 and 8 are undone. */
async function roundTrip(make: () => Tensor, normalised = true): Promise<[Float32Array, Float32Array]> {
  const matrix = tf.tidy(make);
  using _ = owned(matrix);
  const back = await valuesOf(() => {
    const factors = compress(matrix.clone(), true);
    const rows = normalised ? factors.rows : tf.mul(factors.rows, tf.sum(tf.abs(matrix)));
    return decompress({ ...factors, rows }, matrix.shape);
  });
  return [await matrix.data<"float32">(), back];
}

/** The largest relative change in a row's or a column's sum of magnitudes. */
function sumsError(pair: Float32Array[], columns: number): number {
  const [before, after] = pair.map((values) => {
    const sums = new Float64Array(columns + values.length / columns);
    values.forEach((value, at) => {
      sums[at % columns] += Math.abs(value);
      sums[columns + Math.floor(at / columns)] += Math.abs(value);
    });
    return sums;
  });
  return Math.max(...after.map((sum, i) => Math.abs(sum / before[i] - 1)));
}

export const factorisation: Claim = claim({
  id: "helene/factorisation",
  paper: PAPER,
  label: "Algorithms 4 and 5 (implicit)",
  source: "derivation",
  statement: "Compressing and decompressing a matrix keeps its signs and the row and column sums of its " +
    "magnitudes, and is exact if those magnitudes have rank 1.",
  assumptions: "None.",
  kind: "method",
  control: "The same without scaling the shorter vector to sum 1.",
  qualification:
    "A Gaussian matrix, which a momentum of probes resembles, comes back with a relative error of " +
    "√(1 − 2/π) = 0.60.",
  expected: "holds",
  options: {
    rows: whole(64, "The rows n", { min: 8, max: 2048 }),
    columns: whole(48, "The columns p", { min: 8, max: 2048 }),
  },
  async run({ rows, columns }, lab) {
    const gaussian = (seed: number, n: number, p: number): Tensor => noise(stream(seed, `${n} ${p}`), [n, p]);
    const draw = (): Tensor => gaussian(lab.seed, rows, columns), rounding = 4 * (rows + columns) * ROUNDOFF;
    const pair = await roundTrip(draw), points: ChartPoint[] = [], expected = Math.sqrt(1 - 2 / Math.PI);
    const rankOne = await roundTrip(() =>
      tf.mul(tf.mul(gaussian(lab.seed, rows, 1), gaussian(lab.seed, 1, columns)), tf.sign(draw()))
    );
    let errors = new Sample();
    for (const n of doublings(2, rows)) {
      errors = new Sample();
      for await (const seed of lab.draws(20)) {
        const [before, after] = await roundTrip(() => gaussian(seed, n, columns));
        errors.add(relativeError(after, before));
      }
      points.push({
        series: "Gaussian",
        x: n,
        measured: errors.mean,
        error: errors.tolerance(),
        predicted: expected,
      });
    }
    const fitted = 1 / rows + 1 / columns; // the share of the entries' freedom that the factors take up
    return {
      instance: `${rows}×${columns} matrices, through the optimiser's own compression in float32`,
      checks: [
        check("claim", "Signs changed", pair[0].filter((x, i) => x < 0 !== pair[1][i] < 0).length, "=", 0, 0),
        check("claim", "Largest relative change in a sum", sumsError(pair, columns), "=", 0, rounding),
        check(
          "claim",
          "Relative error for magnitudes of rank 1",
          relativeError(rankOne[1], rankOne[0]),
          "=",
          0,
          rounding,
        ),
        check(
          "claim",
          "Relative error for Gaussian entries",
          errors.mean,
          "=",
          expected,
          errors.tolerance() + fitted * expected,
        ),
        check(
          "control",
          "Largest relative change in a sum, unscaled",
          sumsError(await roundTrip(draw, false), columns),
          "=",
          0,
          rounding,
        ),
      ],
      charts: [{
        title: "What compression loses, and its limit for a large matrix",
        x: { label: "Rows", log: true },
        y: { label: "Relative error" },
        points,
      }],
    };
  },
});
