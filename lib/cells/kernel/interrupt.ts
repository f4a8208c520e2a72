import { inKernel } from "./execution.ts";
import { host } from "./host.ts";
import { currentRun } from "./scope.ts";

/** The shell's exit status for a process ended by Ctrl-C. */
export const INTERRUPTED = 130;

const listeners = new Set<() => void>();
let pressed = false;

function interrupt(): void {
  if (pressed && !inKernel()) Deno.exit(INTERRUPTED);
  pressed = true;
  for (const listener of [...listeners]) listener();
}

// Stop kills a stock kernel that is not listening, so in a kernel the listener stays for good.
if (inKernel()) Deno.addSignalListener("SIGINT", interrupt);

/** Calls `listener` on Jupyter's Stop or on Ctrl-C, until the returned function is called. */
export function onInterrupt(listener: () => void): () => void {
  if (listeners.size === 0 && !inKernel()) {
    pressed = false;
    Deno.addSignalListener("SIGINT", interrupt);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0 && !inKernel()) {
      Deno.removeSignalListener("SIGINT", interrupt);
    }
  };
}

/**
 * Runs `work` with a signal that aborts on Jupyter's Stop, on Ctrl-C (a second one exits a terminal program),
 * when the enclosing reactive cell's run is superseded or its notebook cell deleted, and when `signal` does.
 *
 * An interrupt arrives through the event loop: `work` must await a timer now and then, not only promises.
 */
export async function interruptible<T>(
  work: (signal: AbortSignal) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const stop = new AbortController();
  const scope = currentRun();
  const enclosing = scope ? scope.signal : host?.beginWork();
  const stopListening = onInterrupt(() => stop.abort(new DOMException("Stopped", "AbortError")));
  try {
    const any = AbortSignal.any([stop.signal, signal ?? [], enclosing ?? []].flat());
    const result = host ? host.asLongWork(any, () => work(any)) : work(any);
    scope?.waitFor(result);
    return await result;
  } finally {
    stopListening();
  }
}
