import { mean } from "../../base/statistics.ts";
import type { Progress } from "../../train/records.ts";
import type { Chart } from "../charts/chart.ts";
import { formatDuration, formatLoss, formatNumber } from "../charts/format.ts";
import { type Block, frame, placeholder } from "../charts/frame.ts";
import { seriesBlocks } from "../charts/series.ts";
import { shorten } from "../charts/text.ts";
import { BLUE, GREEN, MUTED, RULE, WIDTH } from "../charts/theme.ts";
import { curves } from "../charts/training.ts";
import { oneLine, tag } from "../markup.ts";

export interface ProgressOptions {
  title?: string;
  /** Training was stopped, so there is no time left to tell. */
  stopped?: boolean;
}

/** What a progress bar shows. */
export interface Status {
  name: string;
  share: number;
  details: string;
}

const RECENT_STEPS = 20;

function stepsDone({ history }: Progress): number {
  return history.at(-1)?.step ?? 0;
}

/** From the pace of the later half of the steps, since the first ones include warming up. */
function secondsLeft(run: Progress): number {
  const last = run.history.at(-1)!;
  const earlier = run.history[Math.floor(run.history.length / 2) - 1] ?? { step: 0, seconds: 0 };
  return (run.plannedSteps - last.step) * (last.seconds - earlier.seconds) / (last.step - earlier.step);
}

/** Runs train in order, so the one under way is the last that has begun, or the next if that is complete. */
function status(runs: readonly Progress[], stopped = false): Status {
  if (runs.length === 0) return { name: "Training", share: 0, details: stopped ? "stopped" : "starting" };
  const begun = Math.max(0, runs.findLastIndex(({ history }) => history.length > 0));
  const index = Math.min(runs.length - 1, begun + Number(stepsDone(runs[begun]) >= runs[begun].plannedSteps));
  const run = runs[index];
  const done = stepsDone(run);
  const parts = [`${formatNumber(done)}/${formatNumber(run.plannedSteps)}`];
  if (done > 0) {
    parts.push(`loss ${formatLoss(mean(run.history.slice(-RECENT_STEPS).map(({ loss }) => loss)))}`);
  }
  if (done >= run.plannedSteps) parts.push(`done in ${formatDuration(run.history.at(-1)?.seconds ?? 0)}`);
  else if (stopped) parts.push("stopped");
  else parts.push(done > 0 ? `${formatDuration(secondsLeft(run))} left` : "starting");
  return {
    name: oneLine(run.method) + (runs.length > 1 ? ` (${index + 1} of ${runs.length})` : ""),
    share: done >= run.plannedSteps ? 1 : done / run.plannedSteps,
    details: parts.join(" · "),
  };
}

/** A progress bar. */
export function bar({ name, share, details }: Status): Block {
  const track = { y: 22, height: 6, rx: 3 };
  const content = [
    tag("text", { y: 14, "font-weight": "bold" }, shorten(name, 250, 12)),
    tag("text", { x: WIDTH, y: 14, "text-anchor": "end", fill: MUTED }, details),
    tag("rect", { ...track, width: WIDTH, fill: RULE }),
    share > 0 && tag("rect", { ...track, width: Math.ceil(share * WIDTH), fill: share < 1 ? BLUE : GREEN }),
  ];
  return { content, height: 38 };
}

/** The text form of {@link progressView}, without the cost of drawing. */
export function progressLine(runs: readonly Progress[], options: ProgressOptions = {}): string {
  return barLine(status(runs, options.stopped));
}

/** A progress bar as text. */
export function barLine({ name, share, details }: Status): string {
  return oneLine(`${name} ${"█".repeat(Math.floor(16 * share)).padEnd(16, "░")} ${details}`);
}

/** One frame of live training: a bar and the time left for the run under way, over every run's loss. */
export function progressView(runs: readonly Progress[], options: ProgressOptions = {}): Chart {
  const [series, layout] = curves(runs, { title: options.title ?? "Training", height: 260 });
  const x = { ...layout.x, include: [0, ...runs.map(({ plannedSteps }) => plannedSteps)] };
  const { blocks, width } = runs.some(({ history }) => history.length > 0)
    ? seriesBlocks(series, { ...layout, x })
    : { blocks: [placeholder("No steps yet", WIDTH, 295)], width: WIDTH };
  return frame(layout, [bar(status(runs, options.stopped)), ...blocks], progressLine(runs, options), width);
}
