import { dot, squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Objective } from "../../methods/core/objective.ts";
import { type Estimator, make } from "../../methods/core/parts.ts";
import { targetLayers } from "../../methods/core/targets.ts";
import { zoop } from "../../methods/zoop/estimator.ts";
import type { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Pass } from "../../models/site.ts";
import { type Claim, claim, type Finding, type Lab } from "../claim.ts";
import type { ChartPoint, Check, ClaimChart } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, checkMean, doublings, logSlope, type Role } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { realLayer, WHERE } from "../shared/real_layer.ts";
import { PAPER } from "./paper.ts";
import { exactError } from "./reference.ts";

/** Tells every example the loss of the whole batch, so that they all share one α. */
class PooledObjective extends Objective {
  override forward(pass: Pass): Tensor {
    const losses = super.forward(pass);
    return tf.add(tf.zerosLike(losses), tf.sum(losses));
  }
}

const unbiased = make(zoop, { modules: "layer", normalize: "none", updates: "streamed" });
const pooled: Estimator = (step) =>
  unbiased({ ...step, objective: new PooledObjective(step.objective.model, step.objective.batch) });

/** Squared errors at one setting `x`, beside the exact value, both in units of the mean ‖g_i‖². */
export interface ErrorPoint {
  x: number;
  sample: Sample;
  exact: number;
  /** ĝ·ḡ / ‖ḡ‖², whose mean is 1. */
  along: Sample;
}

/** One estimate for the first trained weight. The others are not copied out, as real ones are large. */
async function firstEstimate(problem: Problem, estimator: Estimator, seed: number): Promise<Float32Array> {
  const only: Estimator = async (step) => {
    const estimate = await estimator(step);
    return {
      ...estimate,
      forEach: (sink) => estimate.forEach((p, g) => p === step.trainable[0] && sink(p, g)),
    };
  };
  return (await problem.estimate(only, seed))[0];
}

/** The error of an estimator at the first of the perturbed `layers`. */
export async function measureError(
  { model, layers }: { model: Model; layers: readonly Linear[] },
  examples: readonly Example[],
  { draws, lab, estimator = unbiased }: { draws: number; lab: Lab; estimator?: Estimator },
): Promise<Omit<ErrorPoint, "x">> {
  const problem = new Problem(model, examples, layers.map(({ weight }) => weight));
  const { gradient, unit, error } = await exactError(problem, layers),
    sample = new Sample(),
    along = new Sample();
  for await (const estimate of lab.measured(draws, (seed) => firstEstimate(problem, estimator, seed))) {
    sample.add(squaredDistance(estimate, gradient) / unit);
    along.add(dot(estimate, gradient) / dot(gradient, gradient));
  }
  return { sample, exact: error, along };
}

async function sweep(
  xs: number[],
  measure: (x: number) => Promise<Omit<ErrorPoint, "x">>,
): Promise<ErrorPoint[]> {
  const points = [];
  for (const x of xs) points.push({ x, ...await measure(x) });
  return points;
}

function chart(
  title: string,
  label: string,
  series: Record<string, ErrorPoint[]>,
  control?: string,
): ClaimChart {
  const points = Object.entries(series).flatMap(([name, points]) =>
    points.map(({ x, sample, exact }): ChartPoint => ({
      series: name,
      x,
      measured: sample.mean,
      error: sample.tolerance(),
      ...name === control ? { control: true } : { predicted: exact },
    }))
  );
  return { title, x: { label, log: true }, y: { label: "Squared error ÷ mean ‖g‖²", log: true }, points };
}

function slopeCheck(role: Role, description: string, points: ErrorPoint[], predicted: number): Check {
  const { slope, tolerance } = logSlope(points);
  return check(role, description, slope, "=", predicted, tolerance);
}

const POOLED = "One loss for the batch";

