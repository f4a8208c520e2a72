/** Figures 2, 4 and S1 to S4: one text's scores, and the tokens that they choose. */
import type { Example } from "../../../lib/data/dataset.ts";
import { choose, ranking } from "../../../lib/methods/tokenseek/choice.ts";
import type { ScoreOptions } from "../../../lib/methods/tokenseek/options.ts";
import { combineScores, scoreTokens, type TokenScores } from "../../../lib/methods/tokenseek/scores.ts";
import type { Model } from "../../../lib/models/model.ts";
import type { NetworkModel } from "../../../lib/models/network_model.ts";

/** A text's tokens with their scores. */
export interface ScoredText extends TokenScores {
  tokens: string[];
}

/** Scores one example as training does. */
export async function scoreText(model: Model, example: Example, scoreDepth = 1): Promise<ScoredText> {
  const text = model as NetworkModel, batch = text.prepare([example]);
  const { scores } = await scoreTokens(model, batch, {
    gradientWeight: 1,
    gradientSum: "magnitudes",
    scoreDepth,
  });
  return { ...scores[0], tokens: Array.from(batch.tokens.ids, (id) => text.network.tokenizer.decode([id])) };
}

/** Rows for `highlightTokens`: Eq. 5 for each token, and whether it is among the best `share`. */
export function marked(
  scored: ScoredText,
  share: number,
  weights: Pick<ScoreOptions, "contextWeight" | "gradientWeight">,
): { token: string; score: number; kept: boolean }[] {
  const scores = combineScores(scored, weights), kept = new Set(choose(ranking(scores), share));
  return scored.tokens.map((token, at) => ({ token, score: scores[at], kept: kept.has(at) }));
}

/** For each query and earlier key: 1 if the pair is only computed, 2 if the query gets a gradient, 3 if both do. */
export function gradientPaths(kept: readonly boolean[]): number[][] {
  return kept.map((query, i) => kept.map((key, j) => j > i ? 0 : !query ? 1 : key ? 3 : 2));
}
