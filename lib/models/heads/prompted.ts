/** Classification by the word that fills a prompt's slot, as in "Fine-Tuning Language Models with Just Forward Passes". */
import { TunebookError } from "../../base/errors.ts";
import type { Dataset, Example } from "../../data/dataset.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Output } from "../model.ts";
import type { Network } from "../network.ts";
import { selectRows } from "../rows.ts";
import type { Pass } from "../site.ts";
import { type AnswerBatch, WordModel } from "./word_model.ts";
import { continuationIds, plainIds, shorten } from "./sequences.ts";
import type { WordHead } from "./words.ts";

type Prompt = NonNullable<Dataset["prompt"]>;

/** The template on each side of its slot, and each class's word as ids. A space before the slot goes with the word. */
function parse(
  { tokenizer }: Network,
  { template, words }: Prompt,
): { sides: string[]; answers: number[][] } {
  const [before, after = ""] = template.split("{mask}"), space = before.endsWith(" ") ? " " : "";
  return {
    sides: [before.slice(0, before.length - space.length), after],
    answers: words.map((word) => (before ? continuationIds : plainIds)(tokenizer, space + word)),
  };
}

/** Why this network cannot classify with this prompt, if it cannot. */
export function promptFault(network: Network, prompt: Prompt): string | undefined {
  const { sides, answers } = parse(network, prompt),
    quote = (i: number): string => JSON.stringify(prompt.words[i]);
  if (prompt.template.split("{mask}").length !== 2) return "the template needs exactly one {mask}";
  const spelled = answers.map(String), twin = spelled.findIndex((ids, i) => !ids || spelled.indexOf(ids) < i);
  if (twin >= 0) return `the label word ${quote(twin)} has no tokens of its own, so choose another`;
  if (network.kind === "decoder") {
    return /\{(text|pair)\}/.test(sides[1])
      ? "a decoder reads nothing after {mask}, so put that last"
      : undefined;
  }
  if (network.tokenizer.special.mask === undefined) return "its tokenizer has no mask token";
  const long = answers.findIndex(({ length }) => length > 1);
  if (long >= 0) {
    return `the label word ${quote(long)} is ${answers[long].length} tokens, so choose a word of one`;
  }
}

/**
 * Cross-entropy over the label words' logits at the slot. If a decoder's label words have several tokens, each is
 * scored by its mean log-probability; for single tokens that is the same thing.
 */
export class PromptClassifier extends WordModel<AnswerBatch> {
  readonly #sides: string[];
  readonly #answers: number[][];
  /** The label words, if each is one token. */
  readonly #words?: Int32Array;

  constructor(name: string, network: Network, head: WordHead, maxTokens: number, prompt: Prompt) {
    super(name, network, head, maxTokens);
    const fault = promptFault(network, prompt);
    if (fault) throw new TunebookError(`Cannot prompt "${name}": ${fault}`);
    ({ sides: this.#sides, answers: this.#answers } = parse(network, prompt));
    if (this.#answers.every(({ length }) => length === 1)) {
      this.#words = Int32Array.from(this.#answers.flat());
    }
  }

  /** The prompt's ids, and how many of them follow the row that predicts the word. */
  #fill([text, pair]: string[]): { ids: number[]; after: number } {
    const { tokenizer, kind } = this.network;
    const [before, after] = this.#sides
      .map((side) => side.replace(/\{(text|pair)\}/g, (_, slot) => slot === "text" ? text : pair));
    if (kind === "decoder") return { ids: this.promptIds(before), after: 0 };
    const { opening, closing } = this.markers, rest = [...continuationIds(tokenizer, after), ...closing];
    return {
      ids: [...opening, ...plainIds(tokenizer, before), tokenizer.special.mask!, ...rest],
      after: rest.length,
    };
  }

  prepare(examples: readonly Example[]): AnswerBatch {
    const spare = Math.max(...this.#answers.map(({ length }) => length)) - 1;
    const limits = { name: this.name, capacity: this.capacity - spare };
    const prompts = examples.map(({ text = "", pair = "" }) =>
      shorten([text, pair], (texts) => this.#fill(texts), limits, this.room - spare)
    );
    if (!this.#words) {
      return this.packAnswers(
        examples,
        prompts.map(({ fitted, truncated }) =>
          this.#answers.map((answer) => ({ context: fitted.ids, answer, truncated }))
        ),
      );
    }
    const tokens = this.pack(prompts.map(({ fitted }) => fitted));
    return {
      examples,
      truncated: prompts.filter(({ truncated }) => truncated).length,
      tokens,
      predicting: selectRows(tokens.rows, (_, end, s) => [end - 1 - prompts[s].fitted.after]),
      targets: Int32Array.from(examples, ({ label }) => this.#words![label ?? 0]),
    };
  }

  score(pass: Pass, hidden: Tensor, batch: AnswerBatch): Output {
    const { examples, predicting: { indices, rows } } = batch;
    const logits = this.#words
      ? pass.run(this.head, { hidden: takeRows(hidden, indices), words: this.#words }, rows)
      : tf.reshape(tf.neg(this.answerLosses(pass, hidden, batch)), [examples.length, -1]);
    return this.targets.score(logits, examples);
  }
}
