/** Tasks that a decoder does by the likelihood of words: language modelling, and choosing among answers. */
import type { Example } from "../../data/dataset.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Output } from "../model.ts";
import { encode, type Tokens } from "../network.ts";
import { NetworkModel, type TokenBatch } from "../network_model.ts";
import { range, type Selection, selectRows } from "../rows.ts";
import type { Pass } from "../site.ts";
import { meanPool, optionLogits } from "./losses.ts";
import {
  choicesOf,
  continuationIds,
  joinAnswer,
  leastContext,
  markersOf,
  plainIds,
  tooLong,
} from "./sequences.ts";
import type { WordHead } from "./words.ts";

/** Tokens that are given, and those after them that are predicted. */
export interface Continuation {
  context: number[];
  answer: number[];
  truncated: boolean;
}

/** A batch with the rows that predict a word, and those words. */
export interface AnswerBatch extends TokenBatch {
  predicting: Selection;
  targets: Int32Array;
}

/** A network with the head that predicts words. */
export abstract class WordModel<B extends TokenBatch = TokenBatch> extends NetworkModel<B, WordHead> {
  protected readonly markers: { opening: number[]; closing: number[] } = markersOf(this.network.tokenizer);

  /** Every word's logit at every token: [tokens, vocabulary]. */
  wordLogits(pass: Pass, tokens: Tokens): Tensor {
    return tf.tidy(() => pass.run(this.head, { hidden: encode(pass, this.network, tokens) }, tokens.rows));
  }

  /** The ids of a text that is to be continued. There is always at least one. */
  promptIds(text: string): number[] {
    const { tokenizer } = this.network, ids = [...this.markers.opening, ...plainIds(tokenizer, text)];
    return ids.length > 0 ? ids : [tokenizer.special.begin ?? tokenizer.special.end ?? 0];
  }

  /** A prompt and its answer, with the start of the prompt cut to fit. */
  protected continuation(prompt: string, answerText: string, ending: number[] = []): Continuation {
    const { tokenizer } = this.network,
      [given, rest] = joinAnswer(prompt, answerText),
      ids = this.promptIds(given);
    const words = [...(given ? continuationIds : plainIds)(tokenizer, rest), ...ending];
    const answer = words.length > 0 ? words : [tokenizer.special.end ?? 0],
      kept = this.markers.opening.length;
    const wanted = Math.max(this.room - answer.length, kept + leastContext(this.room));
    const length = Math.min(ids.length, wanted, this.capacity - answer.length);
    if (length < Math.min(ids.length, kept + 1)) throw tooLong(this, answer.length + kept + 1);
    return { context: ids.toSpliced(kept, ids.length - length), answer, truncated: length < ids.length };
  }

  /** Packs each example's continuations. The last token of each predicts nothing, and is left out. */
  protected packAnswers(examples: readonly Example[], groups: Continuation[][]): AnswerBatch {
    const all = groups.flat(), owners = groups.flatMap((group, i) => group.map(() => i));
    const tokens = this.pack(
      all.map(({ context, answer }) => ({ ids: [...context, ...answer.slice(0, -1)] })),
      owners,
    );
    return {
      examples,
      truncated: groups.filter((group) => group.some(({ truncated }) => truncated)).length,
      tokens,
      predicting: selectRows(tokens.rows, (_, end, s) => range(end - all[s].answer.length, end)),
      targets: Int32Array.from(all.flatMap(({ answer }) => answer)),
    };
  }

  /** The mean of −log p over each answer's tokens: [sequences, 1]. */
  protected answerLosses(pass: Pass, hidden: Tensor, { predicting, targets }: AnswerBatch): Tensor {
    const { indices, rows } = predicting;
    return meanPool(pass.run(this.head, { hidden: takeRows(hidden, indices), targets }, rows), rows);
  }
}

/** Causal language modelling: of all of `text` or, where there is a `completion`, of that and the end marker alone. */
export class LanguageModel extends WordModel<AnswerBatch> {
  prepare(examples: readonly Example[]): AnswerBatch {
    const { end } = this.network.tokenizer.special;
    const all = examples.map(({ text = "", completion }) =>
      completion === undefined
        ? this.#passage(text)
        : this.continuation(text, completion, end === undefined ? [] : [end])
    );
    const predictedTokens = all.map(({ answer }) => answer.length);
    return { ...this.packAnswers(examples, all.map((one) => [one])), predictedTokens };
  }

  #passage(text: string): Continuation {
    const ids = this.promptIds(text), length = Math.max(2, this.room);
    if (ids.length < 2) return this.continuation("", text);
    return { context: ids.slice(0, 1), answer: ids.slice(1, length), truncated: ids.length > length };
  }

  score(pass: Pass, hidden: Tensor, batch: AnswerBatch): Output {
    return { losses: tf.reshape(this.answerLosses(pass, hidden, batch), [-1]) };
  }
}

/** A batch with every choice of each question, or, with no `counts`, the right one alone. */
export interface ChoiceBatch extends AnswerBatch {
  counts?: number[];
}

/** Multiple choice. A choice's logit is its mean log-probability, and the loss is that of the right answer alone. */
export class AnswerChooser extends WordModel<ChoiceBatch> {
  prepare(examples: readonly Example[], { lossOnly = false } = {}): ChoiceBatch {
    const groups = examples.map((example) => {
      const question = [example.text, example.pair].filter(Boolean).join("\n"), choices = choicesOf(example);
      return (lossOnly ? [choices[example.label ?? 0]] : choices).map((choice) =>
        this.continuation(question, choice)
      );
    });
    return {
      ...this.packAnswers(examples, groups),
      counts: lossOnly ? undefined : groups.map(({ length }) => length),
    };
  }

  score(pass: Pass, hidden: Tensor, batch: ChoiceBatch): Output {
    const { counts, examples } = batch, losses = this.answerLosses(pass, hidden, batch);
    if (!counts) return { losses: tf.reshape(losses, [-1]) };
    let next = 0;
    const right = Int32Array.from(counts, (count, i) => (next += count) - count + (examples[i].label ?? 0));
    return {
      losses: tf.reshape(takeRows(losses, right), [-1]),
      logits: optionLogits(tf.neg(losses), counts),
    };
  }
}
