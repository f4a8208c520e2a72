/** What ditching does to the forward pass and to the gradient (§3.2.2, Appendices S2 and S7.1). */
import { relativeError, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { ditching } from "../../methods/tokenseek/ditching.ts";
import { blocksOf } from "../../methods/tokenseek/scores.ts";
import { Split } from "../../methods/tokenseek/split.ts";
import { encode, packTokens } from "../../models/network.ts";
import { range } from "../../models/rows.ts";
import { Pass, type Site } from "../../models/site.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { AS_PRINTED, Instance, joined, masked, ROUNDING, SIZES, spread, through } from "./instance.ts";
import { PAPER } from "./paper.ts";

/** Sizes of S from one token to half of them. */
function counts(tokens: number): number[] {
  return [...new Set([1, Math.ceil(tokens / 4), tokens >> 1])];
}

export const forward: Claim = claim({
  id: "tokenseek/forward",
  paper: PAPER,
  label: "Appendix S2, Eq. 7 to 12",
  source: "remark",
  statement: "Parting the tokens into two streams leaves the forward pass as it was.",
  assumptions:
    "Dropout is off. The causal mask and the rotary angles are built from the original positions, " +
    "which Algorithm 1 does not mention.",
  kind: "method",
  control: "The tokens are masked and numbered in their regrouped order, or those of U are deleted.",
  expected: "holds",
  options: SIZES,

  async run(sizes, lab) {
    using instance = await Instance.create(sizes, lab);
    const { batch, model: { network } } = instance, { ids, rows } = batch.tokens;
    const inOrder = (order: number[]): Tensor =>
      encode(
        new Pass(),
        network,
        packTokens([{ ids: order.map((at) => ids[at]), types: order.map(() => 0) }]),
      );
    const read = (hidden: () => Tensor, at: number[]): Promise<Float32Array> =>
      valuesOf(() => takeRows(hidden(), Int32Array.from(at)));
    const all = range(0, sizes.tokens), dense = await read(() => inOrder(all), all), found = [];
    for (const count of counts(sizes.tokens)) {
      await lab.pause();
      const chosen = spread(count, sizes.tokens), split = Split.at(rows, [chosen]);
      const regrouped = [...chosen, ...split.ditched.indices];
      const pass = new Pass(ditching(batch, split, AS_PRINTED));
      found.push({
        count,
        streams: relativeError(await read(() => encode(pass, network, batch.tokens), all), dense),
        regrouped: relativeError(
          await read(() => inOrder(regrouped), all.map((at) => regrouped.indexOf(at))),
          dense,
        ),
        deleted: relativeError(await valuesOf(() => inOrder(chosen)), await read(() => inOrder(all), chosen)),
      });
    }
    return {
      instance: `${instance}, with S spread evenly`,
      checks: found.flatMap(({ count, streams, regrouped, deleted }) => [
        check("claim", `Final states of two streams, k = ${count}`, streams, "=", 0, ROUNDING),
        check("control", `In the regrouped order, k = ${count}`, regrouped, "=", 0, ROUNDING),
        check("control", `With U deleted, k = ${count}`, deleted, "=", 0, ROUNDING),
      ]),
      charts: [{
        title: "Distance from the dense model's final states",
        x: { label: "Chosen tokens k" },
        y: { label: "Relative error" },
        points: found.flatMap(({ count: x, streams, regrouped, deleted }) => [
          { series: "Two streams", x, measured: streams, predicted: 0 },
          { series: "Regrouped order", x, measured: regrouped, control: true },
          { series: "U deleted", x, measured: deleted, control: true },
        ]),
      }],
    };
  },
});

export const ditchedGradient: Claim = claim({
  id: "tokenseek/ditching",
  paper: PAPER,
  label: "Eq. 6",
  source: "remark",
  statement:
    "Keeping the activations of S alone gives the gradient of the model in which the rows of U are " +
    "constants. With every token in S that is the plain gradient.",
  assumptions: "S is the same in every block. The keys and values of U are kept too, or computed again.",
  kind: "method",
  control: "Only the loss is masked, so that the gradient still passes through U.",
  expected: "holds",
  options: SIZES,

  async run(sizes, lab) {
    using instance = await Instance.create(sizes, lab);
    const found = [];
    for (const count of [...counts(sizes.tokens), sizes.tokens]) {
      await lab.pause();
      const positions = [spread(count, sizes.tokens)], whole = count === sizes.tokens;
      const wanted = joined(await (whole ? instance.gradient() : instance.estimate(masked(positions), 0)));
      const error = async (estimator: ReturnType<typeof through>): Promise<number> =>
        relativeError(joined(await instance.estimate(estimator, 0)), wanted);
      found.push({
        count,
        saved: await error(through(positions)),
        recomputed: await error(through(positions, { ...AS_PRINTED, ditchedKeys: "recomputed" })),
        lossOnly: whole ? undefined : await error(masked(positions, "loss")),
      });
    }
    return {
      instance:
        `${instance}; the reference is a dense pass that stops the gradient at U's rows of every site`,
      checks: found.flatMap(({ count, saved, recomputed, lossOnly }) => [
        check("claim", `With U's keys saved, k = ${count}`, saved, "=", 0, ROUNDING),
        check("claim", `With U's keys computed again, k = ${count}`, recomputed, "=", 0, ROUNDING),
        ...lossOnly === undefined
          ? []
          : [check("control", `With a masked loss, k = ${count}`, lossOnly, "=", 0, ROUNDING)],
      ]),
      charts: [{
        title: "Distance from the gradient with U constant",
        x: { label: "Chosen tokens k" },
        y: { label: "Relative error" },
        points: found.flatMap(({ count: x, saved, lossOnly }) => [
          { series: "Two streams", x, measured: saved, predicted: 0 },
          ...lossOnly === undefined ? [] : [{ series: "Masked loss", x, measured: lossOnly, control: true }],
        ]),
      }],
    };
  },
});

/** n/k times the mean gradient over these sets, which all have k positions. */
async function scaledMean(instance: Instance, sets: number[][], lab: Lab): Promise<Float64Array[]> {
  const sums = instance.trainable.map(({ size }) => new Float64Array(size));
  const weight = instance.batch.tokens.ids.length / sets[0].length / sets.length;
  for (const set of sets) {
    await lab.pause();
    const gradients = await instance.estimate(through([set]), 0);
    gradients.forEach((gradient, p) => gradient.forEach((value, i) => sums[p][i] += weight * value));
  }
  return sums;
}

/** A bias of this relative size is 100 times what rounding could make. */
const LEAST_BIAS = 100 * ROUNDING;

export const bias: Claim = claim({
  id: "tokenseek/bias",
  paper: PAPER,
  label: "Appendix S7.1, and our derivation",
  source: "derivation",
  statement:
    "Ditching leaves the loss as it was, but its gradient is biased, even for a random S and scaled by " +
    "n/k: a path from one token to another survives with weight (k − 1)/(n − 1).",
  assumptions: "S is drawn uniformly from all sets of k = 2 tokens.",
  kind: "method",
  control: "Every token is chosen, so that no path is cut, and the same weights are tested for a bias.",
  qualification:
    "The paper grants that dropping gradients may bias training, and does not claim otherwise. " +
    "The size of the bias is our measurement.",
  expected: "holds",
  options: { ...SIZES, tokens: whole(8, "The tokens n", { min: 6, max: 32 }) },

  async run(sizes, lab) {
    using instance = await Instance.create(sizes, lab);
    const { tokens: n } = sizes, { batch, objective } = instance, blocks = blocksOf(instance.model);
    const exact = await instance.gradient();
    const singles = await scaledMean(instance, range(0, n).map((i) => [i]), lab);
    const pairs = await scaledMean(instance, range(0, n).flatMap((j) => range(0, j).map((i) => [i, j])), lab);
    const all = await scaledMean(instance, [range(0, n)], lab);
    const error = (sites: Site[], wanted: Values[] = exact, found: Values[] = pairs): number =>
      relativeError(instance.select(found, sites), instance.select(wanted, sites));
    const keys = blocks.map(({ layers }) => [layers.key, layers.value]);
    const feedForwards = blocks.map(({ layers }) => layers.feedForward.children);
    // In the last block a path holds one token or two. Those of one are the gradient for k = 1.
    const predicted = singles.map((own, p) => own.map((value, i) => value + (exact[p][i] - value) / (n - 1)));
    const pass = new Pass(ditching(batch, Split.at(batch.tokens.rows, [spread(2, n)]), AS_PRINTED));
    const ratio = await objective.loss(pass) / await objective.loss();
    return {
      instance: `${instance}; the exact mean over all ${n * (n - 1) / 2} sets`,
      checks: [
        check("claim", "The loss with ditching, over that without", ratio, "=", 1, ROUNDING),
        check("claim", "Bias of the key and value weights", error(keys.flat()), "≥", LEAST_BIAS, 0),
        check(
          "claim",
          "The last of those, against the paths' weights",
          error(keys.at(-1)!, predicted),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "claim",
          "Bias of the last feed-forward network",
          error(feedForwards.at(-1)!),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "control",
          "Bias of the key and value weights, with k = n",
          error(keys.flat(), exact, all),
          "≥",
          LEAST_BIAS,
          0,
        ),
      ],
      charts: [{
        title: "Bias of the gradient for two random tokens",
        x: { label: "Block" },
        y: { label: "Relative bias" },
        points: blocks.flatMap((_, b) => [
          { series: "Keys and values", x: b + 1, measured: error(keys[b]) },
          { series: "Feed-forward network", x: b + 1, measured: error(feedForwards[b]) },
        ]),
      }],
    };
  },
});
