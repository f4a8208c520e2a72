/**
 * Makes a training give way to the relay. Between two steps a training awaits a timer with no delay. That is one turn
 * of the event loop, in which a busy Deno may not look at its sockets at all, and following a control takes dozens.
 * So while the relay needs the thread, those timers get a delay.
 */
import { AsyncLocalStorage } from "node:async_hooks";

export const REST_MS = 400;

export class Rests {
  readonly #work = new AsyncLocalStorage<{ began: number; signal: AbortSignal }>();
  #underWay = 0;
  #usual = globalThis.setTimeout;

  /** @param neededSince Since when the relay has needed the thread, if it does now. */
  constructor(private readonly neededSince: () => number | undefined) {}

  async during<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    if (this.#underWay++ === 0) this.#watchTimers();
    try {
      return await this.#work.run({ began: performance.now(), signal }, work);
    } finally {
      if (--this.#underWay === 0) globalThis.setTimeout = this.#usual;
    }
  }

  /** Work that a move has started, or has ended, must not be held up by it. */
  #givesWay(): boolean {
    const work = this.#work.getStore();
    return work !== undefined && !work.signal.aborted && work.began < (this.neededSince() ?? -Infinity);
  }

  #watchTimers(): void {
    this.#usual = globalThis.setTimeout;
    globalThis.setTimeout = new Proxy(this.#usual, {
      apply: (target, self, [callback, delay, ...rest]) =>
        Reflect.apply(target, self, [callback, !delay && this.#givesWay() ? REST_MS : delay, ...rest]),
    });
  }
}
