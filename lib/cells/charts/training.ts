import { lookUp, unknownName } from "../../base/errors.ts";
import { mean } from "../../base/statistics.ts";
import type { Progress, StepRecord } from "../../train/records.ts";
import type { Chart } from "./chart.ts";
import { keysOf } from "./fields.ts";
import { formatTick } from "./format.ts";
import { extent, groupSeeds, summarize, thin } from "./numbers.ts";
import { type ChartOptions, type Point, type Series, seriesChart, type SeriesOptions } from "./series.ts";
import { seriesStyle } from "./theme.ts";

/** The axes of `trainingCurves`. */
export interface TrainingCurveOptions extends ChartOptions {
  /** Default "steps". */
  x?: "steps" | "forwardPasses" | "backwardPasses" | "seconds";
  /** "loss" (the default) is the loss on each batch. The rest are held out; a task's own metrics work too. */
  y?: "loss" | "heldOutLoss" | "accuracy" | (string & Record<never, never>);
  /** Makes the vertical axis logarithmic. */
  log?: boolean;
  /** Steps that batch loss is averaged over; 1 shows it raw. By default a twentieth of the method's steps. */
  smooth?: number;
}

type XField = Exclude<keyof StepRecord, "loss">;
type StepPoint = Point & { step: number };

const X_AXES: Record<string, { field: XField; label: string }> = {
  steps: { field: "step", label: "Steps" },
  forwardPasses: { field: "forwardPasses", label: "Forward passes" },
  backwardPasses: { field: "backwardPasses", label: "Backward passes" },
  seconds: { field: "seconds", label: "Seconds" },
};

const POINTS_IN_A_CURVE = 150;

/** A centred moving average at every `stride`-th step, and at the last. A non-finite loss stays a gap. */
function smoothed(
  history: readonly StepRecord[],
  field: XField,
  window: number,
  stride: number,
): StepPoint[] {
  const points: StepPoint[] = [];
  history.forEach((record, index) => {
    if (index % stride !== 0 && index !== history.length - 1) return;
    const start = index - Math.floor(window / 2);
    let [sum, finite] = [0, 0];
    for (let near = Math.max(0, start); near < Math.min(history.length, start + window); near++) {
      if (!Number.isFinite(history[near].loss)) continue;
      sum += history[near].loss;
      finite++;
    }
    points.push({
      step: record.step,
      x: record[field],
      y: Number.isFinite(record.loss) ? sum / finite : NaN,
    });
  });
  return points;
}

/** The mean and range at each step of the longest curve, over the seeds that have that step. */
function acrossSeeds(curves: readonly StepPoint[][]): Point[] {
  const longest = curves.reduce((a, b) => ((b.at(-1)?.step ?? -1) > (a.at(-1)?.step ?? -1) ? b : a));
  const byStep = Map.groupBy(curves.flat(), ({ step }) => step);
  return longest.map(({ step }) => {
    const same = byStep.get(step)!;
    return { x: mean(same.map(({ x }) => x)), ...summarize(same.map(({ y }) => y)) };
  });
}

function heldOut(run: Progress, field: XField, metric: string): StepPoint[] {
  return run.evaluations.filter(({ scores }) => scores[metric] !== undefined)
    .map((record) => ({ step: record.step, x: record[field], y: record.scores[metric]! }));
}

function yLabel(runs: readonly Progress[], y: string): string {
  const metrics = keysOf(runs.flatMap(({ evaluations }) => evaluations.map(({ scores }) => scores)));
  const valid = ["loss", "heldOutLoss", "accuracy", ...metrics];
  if (metrics.length > 0 && !valid.includes(y)) throw unknownName("curve", y, valid);
  return y === "loss" ? "Batch loss" : `Held-out ${y === "heldOutLoss" ? "loss" : y}`;
}

/** The series of {@link trainingCurves}, and the axes and words that go with them. */
export function curves(runs: readonly Progress[], options: TrainingCurveOptions): [Series[], SeriesOptions] {
  const { y = "loss", log } = options;
  const { field, label } = lookUp("x axis", options.x ?? "steps", X_AXES);
  const groups = [...groupSeeds(runs)];
  const windows: number[] = [];
  const failures: string[] = [];
  const series = groups.map(([name, seeds], index): Series => {
    const steps = extent(seeds.map(({ history }) => history.length))[1];
    const window = Math.max(1, Math.round(options.smooth ?? steps / 20));
    const stride = Math.max(1, Math.min(window, Math.ceil(steps / POINTS_IN_A_CURVE)));
    if (y === "loss" && steps > 0) windows.push(window);
    for (const { history, seed } of seeds) {
      const failed = history.find(({ loss }) => !Number.isFinite(loss));
      if (failed) failures.push(`${name}, seed ${seed}: the loss was ${failed.loss} at step ${failed.step}.`);
    }
    const perSeed = seeds.map((run) =>
      y === "loss"
        ? smoothed(run.history, field, window, stride)
        : heldOut(run, field, y === "heldOutLoss" ? "loss" : y)
    );
    const named = seeds.length > 1 ? `${name} (${seeds.length} seeds)` : name;
    return { name: named, kind: "line", style: seriesStyle(index), points: acrossSeeds(perSeed) };
  });
  const [least, most] = extent(windows);
  if (runs.length === 1 && most > 1) {
    const raw = runs[0].history.map((record) => ({ x: record[field], y: record.loss }));
    const points = thin(raw, 2 * POINTS_IN_A_CURVE);
    series.unshift({ kind: "guide", style: seriesStyle(0), opacity: 0.22, points });
  }
  const caption = [
    options.caption,
    most > 1 && `Smoothed by a moving average over ${least < most ? `${least} to ` : ""}${most} steps.`,
    runs.length === 1 && most > 1 && "The faint line is the raw loss.",
    groups.some(([, seeds]) => seeds.length > 1) &&
    "Lines are means over seeds, and bands their range.",
    ...failures,
  ].filter(Boolean).join(" ");
  const name = yLabel(runs, y);
  const format = y === "accuracy" ? (tick: number): string => `${formatTick(100 * tick)}%` : undefined;
  return [series, {
    ...options,
    title: options.title ?? `${name} during training`,
    caption,
    x: { label, include: [0] },
    y: { label: name, log, format },
  }];
}

/** Loss or a held-out score as training goes on. Seeds of one method make a mean and a band. */
export function trainingCurves(runs: readonly Progress[], options: TrainingCurveOptions = {}): Chart {
  return seriesChart(...curves(runs, options));
}
