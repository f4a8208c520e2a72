import { AsyncLocalStorage } from "node:async_hooks";

/** One run of a reactive cell, as the code inside it sees it. */
export interface RunScope {
  /** Aborts when the run is superseded or stopped. */
  signal: AbortSignal;
  /** Draws a value, or the result of a thunk, in the cell's own output. */
  show(frame: unknown): void;
  /** Adds to what the run has printed. */
  log(text: string): void;
  /** Makes the cell's next run wait for work that is known to end soon after the signal aborts. */
  waitFor(work: Promise<unknown>): void;
}

/** Follows a run across `await`, so that nothing has to be passed down to `tune` or `verify`. */
const storage = new AsyncLocalStorage<RunScope | undefined>();

// A first `import()` inside a run leaves its context in force for later top-level code (seen in Deno 2.9.6). So a
// scope counts only while its work is under way, and the end of a notebook cell clears what was left.
const working = new WeakSet<RunScope>();

/** Does `work` as part of a run. */
export async function withinRun(scope: RunScope, work: () => Promise<void>): Promise<void> {
  working.add(scope);
  try {
    await storage.run(scope, work);
  } finally {
    working.delete(scope);
  }
}

/** The run that the calling code is part of, if any. */
export function currentRun(): RunScope | undefined {
  const scope = storage.getStore();
  return scope && working.has(scope) ? scope : undefined;
}

/** Called by top-level code, which is part of no run. */
export function leaveAnyRun(): void {
  storage.enterWith(undefined);
}
