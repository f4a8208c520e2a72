/**
 * "TokenSeek: Memory Efficient Fine Tuning via Instance-Aware Token Ditching". Each example's tokens are scored
 * once, before training (scores.ts), and every step backpropagates through the best of them only (ditching.ts).
 */
import { createHash } from "node:crypto";
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import type { AnswerBatch, ChoiceBatch } from "../../models/heads/language.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { range, sequenceOwners } from "../../models/rows.ts";
import { backpropagate } from "../core/backprop.ts";
import { type Estimate, type Estimator, make, type Part, part, type Step } from "../core/parts.ts";
import type { State } from "../core/state.ts";
import { anchorsOf, choose, lengthsOf, misranked, ranking } from "./choice.ts";
import { ditching } from "./ditching.ts";
import { SHARE_OPTIONS, type ShareOptions, TOKENSEEK_OPTIONS, type TokenSeekOptions } from "./options.ts";
import { blocksOf, combineScores, scoreTokens } from "./scores.ts";
import { Split } from "./split.ts";

/** A batch is scored in this many parts, since the last block then saves the activations of every token. */
export const SCORING_PARTS = 4;

/** What a run keeps, under "tokenseek" in its state's values. */
export interface SeekState {
  /** By a digest of the example: the positions S of each of its sequences, as in "0,4,9;0,3". */
  positions: Record<string, string>;
  /** How often a sequence had no predicted word in S, and so gave no gradient. */
  unlabelled: number;
}

function seekState({ values }: State): SeekState {
  return (values.tokenseek ??= { positions: {}, unlabelled: 0 }) as SeekState;
}

function digest({ text, pair, choices, completion, label, values }: Example): string {
  const hash = createHash("sha256").update(JSON.stringify([text, pair, choices, completion, label]));
  if (values) hash.update(new Uint8Array(Float32Array.from(values).buffer));
  return hash.digest("hex").slice(0, 16);
}

/** Scores the examples of the step's batch that have no positions yet. That counts as one pass each way. */
async function seek({ objective, state }: Step, options: TokenSeekOptions): Promise<void> {
  const { model, batch, counts } = objective, { positions } = seekState(state);
  const { tokenShare, keepAnswer } = options;
  const fresh = [...new Map(batch.examples.map((example) => [digest(example), example]))]
    .filter(([key]) => !(key in positions));
  const size = Math.ceil(batch.examples.length / SCORING_PARTS), lossOnly = !(batch as ChoiceBatch).counts;
  for (let start = 0; start < fresh.length; start += size) {
    const some = fresh.slice(start, start + size);
    const part = model.prepare(some.map(([, example]) => example), { lossOnly }) as TokenBatch;
    const { scores } = await scoreTokens(model, part, options), anchors = anchorsOf(model, part, keepAnswer);
    const sets = scores.map((both, s) => {
      const order = ranking(combineScores(both, options));
      return choose(
        options.tokenChoice === "best" ? order : misranked(order, tokenShare),
        tokenShare,
        anchors[s],
      );
    });
    const owners = sequenceOwners(part.tokens.rows);
    some.forEach(([key], i) => positions[key] = sets.filter((_, s) => owners[s] === i).join(";"));
  }
  if (fresh.length === 0) return;
  counts.forwardPasses++;
  if (options.gradientWeight > 0) counts.backwardPasses++;
}

function needsScores({ tokenChoice, tokenShare }: TokenSeekOptions): boolean {
  return tokenShare < 1 && (tokenChoice === "best" || tokenChoice === "misranked");
}

/** The positions S of each sequence of the step's batch. An example that was never scored is scored now. */
export async function chosenPositions(step: Step, options: TokenSeekOptions): Promise<number[][]> {
  const { model } = step.objective, batch = step.objective.batch as TokenBatch;
  blocksOf(model);
  if (needsScores(options)) {
    await seek(step, options);
    const { positions } = seekState(step.state);
    return batch.examples.flatMap((example) => positions[digest(example)].split(";"))
      .map((set) => set.split(",").map(Number));
  }
  const anchors = anchorsOf(model, batch, options.keepAnswer), random = new Random(step.seed, "tokens");
  return lengthsOf(batch).map((length, s) => {
    const order = options.tokenChoice === "random" ? random.shuffled(range(0, length)) : range(0, length);
    return choose(order, options.tokenShare, anchors[s]);
  });
}

/** Backpropagation through the given positions of each sequence. The loss it reports is that of all tokens. */
export async function backpropagateThrough(
  step: Step,
  positions: readonly (readonly number[])[],
  options: Omit<ShareOptions, "tokenShare" | "keepAnswer">,
): Promise<Estimate> {
  const batch = step.objective.batch as TokenBatch & Partial<AnswerBatch>;
  const split = Split.at(batch.tokens.rows, positions), { predicting } = batch;
  const estimate = await backpropagate(step, options.clip, ditching(batch, split, options));
  if (predicting) {
    const { indices, rows: { offsets } } = predicting;
    seekState(step.state).unlabelled += positions.filter((_, s) =>
      !indices.subarray(offsets[s], offsets[s + 1]).some(split.isChosen)
    ).length;
  }
  return estimate;
}

/** TokenSeek's gradient. */
export const tokenseek: Part<Estimator, TokenSeekOptions> = part(TOKENSEEK_OPTIONS, (options): Estimator => {
  const estimate: Estimator = async (step) =>
    backpropagateThrough(step, await chosenPositions(step, options), options);
  if (!needsScores(options)) return estimate;
  if (options.contextWeight === 0 && options.gradientWeight === 0) {
    throw new TunebookError(
      `Cannot score tokens with "contextWeight" and "gradientWeight" both 0: raise one, or change "tokenChoice"`,
    );
  }
  return Object.assign(estimate, {
    prePass: async (step: Step) => void await chosenPositions(step, options),
  });
});

/** TokenTune, the baseline: the same backward pass through tokens drawn afresh in each step. */
export const tokentune: Part<Estimator, ShareOptions> = part(
  SHARE_OPTIONS,
  (options) => make(tokenseek, { ...options, tokenChoice: "random" }),
);
