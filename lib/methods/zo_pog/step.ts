/** One step of a search on a service. A model in this process and a user's own service both go through here. */
import { Random } from "../../base/random.ts";
import { DivergedError, mean } from "../objective.ts";
import type { Projector } from "./projector.ts";
import type { Answers, Queries } from "./queries.ts";
import type { Memory, Probe, Search } from "./search.ts";
import type { Prompt, PromptQuery } from "./service.ts";

/** What a step is taken on. */
export interface Occasion<Item> {
  queries: Queries<Item>;
  projector: Projector;
  examples: readonly Item[];
  index: number;
  seed: number;
  rate: number;
  /** The answers from an earlier attempt at this step. New ones are added as they come. */
  answers?: Answers;
}

/** A memory in float32, as it is saved, so that a resumed run goes on from the very same numbers. */
export function rounded(memory: Memory): Memory {
  return Object.fromEntries(
    Object.entries(memory).map(([name, values]) => {
      const single = values.map(Math.fround), bad = single.find((value) => !Number.isFinite(value));
      if (bad !== undefined) throw new DivergedError(`next ${name}`, bad);
      return [name, single];
    }),
  );
}

/** The prompt that a search has reached. */
export async function bestPrompt(search: Search, memory: Memory, projector: Projector): Promise<Prompt> {
  const [prompt] = await projector.prompts(search.best(memory));
  const bad = prompt.offsets?.flat().find((value) => !Number.isFinite(value));
  if (bad !== undefined) throw new DivergedError("next offset", bad);
  return prompt;
}

/** Gives the memory and the prompt after the step, and the mean loss of its queries. It changes nothing but `answers`. */
export async function searchStep<Item>(
  search: Search,
  before: Memory,
  { queries, projector, examples, index, seed, rate, answers = [] }: Occasion<Item>,
): Promise<{ memory: Memory; prompt: Prompt; loss: number }> {
  let asked = 0;
  const queryFor = async (probe: Probe): Promise<PromptQuery<Item>> => {
    const prompts = await projector.prompts(probe);
    return { examples, prompts: examples.map((_, b) => prompts[b % prompts.length]) };
  };
  const ask = (probes: readonly Probe[]): Promise<number[][]> => {
    const first = asked;
    asked += probes.length;
    return queries.answer(probes.length, (k) => queryFor(probes[k]), answers, first);
  };
  const separate = queries.service.wholeBatch ? 1 : examples.length;
  const memory = rounded(
    await search.step(before, { ask, index, random: new Random(seed, "search"), rate, separate }),
  );
  const loss = mean(answers.map((losses) => mean(losses!)));
  return { memory, prompt: await bestPrompt(search, memory, projector), loss };
}
