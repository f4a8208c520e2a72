/** What the A-GNB estimate of Section 3.4 tends to, on logistic regression. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { mean, Sample, sum } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { tf } from "../../gpu/tf.ts";
import { descend } from "../../methods/core/descent.ts";
import { make } from "../../methods/core/parts.ts";
import { exampleSlopes } from "../../methods/helene/estimator.ts";
import { helene } from "../../methods/helene/optimizer.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { checkMean } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { modelOf } from "./loss_model.ts";
import { PAPER } from "./paper.ts";

const INPUTS = 256, EXACT_DRAWS = 20_000;

/** A fixed set of inputs whose features have scales from 0.1 to 10, and weights that give logits of size 2. */
class Logistic {
  readonly scales: Float64Array;
  readonly theta: Float64Array;
  readonly inputs: { x: Float64Array; p: number }[];
  /** The Gauss-Newton diagonal: the mean of p(1 − p)·x². */
  readonly diagonal: Float64Array;

  constructor(size: number, random: Random) {
    this.scales = new Float64Array(size).map((_, j) => 0.1 * 100 ** (j / (size - 1)));
    this.theta = this.scales.map((scale) => 2 / (scale * Math.sqrt(size)));
    this.inputs = Array.from({ length: INPUTS }, () => {
      const x = this.scales.map((scale) => scale * random.normal());
      return { x, p: 1 / (1 + Math.exp(-dot(x, this.theta))) };
    });
    this.diagonal = this.scales.map((_, j) => mean(this.inputs.map(({ x, p }) => p * (1 - p) * x[j] ** 2)));
  }

  /** An input, with a label drawn from the model or from a fair coin. */
  draw(random: Random, coin = false): { x: Float64Array; p: number; label: number } {
    const input = this.inputs[random.below(INPUTS)];
    return { ...input, label: +(random.uniform() < (coin ? 0.5 : input.p)) };
  }

  /** Each entry's squared exact gradient, over single examples. */
  exactSquares(random: Random, coin: boolean): Sample[] {
    const samples = Array.from(this.scales, () => new Sample());
    for (let draw = 0; draw < EXACT_DRAWS; draw++) {
      const { x, p, label } = this.draw(random, coin);
      samples.forEach((sample, j) => sample.add(((p - label) * x[j]) ** 2));
    }
    return samples;
  }
}

/** Each entry of ĥ over fresh batches and probes: the h that the optimiser holds after one step with β2 = 0. */
async function probedSquares(logistic: Logistic, batch: number, draws: number, lab: Lab): Promise<Sample[]> {
  const size = logistic.theta.length, random = lab.random("batches");
  // An example's values are its input times ∓1 for its label, which makes its loss softplus(θ·values).
  using model = await modelOf([...logistic.theta], (theta, examples) => {
    const inputs = new Float32Array(examples.length * size);
    examples.forEach(({ values }, b) => inputs.set(values!, b * size));
    return tf.softplus(tf.sum(tf.mul(tf.tensor(inputs, [examples.length, size]), theta), 1));
  });
  const estimator = make(exampleSlopes), optimizer = make(helene, { beta2: 0 });
  const samples = Array.from(logistic.scales, () => new Sample());
  for await (const seed of lab.draws(draws)) {
    const examples = Array.from({ length: batch }, (): Example => {
      const { x, label } = logistic.draw(random);
      return { values: Float32Array.from(x, (value) => value * (1 - 2 * label)) };
    });
    const step = new Problem(model, examples, model.parameters).step(seed);
    using state = step.state;
    await descend(step, estimator, optimizer);
    (await state.tensors.get("theta.curvature")!.data()).forEach((h: number, j: number) => samples[j].add(h));
  }
  return samples;
}

export const agnbLimit: Claim = claim({
  id: "helene/agnb-limit",
  paper: PAPER,
  label: "Section 3.4, a statement in the text",
  source: "remark",
  statement:
    "As the batch grows, the mean of the examples' squared gradient estimates (A-GNB) tends to the " +
    "diagonal G of the Gauss-Newton matrix.",
  assumptions:
    "The loss is cross-entropy, and the estimates are those of Eq. 1. In the claim's favour, the " +
    "labels are drawn from the model itself, and ĥ is averaged over probes as well as examples.",
  kind: "method",
  control: "Exact gradients with labels from a fair coin, which the model does not describe.",
  qualification:
    "This is prose and no theorem. With the estimates of Eq. 1, which Section 3.4 specifies, entry j " +
    "tends to tr G + 2·G_jj: nearly the same for every weight, so h is in effect one schedule for the " +
    "step size. It holds with each example's exact gradient, if the model describes the labels.",
  repair: { corrects: "each example's exact gradient in place of the estimate of Eq. 1" },
  expected: "refuted",
  options: {
    dimensions: whole(10, "The number d of features", { min: 2, max: 1000 }),
    batch: whole(16, "The examples in a batch", { min: 1, max: 4096 }),
    draws: whole(4000, "The batches, each with a probe of its own", { min: 3000, max: 1_000_000 }),
  },
  async run({ dimensions, batch, draws }, lab) {
    const logistic = new Logistic(dimensions, lab.random("inputs")), { diagonal, scales } = logistic;
    const trace = sum(diagonal),
      limit = diagonal.map((entry) => trace + 2 * entry);
    const probed = await probedSquares(logistic, batch, draws, lab);
    const [exact, coin] = [false, true].map((coin) => logistic.exactSquares(lab.random("labels"), coin));
    const ends = [["flattest", 0], ["steepest", dimensions - 1]] as const;
    const series = (name: string, samples: Sample[], predicted?: Float64Array): ChartPoint[] =>
      samples.map(({ mean }, j) => ({
        series: name,
        x: scales[j],
        measured: mean,
        ...predicted ? { predicted: predicted[j] } : { control: true },
      }));
    return {
      instance:
        `Logistic regression on ${dimensions} features with scales from 0.1 to 10; ${draws} batches of ` +
        `${batch} through the optimiser, and ${EXACT_DRAWS} exact gradients in float64`,
      checks: [
        ...ends.flatMap(([name, j]) => [
          checkMean("claim", `Exact gradients against G, ${name} feature`, exact[j], "=", diagonal[j]),
          checkMean("claim", `Eq. 1 against tr G + 2G, ${name} feature`, probed[j], "=", limit[j]),
        ]),
        {
          ...checkMean("printed", "Eq. 1 against G, flattest feature", probed[0], "=", diagonal[0]),
          meets: {
            "the cross-entropy of probabilities strictly between 0 and 1": logistic.inputs.every(({ p }) =>
              p > 0 && p < 1
            ),
          },
        },
        checkMean("control", "Coin labels against G, flattest feature", coin[0], "=", diagonal[0]),
      ],
      charts: [{
        title: "The limit of A-GNB for each weight",
        x: { label: "Scale of the weight's feature", log: true },
        y: { label: "Mean ĥ", log: true },
        points: [
          ...series("Eq. 1, on tr G + 2G", probed, limit),
          ...series("Exact gradients, on G", exact, diagonal),
          ...series("Coin labels", coin),
        ],
      }],
    };
  },
});
