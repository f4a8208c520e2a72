import { AsyncLocalStorage } from "node:async_hooks";

/** One run of a reactive cell, as the code inside it sees it. */
export interface RunScope {
  /** Aborts when the run is superseded or stopped. */
  signal: AbortSignal;
  /** Draws a value, or the result of a thunk, in the cell's own output. */
  show(frame: unknown): void;
  /** Makes the cell's next run wait for work that is known to end soon after the signal aborts. */
  waitFor(work: Promise<unknown>): void;
}

/** Follows a run across `await`, so that nothing has to be passed down to `tune` or `verify`. */
export const runScope: AsyncLocalStorage<RunScope> = new AsyncLocalStorage();
