/** Training as a notebook wants it: a live chart, Stop, and a result that displays itself. */
import type { DataSource } from "../data/options.ts";
import { type Briefing, wasInferred } from "../train/briefing.ts";
import { type CompareSettings, trainAll } from "../train/compare.ts";
import type { TuneSettings } from "../train/job.ts";
import type { Progress } from "../train/records.ts";
import type { Run } from "../train/run.ts";
import { type ResumeSettings, type StepWatching, train } from "../train/train.ts";
import { warnOfDevice } from "./device_warning.ts";
import { withDownloads } from "./downloads.ts";
import { interruptible } from "./kernel/interrupt.ts";
import { inKernel, LiveDisplay } from "./kernel/live.ts";
import { shownAs } from "./shown.ts";
import { StatusLine } from "./status.ts";
import { briefingView } from "./views/briefing.ts";
import { progressLine, progressView, runView } from "./views/mod.ts";

/** How long work is watched. */
export interface Watching {
  /** Aborting does what Stop does: the run ends at its last whole step and is returned. */
  signal?: AbortSignal;
  /** Show no progress. */
  quiet?: boolean;
}

/** Runs `work` under Stop, drawing what it reports and then its result in the same place. */
export async function watched<Result>(
  { signal, quiet }: Watching,
  work: (signal: AbortSignal, report: (runs: Progress[]) => void) => Promise<Result>,
): Promise<Result> {
  const run: typeof work = (signal, report) => withDownloads(signal, quiet, () => work(signal, report));
  if (quiet) return await interruptible((signal) => run(signal, warnOfDevice), signal);
  using status = new StatusLine();
  const display = new LiveDisplay();
  let result: Result | undefined;
  try {
    return result = await interruptible((signal) =>
      run(signal, (runs) => {
        warnOfDevice();
        display.show(() => progressView(runs));
        status.show(() => progressLine(runs));
      }), signal);
  } finally {
    await display.close(result);
  }
}

/** Says what was inferred from a user's data, above the progress or on standard error. */
async function announce(briefing: Briefing): Promise<void> {
  if (!wasInferred(briefing)) return;
  if (inKernel()) await new LiveDisplay().close(briefingView(briefing));
  else console.error(String(briefingView(briefing)));
}

/**
 * Fine-tunes a model, with a live loss chart. Stop ends it at its last whole step, and `tune({ resume: run })`
 * goes on from there. With `data` and no `method` it uses LoRA.
 *
 * @example
 * ```ts
 * import { tune } from "../../mod.ts";
 *
 * const run = await tune({ model: "minilm", data: "reviews", method: "bora", steps: 100 });
 * console.log(run.before.accuracy, run.after.accuracy);
 * ```
 */
export function tune(
  settings:
    & (TuneSettings | ResumeSettings | Partial<TuneSettings> & { data: DataSource })
    & Watching
    & StepWatching,
): Promise<Run> {
  const { signal, quiet, onStep, ...rest } = settings ?? {};
  return watched(
    { signal, quiet },
    (signal, report) =>
      train(rest as TuneSettings, {
        signal,
        onStep,
        onStart: quiet ? undefined : announce,
        onProgress: (run) => report([run]),
      }),
  );
}

/**
 * Trains several methods on the same model and split, on one live chart.
 *
 * @example
 * ```ts
 * import { compare } from "../../mod.ts";
 *
 * const runs = await compare({ methods: ["lora", "agzo+lora"], steps: 50, options: { rank: 4 } });
 * ```
 */
export function compare(settings: CompareSettings & Watching & StepWatching): Promise<Run[]> {
  const { signal, quiet, onStep, ...rest } = settings ?? {};
  return watched(
    { signal, quiet },
    async (signal, onProgress) =>
      shownAs(
        await trainAll(rest, { signal, onProgress, onStep, onStart: quiet ? undefined : announce }),
        runView,
      ),
  );
}
