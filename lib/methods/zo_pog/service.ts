/** All that a black-box method knows of a model: a service that takes prompts and answers with losses. */
import { TunebookError } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import type { Example } from "../../data/dataset.ts";

/** What goes before an example's text. It is plain JSON. */
export interface Prompt {
  /** Token ids. With none, the example is read in the service's own template: the manual prompt. */
  tokens: number[];
  /** A vector to add to each token's embedding: [tokens, width]. Only a service with `offsets` is sent any. */
  offsets?: number[][];
}

/** One call of a service, and one unit of the budget. */
export interface PromptQuery<Item = Example> {
  /** One batch. */
  examples: readonly Item[];
  /** A prompt for each example. Examples that share a prompt have the same object. */
  prompts: readonly Prompt[];
}

/** A model that can only be asked for losses. `Item` is whatever it takes as an example. */
export interface PromptService<Item = Example> {
  /** Each example's loss under its prompt; lower is better. `signal` aborts when the answer is no longer wanted. */
  losses(
    query: PromptQuery<Item>,
    signal: AbortSignal,
  ): Promise<readonly number[] | Float32Array | Float64Array | number>;
  /** The ids of the tokens that a prompt may hold, the most promising first. */
  vocabulary: readonly number[];
  /** Says that it takes `offsets`, and gives the width and the standard deviation of its token embeddings. */
  offsets?: { width: number; deviation: number };
  /** A vector for each of these tokens. A service without `offsets` may take them from any other model. */
  embed?(tokens: readonly number[]): Promise<readonly ArrayLike<number>[]>;
  /** Says that it takes one prompt for a whole batch. It may then answer with one number. */
  wholeBatch?: boolean;
}

/** What a service says of itself. */
export type Description = Omit<PromptService<unknown>, "losses">;

const positive = (value: unknown): boolean => Number.isFinite(value) && (value as number) > 0;

/** Whether this is a list of token ids. */
export function areTokens(list: unknown): list is number[] {
  return Array.isArray(list) && list.every((id) => Number.isSafeInteger(id) && id >= 0);
}

/** Whether a prompt has no offsets, or a finite one of this width for each token. */
export function offsetsFit({ tokens, offsets }: Prompt, width: number | undefined): boolean {
  const fits = (row: unknown): boolean =>
    Array.isArray(row) && row.length === width && row.every(Number.isFinite);
  return offsets === undefined ||
    Array.isArray(offsets) && offsets.length === tokens.length && offsets.every(fits);
}

/** Refuses a service that is not one, before any query is paid for. */
export function checkService<Item>(service: PromptService<Item>): void {
  const refuse = (fix: string): never => {
    throw new TunebookError(`Cannot use the service: ${fix}`);
  };
  if (typeof service?.losses !== "function") refuse('give it a function "losses" that answers a query');
  const { vocabulary, offsets } = service;
  if (!areTokens(vocabulary) || vocabulary.length < 2 || new Set(vocabulary).size < vocabulary.length) {
    refuse('give it a "vocabulary" of two or more different token ids');
  }
  if (offsets === undefined) return;
  checkKeys('field of "offsets"', offsets ?? {}, ["width", "deviation"]);
  if (!Number.isSafeInteger(offsets?.width) || !positive(offsets.width) || !positive(offsets.deviation)) {
    refuse('give "offsets" the whole "width" and the "deviation" of its embeddings, both above 0');
  }
}
