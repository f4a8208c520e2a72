/** Tasks that a decoder does by the likelihood of words: language modelling, and choosing among answers. */
import { sum } from "../../base/statistics.ts";
import type { Example, Message } from "../../data/dataset.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Output, Task } from "../model.ts";
import type { Network } from "../network.ts";
import { range, selectRows } from "../rows.ts";
import type { Pass } from "../site.ts";
import { fitConversation, fitPrompt, type Room, turnsOf } from "./dialogue.ts";
import {
  type AnswerBatch,
  type Continuation,
  conversationWriter,
  type Opening,
  WordModel,
} from "./word_model.ts";
import { optionLogits } from "./losses.ts";
import { choicesOf, leastContext } from "./sequences.ts";
import type { WordHead } from "./words.ts";
import { plainWriter, type Transcript, type Writer } from "./writers.ts";

export { type AnswerBatch, WordModel };

type Fitted = Transcript & { truncated: boolean };

/** How a task's examples are written. */
interface Style extends Pick<Task, "format" | "system"> {
  /** Present if they are prompts or conversations, and the task has a `format`. */
  writer?: Writer;
  /** Whether the task's texts are prompts. */
  prompted?: boolean;
}

function asTranscript({ context, answer, truncated }: Continuation): Fitted {
  return {
    ids: [...context, ...answer],
    spans: [[context.length, context.length + answer.length]],
    truncated,
  };
}

/** Causal language modelling: of all of `text` or, where there are answers, of those and their end tokens alone. */
export class LanguageModel extends WordModel<AnswerBatch> {
  /** Running a template costs more than a small model's step. */
  readonly #written = new WeakMap<Example, Fitted & { capacity: number }>();

  constructor(name: string, network: Network, head: WordHead, maxTokens: number, readonly style: Style = {}) {
    super(name, network, head, maxTokens);
  }

  get #limits(): Room {
    return { name: this.name, room: this.room, capacity: this.capacity };
  }

  prepare(examples: readonly Example[]): AnswerBatch {
    const all = examples.map((example) => this.#fit(example));
    // The last token of each predicts nothing, and is left out.
    const tokens = this.pack(all.map(({ ids }) => ({ ids: ids.slice(0, -1) })));
    return {
      examples,
      truncated: all.filter(({ truncated }) => truncated).length,
      tokens,
      predicting: selectRows(
        tokens.rows,
        (_, end, s) =>
          all[s].spans.flatMap(([from, to]) => range(from, to).map((at) => end - all[s].ids.length + at)),
      ),
      targets: Int32Array.from(
        all.flatMap(({ ids, spans }) => spans.flatMap(([from, to]) => ids.slice(from, to))),
      ),
      predictedTokens: all.map(({ spans }) => sum(spans, ([from, to]) => to - from)),
    };
  }

  #fit(example: Example): Fitted {
    const { text = "", completion, messages, unfinished } = example, { writer, format } = this.style;
    const ending = [this.network.tokenizer.special.end ?? []].flat(), { capacity } = this;
    if (completion === undefined && !messages) {
      return asTranscript(this.#passage(text, format && !unfinished ? ending : []));
    }
    if (!writer) return asTranscript(this.continuation(text, completion ?? "", ending));
    if (this.#written.get(example)?.capacity !== capacity) {
      this.#written.set(example, { ...fitConversation(writer, turnsOf(example), this.#limits), capacity });
    }
    return this.#written.get(example)!;
  }

  #passage(text: string, ending: number[]): Continuation {
    const own = this.promptIds(text), length = Math.max(2, this.room);
    const ids = own.at(-1) === ending[0] || own.length > length ? own : [...own, ...ending];
    if (ids.length < 2) return this.continuation("", text);
    const truncated = own.length > length;
    return { context: ids.slice(0, 1), answer: ids.slice(1, truncated ? length : undefined), truncated };
  }

  override async opening(prompt: string | readonly Message[]): Promise<Opening> {
    const { writer, system, prompted } = this.style;
    if (writer) {
      const turns = typeof prompt === "string" ? turnsOf({ text: prompt }) : prompt;
      const usual = system && turns[0].role !== "system" ? [{ role: "system", content: system }] : [];
      return { ...fitPrompt(writer, [...usual, ...turns], this.#limits), end: writer.end };
    }
    const opening = await super.opening(prompt), { ids } = opening;
    if (!prompted || typeof prompt !== "string" || ids.length <= this.capacity) return opening;
    // A task with no format was trained on the ends of its long prompts.
    const kept = this.room - leastContext(this.room);
    return { ids: ids.toSpliced(this.markers.opening.length, ids.length - kept), truncated: true };
  }

  score(pass: Pass, hidden: Tensor, batch: AnswerBatch): Output {
    return { losses: tf.reshape(this.answerLosses(pass, hidden, batch), [-1]) };
  }
}

/** Makes the model that writes a task's examples as its `format` says. */
export async function languageModel(
  name: string,
  network: Network,
  head: WordHead,
  maxTokens: number,
  { format, system, columns }: Task,
): Promise<LanguageModel> {
  const { tokenizer } = network;
  // Prompts that came from a column of texts stay bare without a template. Turns need their roles.
  const named = !columns?.text || columns.messages !== undefined;
  const writer = format === "chat" && tokenizer.chat
    ? await conversationWriter(name, network)
    : format === "chat" || format === "plain"
    ? plainWriter(tokenizer, named)
    : undefined;
  const style = { format, system, writer, prompted: columns?.completion !== undefined };
  return new LanguageModel(name, network, head, maxTokens, style);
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
