import { quoted } from "../../data/cells.ts";
import type { Progress, RunSummary } from "../../train/records.ts";
import { keysOf } from "../charts/fields.ts";
import {
  count,
  formatBytes,
  formatDuration,
  formatLoss,
  formatNumber,
  formatPercent,
} from "../charts/format.ts";
import { groupSeeds } from "../charts/numbers.ts";
import { trainingCurves } from "../charts/training.ts";
import { oneLine, tag } from "../markup.ts";
import { type Column, table, type TableOptions } from "./table.ts";
import { card, figure, heading, note, View } from "./view.ts";

/** A run's summary with the records of its steps and evaluations. */
export type RunRecord = RunSummary & Pick<Progress, "history" | "evaluations">;

/** Scores that would push the costs off the page. They show when a run minimises them, or with `allScores`. */
const ON_REQUEST = ["f1", "matthews", "precision", "recall"];

function distinct(
  runs: readonly RunSummary[],
  read: (run: RunSummary) => string | number,
): (string | number)[] {
  return [...new Set(runs.map(read))];
}

const NAMES: Record<string, string> = {
  loss: "Loss",
  accuracy: "Accuracy",
  macroF1: "Macro F1",
  microF1: "Micro F1",
  entityF1: "Entity F1",
  mae: "MAE",
  rmse: "RMSE",
  correlation: "Correlation",
};

function formatScore(metric: string, value: number | undefined): string {
  if (metric === "mae" || metric === "rmse") return formatNumber(value);
  return metric === "accuracy" ? formatPercent(value) : formatLoss(value);
}

const isMeasured = ({ evaluatedStep, steps, bestStep }: RunSummary): boolean =>
  bestStep !== undefined || (evaluatedStep ?? steps) === steps;

function scoreColumn(metric: string): Column<RunSummary> {
  return {
    label: NAMES[metric] ?? metric,
    align: "right",
    value: (run) =>
      run.after[metric] === undefined
        ? undefined
        : `${formatScore(metric, run.before[metric])} → ${
          isMeasured(run) ? formatScore(metric, run.after[metric]) : "not measured"
        }`,
  };
}

/** Whether a score gets a column unasked. Macro F1 says more than accuracy only where classes are uneven. */
function isShown(metric: string, { baseline, options }: RunSummary): boolean {
  return metric === "macroF1"
    ? baseline?.uneven === true
    : !ON_REQUEST.includes(metric) || options.objective === metric;
}

/** What ignoring the input scores. */
export function baselineLine(run: RunSummary): string | undefined {
  if (!run.baseline) return undefined;
  const { answer, scores } = run.baseline;
  const shown = Object.keys(scores).filter((metric) => metric !== "correlation" && isShown(metric, run));
  const always = typeof answer === "number"
    ? `the mean, ${formatNumber(answer)}`
    : answer
    ? quoted(answer)
    : "no class";
  return `Baseline (always ${always}): ${
    shown.map((metric) => `${NAMES[metric] ?? metric} ${formatScore(metric, scores[metric])}`).join(", ")
  }`;
}

/** What the scores are worth: the baseline, each run's interval and kept step, and any warnings. */
function remarks(runs: readonly RunSummary[]): { notes: string[]; warnings: string[] } {
  const seeds = distinct(runs, ({ seed }) => seed).length > 1;
  const named = (run: RunSummary, line: string): string =>
    runs.length > 1 ? `${run.method}${seeds ? `, seed ${run.seed}` : ""}: ${line}` : line;
  const notes = runs.flatMap((run) => {
    const { interval, bestStep, examples } = run;
    const ends = interval && [interval.low, interval.high].map((end) => formatScore(interval.metric, end));
    const parts = [
      interval && `95% interval of ${NAMES[interval.metric] ?? interval.metric}: ${ends!.join(" to ")}`,
      bestStep !== undefined &&
      `Kept step ${bestStep}, the best on ${examples.validation} validation examples`,
    ].filter(Boolean);
    return parts.length > 0 ? [named(run, parts.join(". "))] : [];
  });
  return {
    notes: [...new Set(runs.flatMap((run) => baselineLine(run) ?? [])), ...notes].map(oneLine),
    warnings: runs.flatMap((run) =>
      run.warnings?.map((line) => oneLine(`Warning: ${named(run, line)}`)) ?? []
    ),
  };
}

