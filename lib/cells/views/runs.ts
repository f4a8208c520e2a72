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
import { oneLine } from "../markup.ts";
import { type Column, table, type TableOptions } from "./table.ts";
import { card, figure, heading, note, View } from "./view.ts";

/** A run's summary with the records of its steps and evaluations. */
export type RunRecord = RunSummary & Pick<Progress, "history" | "evaluations">;

/** Scores that would push the costs off the page. They show when a run minimises them, or with `allScores`. */
const ON_REQUEST = ["f1", "matthews"];

function distinct(
  runs: readonly RunSummary[],
  read: (run: RunSummary) => string | number,
): (string | number)[] {
  return [...new Set(runs.map(read))];
}

function scoreColumn(metric: string): Column<RunSummary> {
  const format = metric === "accuracy" ? formatPercent : formatLoss;
  return {
    label: metric === "loss" ? "Loss" : metric === "accuracy" ? "Accuracy" : metric,
    align: "right",
    value: ({ before, after }) =>
      after[metric] === undefined ? undefined : `${format(before[metric])} → ${format(after[metric])}`,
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
    runs.some(({ after, options }) =>
      after[key] !== undefined && (!ON_REQUEST.includes(key) || options.objective === key || allScores)
    )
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
  return new View(
    card([heading(title), note(context), summary.html, charts.map((chart) => chart && figure(chart))]),
    [oneLine(title), oneLine(context), "", summary].join("\n"),
  );
}
