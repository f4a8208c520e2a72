/** From a ranking of each sequence's tokens to the set S. */
import type { AnswerBatch } from "../../models/heads/language.ts";
import { PooledHead } from "../../models/heads/pooled.ts";
import type { Model } from "../../models/model.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { range } from "../../models/rows.ts";

/** k = ⌈ρn⌉, and at least 1. The margin keeps 0.07 · 100 from rounding up to 8. */
export function chosenCount(share: number, tokens: number): number {
  return Math.max(1, Math.ceil(share * tokens - 1e-9));
}

/** The length of each sequence. */
export function lengthsOf({ tokens: { rows: { offsets } } }: TokenBatch): number[] {
  return range(0, offsets.length - 1).map((s) => offsets[s + 1] - offsets[s]);
}

/** Positions from the best score to the worst. Of equals, the earlier comes first. */
export function ranking(scores: ArrayLike<number>): number[] {
  return range(0, scores.length).sort((a, b) => scores[b] - scores[a] || a - b);
}

/** Table S11's wrong ranking: the better half of the k tokens stay, and the rest come from 40% of the way down. */
export function misranked(order: readonly number[], share: number): number[] {
  const count = chosenCount(share, order.length), best = Math.ceil(count / 2);
  const from = Math.min(Math.max(best, Math.round(0.4 * order.length)), order.length - (count - best));
  return [...order.slice(0, best), ...order.slice(from), ...order.slice(best, from)];
}

/**
 * For each sequence, the positions of which S must hold one, or there would be no gradient: that which a classifier
 * reads its answer from or, with `keepAnswer`, those that predict a word. A mean over the tokens has none.
 */
export function anchorsOf(model: Model, batch: TokenBatch, keepAnswer: boolean): number[][] {
  const { predicting } = batch as Partial<AnswerBatch>, head = model.roots.at(-1);
  return lengthsOf(batch).map((length, s) => {
    if (head instanceof PooledHead) return { mean: [], first: [0], last: [length - 1] }[head.pooling];
    if (!predicting) return [];
    const { indices, rows: { offsets } } = predicting;
    const answer = range(offsets[s], offsets[s + 1]).map((i) => batch.tokens.rows.positions[indices[i]]);
    if (!batch.predictedTokens) return answer.slice(0, 1);
    return keepAnswer ? answer : [];
  });
}

/** The first k of `order`, with the best of `anchors` among them, in the order of the text. */
export function choose(order: readonly number[], share: number, anchors: readonly number[] = []): number[] {
  const allowed = new Set(anchors), anchor = order.find((at) => allowed.has(at));
  const ranked = anchor === undefined ? order : [anchor, ...order.filter((at) => at !== anchor)];
  return ranked.slice(0, chosenCount(share, order.length)).sort((a, b) => a - b);
}
