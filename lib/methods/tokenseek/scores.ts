/** Token seeking (§3.2.1): one forward pass, and a backward pass through the head and the last block. */
import { TunebookError } from "../../base/errors.ts";
import { owned } from "../../gpu/memory.ts";
import { TakeRows } from "../../gpu/ops/rows.ts";
import { Tape, untaped, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Block } from "../../models/blocks.ts";
import { WordHead, type WordQuery } from "../../models/heads/words.ts";
import type { Attention, AttentionInput } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { range, rowPerExample, type Rows } from "../../models/rows.ts";
import { Pass, type Site } from "../../models/site.ts";
import { finite } from "../core/objective.ts";
import type { ScoreOptions } from "./options.ts";

/** The rows whose logits exist at one time while scoring. */
export const HEAD_ROWS = 32;

/** I₁ is floored here before its logarithm. */
const LEAST_ATTENTION = 1e-30;

/** The scores of one sequence's tokens. */
export interface TokenScores {
  /** I₁ (Eq. 3): the attention that each token receives in the last block, averaged over heads. */
  context: Float32Array;
  /** I₂ (Eq. 4). All zero if its weight is, since no backward pass is then made. */
  gradient: Float32Array;
}

/** A model's transformer blocks, of which it must have one. */
export function blocksOf(model: Model): Block[] {
  const blocks = model.roots.filter((site) => site instanceof Block);
  if (blocks.length > 0) return blocks;
  throw new TunebookError(
    `Cannot choose among the tokens of "${model.name}": it has no transformer blocks; use backpropagation`,
  );
}

/** The value of `compute` and its gradient at `x` for a cotangent of ones, apart from any tape that is recording. */
function pullBack(x: Tensor, compute: () => Tensor): { value: Tensor; gradient: Tensor } {
  using tape = new Tape();
  let kept: Tensor | undefined;
  tape.watch(x, (gradient) => void (kept = tf.keep(gradient.clone())));
  const value = tape.record(compute);
  return untaped(() => {
    tape.backward(value, tf.fill(value.shape, 1));
    using _ = owned(kept);
    return { value, gradient: kept!.clone() };
  });
}

/** Σᵢ Aᵢⱼ is the gradient of Σ A·V for V, so the fused kernel gives it and the n × n map is never formed. */
function attentionReceived(site: Attention, input: AttentionInput, rows: Rows): Tensor {
  const { gradient } = pullBack(input.v, () => site.forward(new Pass(), input, rows));
  return tf.div(tf.sum(gradient, 1), site.shape.heads * site.shape.headSize);
}

/** A word's loss depends on its own row alone, so its gradient is found at once, a few rows at a time. */
function lossesInChunks(head: WordHead, { hidden, targets }: WordQuery): Tensor {
  const parts = range(0, Math.ceil(targets!.length / HEAD_ROWS)).map((c) =>
    tf.tidy(() => {
      const rows = Int32Array.from(range(c * HEAD_ROWS, Math.min(targets!.length, (c + 1) * HEAD_ROWS)));
      const some = { hidden: TakeRows({ x: hidden }, { rows }), targets: rows.map((row) => targets![row]) };
      return pullBack(some.hidden, () => new Pass().run(head, some, rowPerExample(rows.length)));
    })
  );
  return withGradient({ hidden }, () => tf.concat(parts.map(({ value }) => value)), () => ({
    save: { slopes: tf.concat(parts.map(({ gradient }) => gradient)) },
    backward: (dy, { slopes }) => ({ hidden: tf.mul(slopes, dy) }),
  }));
}

/** Both scores for each sequence of a batch, with the model as it is. `savedBytes` is what the tape held for them. */
export async function scoreTokens(
  model: Model,
  batch: TokenBatch,
  { gradientWeight, gradientSum, scoreDepth }: Omit<ScoreOptions, "contextWeight">,
): Promise<{ scores: TokenScores[]; savedBytes: number }> {
  const blocks = blocksOf(model), last = blocks.at(-1)!.layers.attention, { offsets } = batch.tokens.rows;
  if (scoreDepth > blocks.length) {
    throw new TunebookError(
      `Cannot set "scoreDepth" to ${scoreDepth}: expected at most ${blocks.length}, the blocks of "${model.name}"`,
    );
  }
  const found: Record<string, Tensor> = {};
  using _ = owned(found);
  using tape = new Tape();
  const receive = (gradient: Tensor): void =>
    void (found.gradient = tf.keep(tf.sum(gradientSum === "signed" ? gradient : tf.abs(gradient), 1)));
  const pass = new Pass({
    hook(given, input, rows, pass): Tensor {
      const site = given as Site;
      // The tape records only what depends on a watched tensor, so the blocks below save nothing.
      if (site === blocks.at(-scoreDepth) && gradientWeight > 0) tape.watch(input as Tensor, receive);
      if (site === last) {
        found.context = tf.keep(
          untaped(() => tf.tidy(() => attentionReceived(last, input as AttentionInput, rows))),
        );
      }
      const chunked = site instanceof WordHead && (input as WordQuery).targets && gradientWeight > 0;
      return chunked ? lossesInChunks(site, input as WordQuery) : site.forward(pass, input, rows);
    },
  });
  const losses = found.losses = tape.record(() => model.forward(pass, batch).losses);
  if (gradientWeight > 0) tf.tidy(() => tape.backward(losses, tf.fill(losses.shape, 1)));
  finite(await losses.data<"float32">());
  const context = await found.context.data<"float32">();
  const gradient = await found.gradient?.data<"float32">() ?? new Float32Array(context.length);
  const scores = range(0, offsets.length - 1).map((s) => ({
    context: context.slice(offsets[s], offsets[s + 1]),
    gradient: gradient.slice(offsets[s], offsets[s + 1]),
  }));
  return { scores, savedBytes: tape.savedBytes() };
}

/** Eq. 5: α·log I₁ + β·(I₂ scaled to [0, 1]). A constant I₂ counts as 0. */
export function combineScores(
  { context, gradient }: TokenScores,
  { contextWeight, gradientWeight }: Pick<ScoreOptions, "contextWeight" | "gradientWeight">,
): number[] {
  const least = gradient.reduce((a, b) => Math.min(a, b)),
    span = gradient.reduce((a, b) => Math.max(a, b)) - least;
  return Array.from(context, (received, j) =>
    contextWeight * Math.log(Math.max(received, LEAST_ATTENTION)) +
    (span > 0 ? gradientWeight * (gradient[j] - least) / span : 0));
}
