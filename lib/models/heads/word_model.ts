/** What every task shares that scores words: prompts, answers and their likelihood. */
import type { Example, Message } from "../../data/dataset.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { encode, type Network, type Tokens } from "../network.ts";
import { NetworkModel, type TokenBatch } from "../network_model.ts";
import { range, type Selection, selectRows } from "../rows.ts";
import type { Pass } from "../site.ts";
import { fitPrompt } from "./dialogue.ts";
import { meanPool } from "./losses.ts";
import { continuationIds, joinAnswer, leastContext, markersOf, plainIds, tooLong } from "./sequences.ts";
import type { WordHead } from "./words.ts";
import { plainWriter, templateWriter, type Writer } from "./writers.ts";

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

/** The model's chat template or, where it has none, named roles. */
export function conversationWriter(name: string, { tokenizer }: Network): Promise<Writer> {
  return tokenizer.chat ? templateWriter(name, tokenizer) : Promise.resolve(plainWriter(tokenizer, true));
}

/** What a model goes on from, and the token that ends its answer. */
export interface Opening {
  ids: number[];
  truncated: boolean;
  end?: number;
}

/** A network with the head that predicts words. */
export abstract class WordModel<B extends TokenBatch = TokenBatch> extends NetworkModel<B, WordHead> {
  protected readonly markers: { opening: number[]; closing: number[] } = markersOf(this.network.tokenizer);
  #writer?: Promise<Writer>;

  /** Every word's logit at every token: [tokens, vocabulary]. */
  wordLogits(pass: Pass, tokens: Tokens): Tensor {
    return tf.tidy(() => pass.run(this.head, { hidden: encode(pass, this.network, tokens) }, tokens.rows));
  }

  /** The ids of a text that is to be continued. There is always at least one. */
  promptIds(text: string): number[] {
    const { tokenizer } = this.network, ids = [...this.markers.opening, ...plainIds(tokenizer, text)];
    return ids.length > 0 ? ids : [tokenizer.special.begin ?? tokenizer.special.end ?? 0];
  }

  /** The tokens to generate after. A conversation goes through the chat template. */
  async opening(prompt: string | readonly Message[]): Promise<Opening> {
    if (typeof prompt === "string") return { ids: this.promptIds(prompt), truncated: false };
    const writer = await (this.#writer ??= conversationWriter(this.name, this.network));
    // Nothing was trained at a shorter length, so only the model's positions limit the prompt.
    const limits = { name: this.name, room: this.capacity, capacity: this.capacity };
    return { ...fitPrompt(writer, prompt, limits), end: writer.end };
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
