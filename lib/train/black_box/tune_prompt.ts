/** Learning a prompt for a model that is only a service, within a budget of queries. */
import { isDeepStrictEqual } from "node:util";
import { lookUp, TunebookError } from "../../base/errors.ts";
import { checked, checkKeys, whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { mean } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { useBackend } from "../../gpu/backend.ts";
import { DivergedError } from "../../methods/core/objective.ts";
import { type Method, rateAt, resolveMethod } from "../../methods/resolve.ts";
import { SEARCHES } from "../../methods/zo_pog/catalogue.ts";
import { Projector } from "../../methods/zo_pog/projector.ts";
import { type Answers, Queries } from "../../methods/zo_pog/queries.ts";
import type { Search } from "../../methods/zo_pog/search.ts";
import {
  areTokens,
  checkService,
  offsetsFit,
  type Prompt,
  type PromptService,
} from "../../methods/zo_pog/service.ts";
import { openSpace, type SpaceOptions } from "../../methods/zo_pog/space.ts";
import { bestPrompt, checkReach, rounded, searchStep } from "../../methods/zo_pog/step.ts";
import { BatchOrder } from "../batches.ts";
import { count } from "../settings.ts";
import { type Checkpoint, checkpointOf, digestsOf, memoryOf, PromptError, type PromptRun } from "./record.ts";

/** A service, and the examples to ask it about. */
export interface ServiceSettings<Item = Example> {
  /** What answers the queries. */
  service: PromptService<Item>;
  /** They are passed to the service as they are. */
  examples: readonly Item[];
  /** The most queries under way at once. It does not change the result. By default 1. */
  concurrency?: number;
  /** Aborting gives up the queries under way at once. */
  signal?: AbortSignal;
}

/** How to learn a prompt. */
export interface PromptSettings<Item = Example> extends ServiceSettings<Item> {
  /** The most queries, those of a resumed run included. No step is begun that it cannot pay for. */
  budget: number;
  /** "zo-pog" (the default), "bbt" or "bdpl". */
  method?: string;
  /** The method's options, as in `tune`. */
  options?: Record<string, unknown>;
  /** Decides the batches and all noise. By default 0. */
  seed?: number;
  /** A run to go on from, with its method, options and seed. */
  resume?: PromptRun;
  /** Called with the run after each step, to show or to save it. */
  onStep?(run: PromptRun): unknown;
}

/** What to score. */
export interface ScoreSettings<Item = Example> extends ServiceSettings<Item> {
  /** By default no tokens: the service's template alone. */
  prompt?: Prompt;
  /** The examples in a query. By default 16. */
  batchSize?: number;
}

const POSITIVE = whole(1, "", { min: 1 });

/** Checks what both calls share, and returns the concurrency. */
function checkShared<Item>(settings: ServiceSettings<Item>, own: readonly string[]): number {
  const keys = ["service", "examples", "concurrency", "signal", ...own];
  checkKeys("setting", settings ?? {}, keys);
  checkService(settings?.service);
  if (!Array.isArray(settings.examples) || settings.examples.length === 0) {
    throw new TunebookError(
      `Cannot query the service about nothing: give "examples" as a list of one or more`,
    );
  }
  return checked("concurrency", POSITIVE, settings.concurrency ?? 1);
}

function methodOf(
  { resume, options, ...settings }: Partial<PromptSettings<unknown>>,
): Method & { seed: number } {
  const name = settings.method ?? resume?.method ?? "zo-pog";
  lookUp("black-box method", name, SEARCHES);
  const seed = count("seed", settings.seed ?? resume?.seed ?? 0);
  const refuse = (key: string, had: unknown): never => {
    throw new TunebookError(
      `Cannot resume with another "${key}": the run had ${JSON.stringify(had)}; leave it out`,
    );
  };
  if (resume && name !== resume.method) refuse("method", resume.method);
  if (resume && seed !== resume.seed) refuse("seed", resume.seed);
  const method = resolveMethod(name, { ...resume?.options, ...options });
  for (const [key, had] of Object.entries(resume?.options ?? {})) {
    if (!isDeepStrictEqual(method.values[key], had)) refuse(key, had);
  }
  if (method.values.objective !== "loss") {
    throw new TunebookError(
      `Cannot set "objective" for a service: let its "losses" give what is to be minimised`,
    );
  }
  return { ...method, seed };
}

/** The steps that a budget pays for if no query fails. */
function stepsWithin(budget: number, search: Search): number {
  // The cost changes at most once, so that a huge budget need not be counted out.
  let steps = 0;
  const last = search.cost(Infinity);
  for (; search.cost(steps) !== last && search.cost(steps) <= budget; steps++) budget -= search.cost(steps);
  return search.cost(steps) === last ? steps + Math.floor(budget / last) : steps;
}

/** Learns a prompt until the budget is spent or the signal aborts. A failure throws a {@link PromptError}. */
export async function tunePrompt<Item>(settings: PromptSettings<Item>): Promise<PromptRun> {
  const concurrency = checkShared(settings, ["budget", "method", "options", "seed", "resume", "onStep"]);
  const { service, examples, resume, signal, onStep } = settings, digests = digestsOf(service, examples);
  const budget = count("budget", settings.budget);
  if (onStep !== undefined && typeof onStep !== "function") {
    throw new TunebookError(`Cannot call "onStep": give a function of the run`);
  }
  const saved = resume === undefined ? undefined : checkpointOf(resume, digests, examples.length);
  const { name, values, seed } = methodOf(settings), search = SEARCHES[name].create(values);
  const planned = stepsWithin(budget, search);
  if (!resume && planned === 0) {
    throw new TunebookError(
      `Cannot take a step of ${name} with a "budget" of ${budget}: one costs ${search.cost(0)}`,
    );
  }
  await useBackend();
  const space = await openSpace(service, search, values as unknown as SpaceOptions, seed);
  using projector = new Projector(space);
  const queries = new Queries(service, { budget, spent: resume?.queries, concurrency, signal });
  const order = new BatchOrder(examples as readonly Example[], values.batchSize, seed, "");

  const fresh = rounded(search.start(space.candidates)), history = [...resume?.history ?? []];
  await checkReach(search, fresh, projector);
  let memory = saved ? memoryOf(saved, fresh) : fresh;
  let answers: Answers = [...saved?.answers ?? []], rate = answers.some(Boolean) ? saved!.rate : undefined;
  let prompt = await bestPrompt(search, memory, projector);
  const run = (): PromptRun => ({
    method: name,
    seed,
    options: { ...values },
    prompt,
    steps: history.length,
    queries: queries.spent,
    history: [...history],
    checkpoint: {
      format: 1,
      digests,
      memory: Object.fromEntries(Object.entries(memory).map(([name, values]) => [name, Array.from(values)])),
      answers: [...answers],
      ...rate !== undefined && { rate },
    } satisfies Checkpoint,
  });

  try {
    while (search.cost(history.length) - answers.filter(Boolean).length <= queries.left) {
      signal?.throwIfAborted();
      const index = history.length;
      rate ??= rateAt(values, index, Math.max(planned, index + 1));
      const next = await searchStep(search, memory, {
        queries,
        projector,
        examples: order.batch(index) as Item[],
        index,
        seed: new Random(seed, "step", "", index).seed(), // as in `tune`
        rate,
        answers,
      });
      [memory, prompt, answers, rate] = [next.memory, next.prompt, [], undefined];
      history.push({ step: index + 1, loss: next.loss, queries: queries.spent });
      await onStep?.(run());
    }
  } catch (error) {
    // Answers that overflow the step would do so again at every attempt, so they are asked for afresh.
    if (error instanceof DivergedError) answers = [];
    if (!signal?.aborted || error !== signal.reason) throw new PromptError(run(), error);
  }
  return run();
}

/** The mean loss of some examples under one prompt, and the queries that it took. Aborting throws the signal's reason. */
export async function scorePrompt<Item>(
  settings: ScoreSettings<Item>,
): Promise<{ loss: number; queries: number }> {
  const concurrency = checkShared(settings, ["prompt", "batchSize"]);
  const { service, examples, signal, prompt = { tokens: [] } } = settings;
  const size = checked("batchSize", POSITIVE, settings.batchSize ?? 16),
    budget = Math.ceil(examples.length / size);
  if (!areTokens(prompt?.tokens)) {
    throw new TunebookError(`Cannot score the prompt: give its "tokens" as a list of ids`);
  }
  if (!offsetsFit(prompt, service.offsets?.width)) {
    throw new TunebookError(
      `Cannot score the prompt: the service does not take its "offsets"; use the one it was made for`,
    );
  }
  const answers = await new Queries(service, { budget, concurrency, signal }).answer(budget, (index) => {
    const batch = examples.slice(index * size, (index + 1) * size);
    return { examples: batch, prompts: batch.map(() => prompt) };
  });
  return { loss: mean(answers.flat()), queries: budget };
}
