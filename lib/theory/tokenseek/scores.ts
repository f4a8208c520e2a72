/** The two scores, and what it takes to compute them (§3.2.1 and §3.2.3). */
import { norm, relativeError, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { attentionProbabilities } from "../../gpu/ops/attention.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { recordingPass } from "../../methods/core/recording.ts";
import { choose, chosenCount, ranking } from "../../methods/tokenseek/choice.ts";
import type { ScoreOptions } from "../../methods/tokenseek/options.ts";
import { blocksOf, combineScores, scoreTokens, type TokenScores } from "../../methods/tokenseek/scores.ts";
import type { AttentionInput } from "../../models/layers.ts";
import type { Batch, Model } from "../../models/model.ts";
import { range } from "../../models/rows.ts";
import { Pass, type Site } from "../../models/site.ts";
import { type Claim, claim } from "../claim.ts";
import { check, doublings } from "../shared/checks.ts";
import { Instance, ROUNDING, SIZES, WIDTH } from "./instance.ts";
import { PAPER } from "./paper.ts";

const USUAL: Omit<ScoreOptions, "contextWeight"> = {
  gradientWeight: 1,
  gradientSum: "magnitudes",
  scoreDepth: 1,
};

async function scoresOf(
  { model, batch }: Instance,
  options: Partial<ScoreOptions> = {},
): Promise<TokenScores> {
  return (await scoreTokens(model, batch, { ...USUAL, ...options })).scores[0];
}

function rowsOf(matrix: Float32Array, width: number): Float32Array[] {
  return range(0, matrix.length / width).map((i) => matrix.subarray(i * width, (i + 1) * width));
}

/** The last block's attention on a batch of one sequence, averaged over heads: n rows of n. */
export async function attentionMap(model: Model, batch: Batch): Promise<Float32Array[]> {
  const last: Site = blocksOf(model).at(-1)!.layers.attention;
  let map: Tensor | undefined;
  const pass = new Pass({
    hook(site, input, rows, pass): Tensor {
      if (site === last) {
        const { layout, ...inputs } = input as AttentionInput;
        map = tf.keep(tf.mean(attentionProbabilities(inputs, layout), 1));
      }
      return site.forward(pass, input, rows);
    },
  });
  tf.tidy(() => void model.forward(pass, batch));
  using _ = owned(map);
  return rowsOf(await valuesOf(() => map!.clone()), map!.shape.at(-1)!);
}

/** G, the gradient at the last block's input, from a backward pass through every block: n rows of H. */
async function gradientRows({ model, objective, trainable }: Instance): Promise<Float32Array[]> {
  const last: Site = blocksOf(model).at(-1)!;
  using tape = new Tape();
  let gradient: Tensor | undefined;
  const pass = recordingPass(tape, new Set(trainable), () => {}, {
    hook(site, input, rows, pass): Tensor {
      if (site !== last) return site.forward(pass, input, rows);
      // The tape takes the gradient of a watched tensor for itself, so G is read at a zero added to the input.
      const zero = tf.zeros((input as Tensor).shape);
      tape.watch(zero, (found) => void (gradient = tf.keep(found.clone())));
      return last.forward(pass, tf.add(input as Tensor, zero), rows);
    },
  });
  const losses = tape.record(() => objective.forward(pass));
  tf.tidy(() => tape.backward(losses, tf.fill(losses.shape, 1)));
  using _ = owned([losses, gradient]);
  return rowsOf(await valuesOf(() => gradient!.clone()), WIDTH);
}

const magnitudes = (rows: Float32Array[]): Float64Array =>
  Float64Array.from(rows, (row) => sum(row.map(Math.abs)));

export const contextScore: Claim = claim({
  id: "tokenseek/context-score",
  paper: PAPER,
  label: "Eq. 3, §4.3",
  source: "remark",
  statement: "A column's sum is the attention that its token receives, and the causal mask favours early " +
    "tokens: under uniform attention token j gets 1/j + … + 1/n.",
  assumptions: "Attention is the last block's, averaged over heads. It is made uniform by zero queries.",
  kind: "method",
  control: "The rows are summed.",
  qualification: "So where attention is even, choosing by this score alone is choosing the first tokens.",
  expected: "holds",
  options: SIZES,

  async run(sizes, lab) {
    using instance = await Instance.create(sizes, lab);
    const { model, batch } = instance, { tokens: n } = sizes, all = range(0, n);
    const { context } = await scoresOf(instance), map = await attentionMap(model, batch);
    const columns = Float64Array.from(all, (j) => sum(Float64Array.from(map, (row) => row[j])));

    const { weight } = blocksOf(model).at(-1)!.layers.query;
    weight.assign(tf.zeros(weight.shape));
    const uniform = await scoresOf(instance),
      rowSums = Float64Array.from(await attentionMap(model, batch), (row) => sum(row));
    const harmonic = Float64Array.from(all, (j) => sum(Float64Array.from(range(j, n), (i) => 1 / (i + 1))));
    const chosen = choose(ranking(combineScores(uniform, { contextWeight: 1, gradientWeight: 0 })), 0.5);
    return {
      instance: `${instance}`,
      checks: [
        check(
          "claim",
          "The scores against the map's column sums",
          relativeError(context, columns),
          "=",
          0,
          ROUNDING,
        ),
        check("claim", "The sum of the scores", sum(context), "=", n, n * ROUNDING),
        check(
          "claim",
          "Uniform attention against 1/j + … + 1/n",
          relativeError(uniform.context, harmonic),
          "=",
          0,
          ROUNDING,
        ),
        check("claim", "The last token of the better half", chosen.at(-1)! + 1, "=", chosenCount(0.5, n), 0),
        check(
          "control",
          "Row sums against 1/j + … + 1/n",
          relativeError(rowSums, harmonic),
          "=",
          0,
          ROUNDING,
        ),
      ],
      charts: [{
        title: "The context score under uniform attention",
        x: { label: "Position j" },
        y: { label: "Attention received" },
        points: all.flatMap((j) => [
          { series: "Column sums", x: j + 1, measured: uniform.context[j], predicted: harmonic[j] },
          { series: "Row sums", x: j + 1, measured: rowSums[j], control: true },
        ]),
      }],
    };
  },
});

export const gradientScore: Claim = claim({
  id: "tokenseek/gradient-score",
  paper: PAPER,
  label: "Eq. 4",
  source: "remark",
  statement:
    "Accumulating a token's row of G, the gradient at the last block's input, measures that row's size.",
  assumptions: "Each norm comes before its branch, as in the paper's models.",
  kind: "method",
  control: "The signed sum under RMSNorm, where it is not zero, is compared with the magnitudes.",
  qualification:
    "Eq. 4 lacks the absolute values that its text describes. LayerNorm ignores a constant added " +
    "to a row, so with it the signed sum is zero for every token. Tunebook sums magnitudes, unless " +
    '`gradientSum` is "signed".',
  repair: { corrects: "absolute values in the sum", inPaper: "its text speaks of magnitudes" },
  expected: "misprint",
  options: SIZES,

  async run(sizes, lab) {
    const measure = async (
      type: "gpt2" | "llama",
    ): Promise<Record<"wanted" | "found" | "signed", Values>> => {
      using instance = await Instance.create(sizes, lab, type);
      return {
        wanted: magnitudes(await gradientRows(instance)),
        found: (await scoresOf(instance)).gradient,
        signed: (await scoresOf(instance, { gradientSum: "signed" })).gradient,
      };
    };
    const layer = await measure("gpt2"), rms = await measure("llama");
    return {
      instance: `A random GPT-2, for LayerNorm, and a Llama, for RMSNorm, on ${sizes.tokens} tokens`,
      checks: [
        check(
          "claim",
          "The score against Σ|G|, with LayerNorm",
          relativeError(layer.found, layer.wanted),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "claim",
          "The score against Σ|G|, with RMSNorm",
          relativeError(rms.found, rms.wanted),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "claim",
          "The signed sum over Σ|G|, with LayerNorm",
          norm(layer.signed) / norm(layer.wanted),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "printed",
          "The signed sum against Σ|G|, with LayerNorm",
          relativeError(layer.signed, layer.wanted),
          "=",
          0,
          ROUNDING,
        ),
        check(
          "control",
          "The signed sum against Σ|G|, with RMSNorm",
          relativeError(rms.signed, rms.wanted),
          "=",
          0,
          ROUNDING,
        ),
      ],
      charts: [{
        title: "The gradient score in a model with LayerNorm",
        x: { label: "Position" },
        y: { label: "Score" },
        points: range(0, sizes.tokens).flatMap((j) => [
          { series: "Magnitudes", x: j + 1, measured: layer.found[j], predicted: layer.wanted[j] },
          { series: "Signed, as printed", x: j + 1, measured: layer.signed[j], predicted: 0 },
        ]),
      }],
    };
  },
});

export const cheapScoring: Claim = claim({
  id: "tokenseek/cheap-scoring",
  paper: PAPER,
  label: "§3.2.3",
  source: "remark",
  statement:
    "A backward pass through the head and the last block gives the gradient score, so what scoring " +
    "saves does not grow with depth.",
  assumptions: "None.",
  kind: "method",
  control: "Every block is recorded.",
  expected: "holds",
  // More tokens than the head takes at one time, so that its chunks are checked too.
  options: {
    tokens: { ...SIZES.tokens, default: 40 },
    blocks: whole(8, "The most blocks L", { min: 2, max: 64 }),
  },

  async run({ tokens, blocks: deepest }, lab) {
    const found = [];
    for (const blocks of doublings(1, deepest)) {
      await lab.pause();
      using instance = await Instance.create({ tokens, blocks }, lab);
      const { model, batch } = instance, { scores, savedBytes } = await scoreTokens(model, batch, USUAL);
      found.push({
        blocks,
        savedBytes,
        error: relativeError(scores[0].gradient, magnitudes(await gradientRows(instance))),
        recorded: (await scoreTokens(model, batch, { ...USUAL, scoreDepth: blocks })).savedBytes,
      });
    }
    const least = found[0].savedBytes;
    return {
      instance: `Random Llamas of 1 to ${deepest} blocks, on ${tokens} tokens`,
      checks: [
        ...found.map(({ blocks, error }) =>
          check("claim", `The score against a whole backward pass, L = ${blocks}`, error, "=", 0, ROUNDING)
        ),
        ...found.slice(1).flatMap(({ blocks, savedBytes, recorded }) => [
          check("claim", `Bytes saved, L = ${blocks}`, savedBytes, "=", least, 0),
          check("control", `Bytes saved for all blocks, L = ${blocks}`, recorded, "=", least, 0),
        ]),
      ],
      charts: [{
        title: "What scoring saves for its backward pass",
        x: { label: "Blocks L", log: true },
        y: { label: "Bytes", log: true },
        points: found.flatMap(({ blocks: x, savedBytes, recorded }) => [
          { series: "The last block", x, measured: savedBytes, predicted: least },
          { series: "All blocks", x, measured: recorded, control: true },
        ]),
      }],
    };
  },
});
