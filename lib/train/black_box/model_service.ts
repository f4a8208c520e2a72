/** A model of this library as a service: to try a search before paying for one, and to compare methods. */
import { TunebookError } from "../../base/errors.ts";
import type { Dataset } from "../../data/dataset.ts";
import { textModel } from "../../methods/baselines/prompt.ts";
import { scoreBatch, type Scored } from "../../methods/core/objective.ts";
import { describeModel, promptPass, wordsOf } from "../../methods/zo_pog/local.ts";
import { areTokens, offsetsFit, type PromptQuery, type PromptService } from "../../methods/zo_pog/service.ts";
import { loadModel, type ModelOptions } from "../../models/load.ts";
import type { Batch, ModelSource } from "../../models/model.ts";

/** A service that holds a model's weights until it is disposed. */
export interface ModelService extends PromptService, Disposable {
  /** Like `losses`, with each example's logits too. */
  scores(query: PromptQuery): Promise<{ loss: number; logits?: number[] }[]>;
  /** A text's token ids, with no markers. */
  encode(text: string): number[];
  /** The text of some token ids. */
  decode(tokens: readonly number[]): string;
}

/** A query may have come over a network, so nothing in it is taken on trust. */
function checkQuery(query: PromptQuery, [size, width]: readonly number[]): void {
  const refuse = (fix: string): never => {
    throw new TunebookError(`Cannot answer the query: ${fix}`);
  };
  const { examples, prompts } = query ?? {};
  if (!Array.isArray(examples) || examples.length === 0) refuse('give it one or more "examples"');
  if (!Array.isArray(prompts) || prompts.length !== examples.length) refuse("give each example a prompt");
  for (const prompt of new Set(prompts)) {
    if (!areTokens(prompt?.tokens) || prompt.tokens.some((id: number) => id >= size)) {
      refuse(`give each prompt "tokens" from 0 to ${size - 1}`);
    }
    if (prompt.tokens.length !== prompts[0].tokens.length) refuse("give all its prompts one length");
    if (!offsetsFit(prompt, width)) refuse(`give each token ${width} finite "offsets", or none`);
  }
}

/** Loads a model with a head for `data`. Its vocabulary is ranked on the training texts, with no use of their labels. */
export async function modelService(
  source: string | ModelSource,
  data: Dataset,
  options: ModelOptions & { seed?: number } = {},
): Promise<ModelService> {
  if (!Array.isArray(data?.train)) {
    throw new TunebookError("Cannot make a service without data: pass what loadData gives");
  }
  const loaded = await loadModel(source, data, options);
  try {
    const model = textModel(loaded, "a prompt", 0), { tokenizer } = model.network;
    const scores = async (query: PromptQuery): Promise<Scored[]> => {
      checkQuery(query, wordsOf(model).weight.shape);
      const { examples, prompts } = query, { length } = prompts[0].tokens;
      let batch: Batch;
      // Room is made for this query's prompt only while its batch is packed.
      model.addVirtualTokens(length);
      try {
        batch = model.prepare(examples);
      } finally {
        model.addVirtualTokens(-length);
      }
      return await scoreBatch(model, batch, promptPass(model, prompts));
    };
    return {
      ...await describeModel(model, data.train),
      scores,
      losses: async (query) => (await scores(query)).map(({ loss }) => loss),
      encode: (text) => tokenizer.encode(text, { special: false }).ids,
      decode: (tokens) => tokenizer.decode(tokens),
      [Symbol.dispose]: () => model[Symbol.dispose](),
    };
  } catch (error) {
    loaded[Symbol.dispose]();
    throw error;
  }
}
