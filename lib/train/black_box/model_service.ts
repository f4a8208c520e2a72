/** A model of this library as a service: to try a search before paying for one, and to compare methods. */
import { TunebookError } from "../../base/errors.ts";
import type { Dataset } from "../../data/dataset.ts";
import { scoreBatch, type Scored } from "../../methods/objective.ts";
import { textModel } from "../../methods/prompt.ts";
import { describeModel, promptPass } from "../../methods/zo_pog/local.ts";
import type { PromptQuery, PromptService } from "../../methods/zo_pog/service.ts";
import { loadModel, type ModelOptions } from "../../models/load.ts";
import type { Batch, ModelSource } from "../../models/model.ts";

/** A service that holds a model's weights until it is disposed. */
export interface ModelService extends PromptService, Disposable {
  /** Like `losses`, with each example's logits too. */
  scores(query: PromptQuery): Promise<Scored[]>;
  /** A text's token ids, with no markers, and the text of some ids. */
  encode(text: string): number[];
  decode(tokens: readonly number[]): string;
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
    const scores = async ({ examples, prompts }: PromptQuery): Promise<Scored[]> => {
      const length = prompts[0]?.tokens.length;
      if (prompts.length !== examples.length || prompts.some(({ tokens }) => tokens.length !== length)) {
        throw new TunebookError("Cannot answer the query: give each example a prompt, all of one length");
      }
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
