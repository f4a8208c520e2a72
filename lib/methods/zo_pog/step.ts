/** One step of a search on a service. A model in this process and a user's own service both go through here. */
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import { mean } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { finiteMark } from "../core/finite.ts";
import { DivergedError } from "../core/objective.ts";
import type { Projector } from "./projector.ts";
import type { Answers, Queries } from "./queries.ts";
import { gaussian, type Memory, moved, type Probe, type Search } from "./search.ts";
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
  const values = prompt.pending
    ? await valuesOf(() => finiteMark([prompt.pending!.all()]))
    : prompt.offsets?.flat();
  const bad = values?.find((value) => !Number.isFinite(value));
  if (bad !== undefined) throw new DivergedError("next offset", bad);
  return prompt;
}

/** The probes that are tried on the embeddings alone, and the most times that their size is doubled. */
const TRIALS = 32, DOUBLINGS = 20;

/** Under Eq. 22 a short probe changes no token, so z would stay at 0 while its queries are paid for. */
export async function checkReach({ reach }: Search, { z }: Memory, projector: Projector): Promise<void> {
  if (reach === undefined || !projector.space.table) return;
  const random = new Random(projector.space.seed, "reach");
  const directions = Array.from({ length: TRIALS }, () => gaussian(z.length, random));
  const changed = async (size: number): Promise<number> => {
    const [still, ...probed] = await projector.prompts({
      points: [z, ...directions.map((u) => moved(z, size, u))],
    });
    return probed.filter(({ tokens }) => tokens.some((id, i) => id !== still.tokens[i])).length;
  };
  if (await changed(reach) > 0) return;
  let enough = 2 * reach;
  while (enough < reach * 2 ** DOUBLINGS && await changed(enough) < TRIALS / 2) enough *= 2;
  throw new TunebookError(
    `Cannot learn offsets and send only tokens: probes of size ${reach} change no token; raise "epsilon" to ` +
      `about ${enough}, or learn tokens alone with "directions" of 0`,
  );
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
