/** Builds token sequences from prompts and answers. What is cut to fit is always context, never an answer or a slot. */
import { TunebookError } from "../../base/errors.ts";
import type { Example } from "../../data/dataset.ts";
import type { Tokenizer } from "../checkpoint.ts";

/** A model, as far as fitting a sequence to it goes. */
interface Limits {
  name: string;
  capacity: number;
}

/** The options of a question. */
export function choicesOf({ choices }: Example): string[] {
  if (choices?.length) return choices;
  throw new TunebookError(`Cannot choose for an example with no options: give it "choices"`);
}

/** The ids of a text, with no markers. */
export function plainIds(tokenizer: Tokenizer, text: string): number[] {
  return tokenizer.encode(text, { special: false }).ids;
}

/** The markers that the tokenizer puts before and after a text. */
export function markersOf(tokenizer: Tokenizer): { opening: number[]; closing: number[] } {
  const marked = tokenizer.encode("a").ids, bare = plainIds(tokenizer, "a"), at = marked.indexOf(bare[0]);
  return { opening: marked.slice(0, Math.max(0, at)), closing: at < 0 ? [] : marked.slice(at + bare.length) };
}

/** The ids of `text` where it goes on from other text. Some tokenizers add a space to a text that stands alone. */
export function continuationIds(tokenizer: Tokenizer, text: string): number[] {
  const anchor = /^\s/.test(text) ? "a" : "\n";
  const before = plainIds(tokenizer, anchor), both = plainIds(tokenizer, anchor + text);
  return before.every((id, i) => id === both[i]) ? both.slice(before.length) : plainIds(tokenizer, text);
}

/** Puts the space between a prompt and its answer on the answer, as tokenizers do, adding one if there is no gap. */
export function joinAnswer(prompt: string, answer: string): [prompt: string, answer: string] {
  const trimmed = prompt.endsWith(" ") ? prompt.slice(0, -1) : prompt;
  const spaced = trimmed !== prompt || /\S/.test(prompt.slice(-1)) && /^\S/.test(answer);
  return [trimmed, spaced ? ` ${answer}` : answer];
}

/** The error for an answer, or a template, that alone is more than the model takes. */
export function tooLong({ name, capacity }: Limits, tokens: number): TunebookError {
  return new TunebookError(
    `Cannot fit an answer and its prompt, of at least ${tokens} tokens, into the ${capacity} that "${name}" takes: ` +
      "shorten the answer or the template",
  );
}

/** What is kept of the context when the answer alone fills the room: the sequence then runs over. */
export function leastContext(room: number): number {
  return Math.ceil(room / 4);
}

/** The start of a text, in whole characters. */
function cutEnd(text: string, length: number): string {
  return text.slice(0, length).replace(/[\ud800-\udbff]$/, "");
}

/** The start and the end of a text, where an instruction or a question stands. */
export function cutMiddle(text: string, length: number): string {
  if (text.length <= length) return text;
  const tail = text.slice(text.length - (length >> 1)).replace(/^[\udc00-\udfff]/, "");
  return `${cutEnd(text, length - (length >> 1))} ${tail}`;
}

/** Cuts `texts`, the longest first, until what `build` makes of them has at most `room` ids. */
export function shorten<Built extends { ids: number[] }>(
  texts: readonly string[],
  build: (texts: string[]) => Built,
  model: Limits,
  room: number,
  cut: (text: string, length: number) => string = cutEnd,
): { fitted: Built; truncated: boolean } {
  const cutTo = (length: number): Built => build(texts.map((text) => cut(text, length)));
  let tooMany = Math.max(...texts.map(({ length }) => length));
  const whole = cutTo(tooMany);
  if (whole.ids.length <= room) return { fitted: whole, truncated: false };

  let fits = 0, fitted = cutTo(0);
  const fixed = fitted.ids.length,
    limit = Math.min(model.capacity, fixed < room ? room : fixed + leastContext(room));
  if (fixed > limit) throw tooLong(model, fixed);
  if (whole.ids.length <= limit) return { fitted: whole, truncated: false };
  while (tooMany - fits > 1) {
    // Growing from below keeps the trials short when a text is far too long.
    const length = Math.min((fits + tooMany) >> 1, 2 * fits + 8 * room), trial = cutTo(length);
    if (trial.ids.length <= limit) [fits, fitted] = [length, trial];
    else tooMany = length;
  }
  return { fitted, truncated: true };
}