/** One line for each run. The seed, model, data, backend and precision get a column only where they differ. */
export function runTable(
  runs: readonly RunSummary[],
  { allScores = false, ...options }: Omit<TableOptions<RunSummary>, "columns"> & { allScores?: boolean } = {},
): View {
  const names = new Map(
    [...groupSeeds(runs)].flatMap(([name, seeds]) => seeds.map((run) => [run, name] as const)),
  );
  const varying = (["seed", "model", "data", "backend", "precision"] as const).filter((key) =>
    distinct(runs, (run) => run[key] ?? "").length > 1
  );
  const metrics = keysOf(runs.map(({ after }) => after)).filter((key) =>
    runs.some((run) => run.after[key] !== undefined && (allScores || isShown(key, run)))
  );
  const columns: Column<RunSummary>[] = [
    { label: "Method", value: (run) => names.get(run) },
    ...varying.map((key) => ({ label: key[0].toUpperCase() + key.slice(1), value: key, format: String })),
    ...metrics.map(scoreColumn),
    { label: "Trained", value: "trainable" },
    {
      label: "Steps",
      align: "right",
      value: ({ steps, plannedSteps }) =>
        steps < plannedSteps ? `${formatNumber(steps)} of ${formatNumber(plannedSteps)}` : steps,
    },
    { label: "Forward", value: "forwardPasses" },
    { label: "Backward", value: "backwardPasses" },
    { label: "Memory", value: "peakBytes", format: formatBytes },
    { label: "Time", value: "seconds", format: formatDuration },
  ];
  const caption =
    "Scores are held out, before → after. Forward and backward count passes; memory is the peak.";
  return table(runs, {
    caption: runs.length > 0 ? caption : undefined,
    limit: Infinity,
    ...options,
    columns,
  });
}

/** The table and curves of one run, or of a comparison. Its text form leaves the curves out. */
export function runView(given: RunRecord | readonly RunRecord[], options: { title?: string } = {}): View {
  const runs = [given].flat();
  const summary = runTable(runs);
  if (runs.length === 0) return summary;
  const list = (read: (run: RunSummary) => string | number): string => distinct(runs, read).join(", ");
  const methods = groupSeeds(runs).size;
  const subject = methods === 1 ? runs[0].method : count(methods, "method");
  const title = options.title ??
    `${subject} on ${list(({ model }) => model)} and ${list(({ data }) => data)}`;
  const context = [
    list(({ examples }) =>
      `${formatNumber(examples.train)} training and ${formatNumber(examples.test)} held-out examples`
    ),
    `${list(({ backend }) => backend)} backend${
      runs.every(({ precision }) => precision === "bfloat16") ? " in bfloat16" : ""
    }`,
    `${distinct(runs, ({ seed }) => seed).length > 1 ? "seeds" : "seed"} ${list(({ seed }) => seed)}`,
    runs.some(({ steps, plannedSteps }) => steps < plannedSteps) && "stopped early",
  ].filter(Boolean).join(" · ");
  const charts = [
    runs.some(({ history }) => history.length > 0) && trainingCurves(runs, { height: 260 }),
    // Two evaluations are the table's before and after, and make no curve.
    runs.some(({ evaluations }) => evaluations.length > 2) &&
    trainingCurves(runs, { y: "heldOutLoss", height: 260 }),
  ];
  const { notes, warnings } = remarks(runs);
  const remarked = [
    notes.map((line) => note(line)),
    warnings.map((line) => tag("p", {}, tag("strong", {}, line))),
  ];
  return new View(
    card([
      heading(title),
      note(context),
      summary.html,
      remarked,
      charts.map((chart) => chart && figure(chart)),
    ]),
    [oneLine(title), oneLine(context), "", summary, ...notes, ...warnings].join("\n"),
  );
}
