/** The two steps of Lemma 10's proof that concern the estimate ĝ, run on the estimator that trains. */
import { dot, squaredDistance } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import { mean, Sample, SIGMAS } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import { make } from "../../methods/core/parts.ts";
import { exampleSlopes } from "../../methods/helene/estimator.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkMean } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { assumptionsOf } from "./bank.ts";
import { bowl } from "./convex.ts";
import { modelOf } from "./loss_model.ts";
import { ASSUMPTIONS, PAPER, SLACK } from "./paper.ts";

const START = 0.1;

const SIZE: Options<{ dimensions: number; draws: number }> = {
  dimensions: whole(10, "The dimension d", { min: 2, max: 50 }),
  draws: whole(1600, "The probes drawn", { min: 800, max: 1_000_000 }),
};

/** One-probe estimates of the gradient of ½‖θ‖² at θ = 0.1, where that gradient is θ and the Hessian is I. */
async function probes(dimensions: number, draws: number, lab: Lab): Promise<Float32Array[]> {
  using model = await modelOf(
    new Array(dimensions).fill(START),
    (theta) => tf.mul(tf.sum(tf.square(theta)), 0.5),
  );
  const problem = new Problem(model, [{}], model.parameters), estimator = make(exampleSlopes), drawn = [];
  for await (const seed of lab.draws(draws)) drawn.push((await problem.estimate(estimator, seed))[0]);
  return drawn;
}

function average(vectors: Float32Array[]): Float64Array {
  return Float64Array.from(vectors[0], (_, j) => mean(vectors.map((vector) => vector[j])));
}

export const gradientError: Claim = claim({
  id: "helene/gradient-error",
  paper: PAPER,
  label: "Lemma 10, step 1 of the proof",
  source: "proof-step",
  statement: "The mean of n probes of radius h has ‖ĝ − g‖ = O(h‖H‖ + σ/√n).",
  assumptions: "The loss is smooth, and the probes are independent and Gaussian.",
  kind: "method",
  control: "One probe used n times.",
  qualification:
    "The squared error is (d + 1)‖g‖²/n, so the dimension sits in the hidden constant. The proof " +
    "uses one-sided differences; the method's central ones have no bias on a quadratic.",
  expected: "holds",
  options: SIZE,
  async run({ dimensions, draws }, lab) {
    const drawn = await probes(dimensions, draws, lab), g = new Float64Array(dimensions).fill(START);
    const checks: Check[] = [], points: ChartPoint[] = [];
    const errors = (n: number): Sample =>
      new Sample(
        Array.from({ length: Math.floor(draws / n) }, (_, i) =>
          squaredDistance(average(drawn.slice(i * n, (i + 1) * n)), g) / dot(g, g)),
      );
    const single = errors(1), counts = [1, 4, 16, 64, 256, 1024].filter((n) => draws / n >= 50);
    for (const n of counts) {
      const sample = errors(n), predicted = (dimensions + 1) / n;
      checks.push(checkMean("claim", `‖ĝ − g‖² ÷ ‖g‖², n = ${n}`, sample, "=", predicted));
      points.push({
        series: "Independent probes",
        x: n,
        measured: sample.mean,
        error: sample.tolerance(),
        predicted,
      });
      points.push({ series: "One probe, n times", x: n, measured: single.mean, control: true });
    }
    const most = counts.at(-1)!;
    checks.push(
      checkMean(
        "control",
        `The same with one probe used ${most} times`,
        single,
        "=",
        (dimensions + 1) / most,
      ),
    );
    return {
      instance: `½‖θ‖² in ${dimensions} dimensions at θ = ${START}; ${draws} probes in float32`,
      checks,
      charts: [{
        title: "Error of the mean of n probes",
        x: { label: "Probes n", log: true },
        y: { label: "‖ĝ − g‖² ÷ ‖g‖²", log: true },
        points,
      }],
    };
  },
});

export const hessianError: Claim = claim({
  id: "helene/hessian-error",
  paper: PAPER,
  label: "Lemma 10, step 2 of the proof",
  source: "proof-step",
  countedWith: "helene/descent",
  statement: "‖ĝ² − diag H‖ falls to zero as the probes get smaller and more numerous.",
  assumptions: ASSUMPTIONS,
  kind: "method",
  control: "The mean of single probes' squares in place of the square of their mean, against the limit g².",
  qualification:
    "This step is the cause of Lemma 10's failure, and is counted with it. ĝ² tends to g², and the last " +
    "line drops g² − diag H. That term cannot be small: at the minimiser g = 0 and H ≥ μ. The Fisher identity " +
    "concerns each example's gradient, not the square of their mean. Second differences do reach diag H.",
  repair: { corrects: "the limit g² in place of diag H" },
  expected: "refuted",
  options: { ...SIZE, draws: { ...SIZE.draws, default: 800 } },
  async run({ dimensions, draws }, lab) {
    const drawn = await probes(dimensions, draws, lab), layer = bowl(dimensions);
    const theta = new Float64Array(dimensions).fill(START), hessian = layer.hessian(theta);
    const limit = layer.gradient(theta).map((g) => g ** 2);
    const squares = (n: number): Float64Array => average(drawn.slice(0, n)).map((g) => g ** 2);
    const apart = (a: Float64Array, b: Float64Array): number => mean(a.map((x, j) => Math.abs(x - b[j])));
    // An entry of one probe has variance ‖g‖² + g_j².
    const error = SIGMAS * START * Math.sqrt((dimensions + 1) / draws),
      tolerance = (2 * START + error) * error;
    const second = theta.map((x, j) =>
      (layer.gap(theta.with(j, x + 0.1)) - 2 * layer.gap(theta) + layer.gap(theta.with(j, x - 0.1))) /
      0.1 ** 2
    );
    const singles = average(drawn.map((g) => g.map((x) => x ** 2)));
    return {
      instance: `½‖θ‖² in ${dimensions} dimensions at θ = ${START}; ${draws} probes in float32`,
      checks: [
        check("claim", "Mean |ĝ² − g²|", apart(squares(draws), limit), "=", 0, tolerance),
        check("claim", "Mean |second difference − diag H|", apart(second, hessian), "=", 0, SLACK),
        {
          ...check("printed", "Mean |ĝ² − diag H|", apart(squares(draws), hessian), "=", 0, tolerance),
          meets: assumptionsOf(layer),
        },
        check("control", "Mean |mean of squares − g²|", apart(singles, limit), "=", 0, tolerance),
      ],
      charts: [{
        title: "What ĝ² tends to",
        x: { label: "Probes n", log: true },
        y: { label: "Mean distance", log: true },
        points: [256, 64, 16, 4, 1].map((share) => Math.ceil(draws / share)).flatMap((n): ChartPoint[] => [
          {
            series: "From diag H",
            x: n,
            measured: apart(squares(n), hessian),
            predicted: apart(limit, hessian),
          },
          { series: "From g²", x: n, measured: apart(squares(n), limit) },
        ]),
      }],
    };
  },
});
