/** The one way to a service. It counts every query against a budget, and lets only finite answers through. */
import { TunebookError } from "../../base/errors.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import type { PromptQuery, PromptService } from "./service.ts";

/** The answers of one step by their number in it, with null for those not yet had. */
export type Answers = (number[] | null)[];

/** The limits on the use of a service. */
export interface QueryLimits {
  /** The most queries, those already `spent` included. */
  budget: number;
  spent?: number;
  /** The most queries under way at once. */
  concurrency?: number;
  signal?: AbortSignal;
}

function checkAnswer(answer: unknown, examples: number, wholeBatch = false): number[] {
  const isList = Array.isArray(answer) || ArrayBuffer.isView(answer);
  const losses: unknown[] = isList ? Array.from(answer as ArrayLike<unknown>) : [answer];
  const bad = losses.findIndex((loss) => !Number.isFinite(loss));
  if (bad >= 0) {
    const loss = losses[bad];
    const shown = typeof loss === "number" || loss == null ? loss : `a value of type ${typeof loss}`;
    throw new TunebookError(`The service answered ${shown} for a loss: it must give finite numbers`);
  }
  if (losses.length === examples) return losses as number[];
  if (wholeBatch && losses.length === 1) return new Array(examples).fill(losses[0]);
  throw new TunebookError(
    `The service answered ${examples} examples with ${losses.length} losses: give one for each, or set ` +
      `"wholeBatch" and give one for all`,
  );
}

/** A service under a budget. A query counts once it is sent, whatever comes of it. */
export class Queries<Item> {
  spent: number;

  constructor(readonly service: PromptService<Item>, readonly limits: QueryLimits) {
    this.spent = limits.spent ?? 0;
  }

  get left(): number {
    return this.limits.budget - this.spent;
  }

  /**
   * Answers `count` queries, and notes each answer in `known` from place `first` on. Those already there are not
   * asked again. After a failure nothing more is sent, but the queries under way are waited for: they are paid.
   */
  async answer(
    count: number,
    queryAt: (index: number) => PromptQuery<Item> | Promise<PromptQuery<Item>>,
    known: Answers = [],
    first = 0,
  ): Promise<number[][]> {
    while (known.length < first + count) known.push(null);
    const open = [...new Array(count).keys()].filter((index) => !known[first + index]),
      errors: unknown[] = [];
    const work = async (): Promise<void> => {
      while (open.length > 0 && errors.length === 0) {
        const index = open.shift()!;
        try {
          await yieldToEventLoop();
          const query = await queryAt(index);
          if (errors.length === 0) known[first + index] = await this.#send(query);
        } catch (error) {
          errors.push(error);
        }
      }
    };
    await Promise.all(Array.from({ length: Math.min(this.limits.concurrency ?? 1, count) }, work));
    if (errors.length > 0) throw errors[0];
    return known.slice(first, first + count) as number[][];
  }

  async #send(query: PromptQuery<Item>): Promise<number[]> {
    const { budget, signal = new AbortController().signal } = this.limits;
    signal.throwIfAborted();
    if (this.left < 1) throw new TunebookError(`Cannot query: the budget of ${budget} is spent; raise it`);
    this.spent++;
    // A service that ignores the signal must not hold up a stop.
    const stopped = Promise.withResolvers<never>(), stop = (): void => stopped.reject(signal.reason);
    signal.addEventListener("abort", stop);
    try {
      const answer = await Promise.race([
        stopped.promise,
        (async () => await this.service.losses(query, signal))(),
      ]);
      return checkAnswer(answer, query.examples.length, this.service.wholeBatch);
    } finally {
      signal.removeEventListener("abort", stop);
    }
  }
}
