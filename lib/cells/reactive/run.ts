import { nextTensorId } from "../../gpu/engine.ts";
import { onInterrupt } from "../kernel/interrupt.ts";
import { type RunScope, withinRun } from "../kernel/scope.ts";
import type { CellState, Node } from "./node.ts";
import { borrow, holdAll, ownedIn, type Release } from "./resources.ts";

/** What a run tells the graph. */
export interface RunEvents {
  enter(state: CellState): void;
  /** A value after the first is on its way, so dependents are out of date. */
  outdateDependents(): void;
}

function isGenerator(value: unknown): value is AsyncGenerator | Generator {
  const { next, return: end } = Object(value);
  return typeof next === "function" && typeof end === "function";
}

/**
 * Runs a cell once, and yields each time its dependents have something new to read. It never throws, and it ends
 * as soon as it is aborted, even if the cell's function ignores the signal.
 */
export async function* runCell(node: Node, events: RunEvents): AsyncGenerator<void> {
  if (node.superseded) return;
  const run = node.run = new AbortController();
  const number = ++node.runs;
  const { signal } = run;
  const aborted = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
  const inputs = Object.fromEntries(
    Object.entries(node.dependencies).map(([key, { value }]) => [key, value]),
  );
  const { compute, options, windingDown } = node;
  const returnInputs = borrow(inputs);
  const scope: RunScope = {
    signal,
    show: (frame) => signal.aborted || node.view?.frame(frame),
    log: (text) => signal.aborted || node.view?.log?.(text),
    waitFor: (work) => node.windingDown = Promise.allSettled([node.windingDown, work]).then(() => {}),
  };
  const stopListening = onInterrupt(() => {
    if (signal.aborted) return;
    run.abort(new DOMException("Stopped", "AbortError"));
    events.enter("stopped");
  });
  void aborted.then(stopListening);

  let own: (result: unknown) => Release = borrow;
  let generator: AsyncGenerator | Generator | undefined;
  let published = false;
  let done = false;
  let unchanged = false;

  function publish(value: unknown, state: CellState): void {
    const release = own(value);
    if (signal.aborted) {
      // What a stopped run returns, such as a half-trained model, is kept so that the user can go on with it.
      return node.state === "stopped" && node.runs === number ? node.store(value, release) : release();
    }
    if (published) events.outdateDependents();
    published = true;
    node.store(value, release);
    events.enter(state);
  }

  async function advance(): Promise<void> {
    if (!generator) {
      await windingDown;
      if (signal.aborted) return;
      const firstTensorId = nextTensorId();
      if (!options.keep) own = (result) => holdAll(ownedIn(result, () => inputs, firstTensorId));
      const result = await compute!(inputs, { signal });
      done = !isGenerator(result);
      if (done) return publish(result, "ready");
      generator = result as AsyncGenerator;
      if (signal.aborted) return;
    }
    const next = await generator.next();
    done = next.done === true;
    if (!done || next.value !== undefined || !published) {
      publish(await next.value, done ? "ready" : "streaming");
    } else if (!signal.aborted) {
      events.enter("ready");
      unchanged = true;
    }
  }

  function fail(error: unknown): void {
    done = true;
    if (signal.aborted) return;
    if (published) events.outdateDependents();
    node.store(undefined);
    node.error = error;
    events.enter("error");
  }

  let step: Promise<void> = Promise.resolve();
  const finish = (): void => {
    stopListening();
    if (node.run === run) node.run = undefined;
    void step.then(() => generator?.return(undefined)).catch(() => {}).finally(returnInputs);
  };
  // The runtime may drop this generator between two values, so an abort cleans up without its help.
  void aborted.then(finish);

  events.enter("running");
  while (!done && !signal.aborted) {
    step = withinRun(scope, advance).catch(fail);
    await raceAbort(step, signal);
    if (done) finish();
    if (!signal.aborted && !unchanged) yield;
  }
}

/** Unlike `Promise.race`, leaves nothing attached to the signal, however many values a generator yields. */
function raceAbort(step: Promise<void>, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      signal.removeEventListener("abort", end);
      resolve();
    };
    signal.addEventListener("abort", end);
    void step.then(end);
  });
}
