/** Sweeps as a notebook wants them: a chart and a table that fill in, and Stop. */
import { type Sweep, sweep as runSweep, type SweepSettings } from "../cluster/sweep.ts";
import { interruptible } from "./kernel/interrupt.ts";
import { LiveDisplay } from "./kernel/live.ts";
import { shownAs } from "./shown.ts";
import { StatusLine } from "./status.ts";
import type { Watching } from "./tune.ts";
import { sweepLine, sweepView } from "./views/sweep.ts";

/** Where only a step count has changed, the chart is drawn no more often than this. */
const STEP_FRAME_MILLISECONDS = 1000;

/**
 * Trains every method with every setting and seed: here, or with `server` on the workers of a NATS server. Stop
 * returns what has finished; on a server, the same call again goes on from there.
 *
 * @example
 * ```ts
 * import { sweep } from "../../mod.ts";
 *
 * const { rows } = await sweep({ methods: ["lora", "bora"], grid: { rank: [2, 8] }, seeds: [0, 1, 2], steps: 50 });
 * ```
 */
export async function sweep(settings: SweepSettings & Watching): Promise<Sweep> {
  const { signal, quiet, ...rest } = settings ?? {};
  using status = new StatusLine();
  const display = new LiveDisplay();
  let result: Sweep | undefined, line = "", drawnAt = 0;
  const onProgress = (now: Sweep): void => {
    const before = line;
    line = sweepLine(now);
    if (line === before && performance.now() - drawnAt < STEP_FRAME_MILLISECONDS) return;
    drawnAt = performance.now();
    display.show(() => sweepView(now));
  };
  // On a timer, so that a sweep that only waits for a worker still says so.
  const timer = setInterval(() => line && status.show(() => line), 200);
  try {
    result = await interruptible((signal) => runSweep(rest, { signal, ...!quiet && { onProgress } }), signal);
    return shownAs(result, sweepView);
  } finally {
    clearInterval(timer);
    await display.close(quiet ? undefined : result);
  }
}