async function onSynthetic(
  outputs: number,
  inputs: number,
  batch: number,
  draws: number,
  lab: Lab,
): Promise<Finding> {
  const at = async (
    widths: number[],
    count: number,
    estimator?: Estimator,
  ): Promise<Omit<ErrorPoint, "x">> => {
    using model = Chain.random(widths, lab.seed);
    const examples = model.examples(count, lab.random("examples"));
    return await measureError({ model, layers: model.layers }, examples, { draws, lab, estimator });
  };
  const byBatch = await sweep(doublings(1, batch), (count) => at([inputs, outputs], count));
  const control = await sweep([1, batch], (count) => at([inputs, outputs], count, pooled));
  const byOutputs = await sweep([1, 3, 9].map((times) => times * outputs), (width) => at([inputs, width], 4));
  const byInputs = await sweep([1, 3, 9].map((times) => times * inputs), (width) => at([width, outputs], 4));
  const bySites = await sweep([1, 2, 4], (sites) => at([inputs, ...new Array(sites).fill(outputs)], 4));
  const shifted = byOutputs.map((point) => ({ ...point, x: point.x + 1 })), deepest = bySites.at(-1)!;
  return {
    instance:
      `a ${outputs}×${inputs} tanh layer with one token for each example, also widened and stacked; ` +
      `${draws} estimates for each point, by finite differences in float32`,
    checks: [
      slopeCheck("claim", "Log-log slope in the batch size B", byBatch, -1),
      slopeCheck("claim", "Log-log slope in outputs + 1", shifted, 1),
      slopeCheck("claim", "Log-log slope in the inputs", byInputs, 0),
      checkMean(
        "claim",
        `Error at B = ${batch}, against (outputs + 1)/B`,
        byBatch.at(-1)!.sample,
        "=",
        (outputs + 1) / batch,
      ),
      checkMean(
        "claim",
        "Error with 4 perturbed layers, against the exact form",
        deepest.sample,
        "=",
        deepest.exact,
      ),
      checkMean("printed", "The same, against (outputs + 1)/B", deepest.sample, "=", (outputs + 1) / 4),
      slopeCheck("control", "Log-log slope in B with one loss for the batch", control, -1),
    ],
    charts: [
      chart("The error falls as 1/B", "Batch size B", { Zoop: byBatch, [POOLED]: control }, POOLED),
      chart("It grows with the outputs, not the inputs", "Width", {
        "More outputs": byOutputs,
        "More inputs": byInputs,
      }),
      chart("Each further perturbed layer adds error", "Perturbed layers", { Zoop: bySites }),
    ],
  };
}

async function onMiniLm(name: string, batch: number, draws: number, lab: Lab): Promise<Finding> {
  using real = await realLayer(name, batch, lab);
  const { model, layer, examples } = real;
  const at = (count: number, estimator?: Estimator): Promise<Omit<ErrorPoint, "x">> =>
    measureError({ model, layers: [layer] }, examples.slice(0, count), { draws, lab, estimator });
  // Every other doubling shows the trend for less.
  const sizes = doublings(1, batch).filter((_, i, { length }) => (length - i) % 2 === 1);
  const byBatch = await sweep(sizes, at),
    control = await sweep([batch], (count) => at(count, pooled));
  const others = targetLayers(model, ["all"]).filter((other) => other !== layer);
  const together = await sweep(
    [2],
    (count) => measureError({ model, layers: [layer, ...others] }, examples.slice(0, count), { draws, lab }),
  );
  const { exact } = byBatch.at(-1)!, [all] = together, allLayers = `${others.length + 1} perturbed layers`;
  return {
    instance: `${real.description}; ${draws} estimates for each point, by finite differences in float32`,
    checks: [
      ...byBatch.map(({ x, sample, exact }) =>
        checkMean("claim", `Error at B = ${x}, against the exact form`, sample, "=", exact)
      ),
      checkMean(
        "claim",
        `Error at B = 2 with ${allLayers}, against the exact form`,
        all.sample,
        "=",
        all.exact,
      ),
      checkMean("printed", "The same, against (outputs + 1)/B", all.sample, "=", (layer.outputs + 1) / 2),
      checkMean(
        "control",
        `Error at B = ${batch} with one loss for the batch`,
        control[0].sample,
        "=",
        exact,
      ),
    ],
    charts: [
      chart("Error against the batch size", "Batch size B", {
        Zoop: byBatch,
        [allLayers]: together,
        [POOLED]: control,
      }, POOLED),
    ],
  };
}

export const mseScaling: Claim = claim({
  id: "zoop/mse-scaling",
  paper: PAPER,
  label: "§3, citing Lemma A.3",
  source: "remark",
  statement:
    "The mean squared error of Zoop's estimate is O(outputs / B) for a batch of B examples, whatever the number of parameters.",
  assumptions: "Gaussian noise that is independent for each example, a small probe, and no normalisation.",
  qualification:
    "It needs one perturbed layer and an effective dimension of the order of its outputs, which is the setting " +
    "of the paper's §3. Algorithm 1 perturbs every module, and a sentence has many tokens for one loss: both add " +
    "error, which the exact form on the charts includes.",
  kind: "method",
  control: "Every example is given the loss of the whole batch, so they share one directional derivative.",
  repair: {
    assumes: "one perturbed layer, whose effective dimension is about its outputs",
    inPaper: "it is the setting of §3",
  },
  expected: "conditional",
  options: {
    ...WHERE,
    outputs: whole(8, "The made-up layer's outputs", { min: 2, max: 256 }),
    inputs: whole(8, "Its inputs", { min: 1, max: 256 }),
    batch: whole(32, "The largest batch", { min: 4, max: 1024 }),
    draws: whole(800, "The estimates drawn for each point", { min: 150 }),
  },
  defaultsFor: ({ model }) => model === "minilm" ? { batch: 8, draws: 150 } : undefined,
  run: ({ model, layer, outputs, inputs, batch, draws }, lab) =>
    model === "minilm" ? onMiniLm(layer, batch, draws, lab) : onSynthetic(outputs, inputs, batch, draws, lab),
});
