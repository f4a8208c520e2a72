/**
 * The end of a notebook cell's execution. Deno has no public event for it, so this wraps the function through
 * which the kernel publishes a cell's last value. Should a later Deno drop that function, outputs still update,
 * but a streamed last value shows twice and a notebook cell no longer waits for the reactive cells it started.
 */
import { redirectConsole } from "./console.ts";
import { host } from "./host.ts";
import { currentRun, leaveAnyRun } from "./scope.ts";

type PublishResult = (executionCount: number, result: unknown) => Promise<void>;

/** Whether this code runs in Deno's Jupyter kernel. */
export function inKernel(): boolean {
  try {
    return typeof Deno.jupyter.broadcast === "function";
  } catch {
    return false; // Reading `Deno.jupyter` throws anywhere else.
  }
}

/** A last value reaches the kernel well within this time of being shown. */
const JUST_NOW_MS = 250;

/** Deno's "idle" message can overtake queued output, which headless runners then drop. The host's cannot. */
const DRAIN_MS = 25;

let shownAt = new WeakMap<object, number>();
let lastCount: number | undefined;
const ownDisplays = new WeakMap<object, () => void>();
const waits = new Set<() => Promise<unknown>>();

/** Notes that the running notebook cell already shows `value`, so that it is not repeated as the last value. */
export function markShown(value: unknown): void {
  if (Object(value) === value) shownAt.set(value as object, performance.now());
}

/** Has `show` called in place of the usual output, should `value` be a notebook cell's last value. */
export function showLastValueBy(value: object, show: () => void): void {
  ownDisplays.set(value, show);
}

/** Keeps the running notebook cell busy until `wait` resolves, so that "Run All" saves final outputs. */
export function beforeCellEnds(wait: () => Promise<unknown>): void {
  if (watching) waits.add(wait);
}

function alreadyShown(result: unknown, executionCount: number): boolean {
  const time = shownAt.get(result as object);
  // A cell that throws never gets here, so after a gap in the count an old mark may be that cell's.
  const gap = lastCount !== undefined && executionCount > lastCount + 1;
  return time !== undefined && (!gap || performance.now() - time < JUST_NOW_MS);
}

function watchCellEnds(): boolean {
  const deno = Deno as unknown as Record<symbol, { jupyter?: { broadcastResult?: PublishResult } }>;
  const jupyter = deno[(Deno as unknown as { internal: symbol }).internal]?.jupyter;
  const publish = jupyter?.broadcastResult;
  if (!jupyter || !publish) return false;
  jupyter.broadcastResult = async (executionCount, result) => {
    leaveAnyRun();
    const show = ownDisplays.get(result as object);
    const repeated = show !== undefined || alreadyShown(result, executionCount);
    show?.();
    await Promise.all([...waits].map((wait) => wait()));
    waits.clear();
    shownAt = new WeakMap();
    lastCount = executionCount;
    if (!repeated) await publish(executionCount, result);
    if (!host) await new Promise((resolve) => setTimeout(resolve, DRAIN_MS));
  };
  return true;
}

const watching = inKernel() && watchCellEnds();
if (inKernel()) redirectConsole(() => currentRun()?.log);
