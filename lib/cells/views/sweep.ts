/** A sweep's chart and table, which fill in as its jobs end. */
import { mean, sum } from "../../base/statistics.ts";
import { taskHint } from "../../base/task_hint.ts";
import { labelOf } from "../../cluster/sweep/grid.ts";
import type { Sweep, SweepJob } from "../../cluster/sweep/records.ts";
import { barChart } from "../charts/bars.ts";
import type { Chart } from "../charts/chart.ts";
import { count, formatDuration, formatLoss, formatNumber, formatPercent } from "../charts/format.ts";
import { extent, summarize } from "../charts/numbers.ts";
import { type Series, seriesChart } from "../charts/series.ts";
import { seriesStyle } from "../charts/theme.ts";
import { oneLine } from "../markup.ts";
import { type Column, table } from "./table.ts";
import { card, figure, heading, note, View } from "./view.ts";

/** The jobs of one method and setting. */
type Seeds = SweepJob[];

/** The most settings that get a bar, and that get a row in a notebook. */
const MOST_SHOWN = 40;

const having = (jobs: readonly SweepJob[], wanted: SweepJob["status"]): SweepJob[] =>
  jobs.filter(({ status }) => status === wanted);

const scores = (jobs: Seeds, metric: string): number[] => jobs.flatMap(({ run }) => run?.after[metric] ?? []);

/** Best first. A setting that failed on some seed comes after those that did not, and one with no result last. */
function ranked(jobs: readonly SweepJob[]): Seeds[] {
  return [...Map.groupBy(jobs, ({ label }) => label).values()].map((seeds) => {
    const loss = mean(scores(seeds, "loss")), failed = having(seeds, "failed").length > 0;
    return { seeds, tier: Number.isFinite(loss) ? Number(failed) : 2, loss };
  }).sort((a, b) => a.tier - b.tier || a.loss - b.loss || 0).map(({ seeds }) => seeds);
}

function scoreColumn(label: string, metric: string, format: (value: number) => string): Column<Seeds> {
  const value = (seeds: Seeds): string | undefined => {
    const values = scores(seeds, metric), middle = mean(values);
    if (values.length < 2) return values.map((only) => format(only))[0];
    const squares = sum(values, (value) => (value - middle) ** 2);
    return `${format(middle)} ± ${format(Math.sqrt(squares / (values.length - 1)))}`;
  };
  return { label, align: "right", value };
}

function stateOf(seeds: Seeds): string {
  const failed = having(seeds, "failed").length;
  const running = having(seeds, "running").map(({ step, plannedSteps }) => `${step}/${plannedSteps}`);
  return [
    `${having(seeds, "done").length} of ${seeds.length}`,
    failed > 0 && `${failed} failed`,
    running.length > 0 && `at step ${running.slice(0, 3).join(", ")}`,
  ].filter(Boolean).join(" · ");
}

/** One line for each method and setting, best first. */
export function sweepTable({ jobs, runs }: Sweep, limit: number = MOST_SHOWN): View {
  const keys = [...new Set(jobs.flatMap(({ setting }) => Object.keys(setting)))];
  const time = (seeds: Seeds): number[] => seeds.flatMap(({ run }) => run?.seconds ?? []);
  const columns: Column<Seeds>[] = [
    { label: "Method", value: ([{ method }]) => method },
    ...keys.map((key): Column<Seeds> => ({
      label: key,
      value: ([{ setting }]) => Array.isArray(setting[key]) ? String(setting[key]) : setting[key],
      format: String,
    })),
    scoreColumn("Loss", "loss", formatLoss),
    ...runs.some(({ after }) => after.accuracy !== undefined)
      ? [scoreColumn("Accuracy", "accuracy", formatPercent)]
      : [],
    { label: "Trained", value: (seeds) => seeds.find(({ run }) => run)?.run?.trainable },
    {
      label: "Time",
      value: (seeds) => time(seeds).length ? mean(time(seeds)) : undefined,
      format: formatDuration,
    },
    { label: "Seeds", value: stateOf },
  ];
  const caption =
    "Held-out scores after training, as mean ± standard deviation over seeds; lowest loss first.";
  return table(ranked(jobs), { columns, caption, limit });
}

/** The loss against the numeric setting with the most values, if every job has one; or else a bar for each setting. */
export function sweepChart({ jobs }: Sweep): Chart {
  const valuesOf = (key: string): number[] => [...new Set(jobs.map(({ setting }) => setting[key] as number))];
  const [key] = Object.keys(jobs[0].setting)
    .filter((key) => valuesOf(key).length > 1 && valuesOf(key).every(Number.isFinite))
    .sort((a, b) => valuesOf(b).length - valuesOf(a).length);
  const repeated = jobs.some(({ seed }) => seed !== jobs[0].seed);
  if (key === undefined) {
    return barChart(ranked(jobs).slice(0, MOST_SHOWN).flat().filter(({ run }) => run), {
      title: "Held-out loss after training",
      caption: repeated ? "Bars are means over seeds, and whiskers their range." : undefined,
      category: "label",
      value: ({ run }) => run!.after.loss,
      valueLabel: "Held-out loss",
    });
  }
  const lines = Map.groupBy(jobs, ({ method, setting: { [key]: _, ...rest } }) => labelOf(method, rest));
  const series = [...lines].map(([name, line], index): Series => ({
    name,
    kind: "line",
    style: seriesStyle(index),
    points: [...Map.groupBy(line.filter(({ run }) => run), ({ setting }) => setting[key] as number)]
      .map(([x, seeds]) => ({ x, ...summarize(scores(seeds, "loss")) })).sort((a, b) => a.x - b.x),
  }));
  const [least, most] = extent(valuesOf(key)), [low, high] = extent(scores(jobs, "loss"));
  return seriesChart(series, {
    title: `Held-out loss by ${key}`,
    caption: repeated ? "Lines are means over seeds, and bands their range." : undefined,
    height: 260,
    x: { label: key, log: least > 0 && most >= 8 * least, include: [least, most] },
    y: { label: "Held-out loss", log: low > 0 && high > 20 * low },
  });
}

/** How far a sweep has got, in one line. */
export function sweepLine({ jobs, server, stopped, offline }: Sweep): string {
  const [done, failed, running, waiting] = (["done", "failed", "running", "waiting"] as const)
    .map((status) => having(jobs, status).length);
  const workers = new Set(jobs.flatMap(({ worker }) => worker ?? [])).size;
  return oneLine(
    [
      `${formatNumber(done)} of ${count(jobs.length, "job")} done`,
      failed > 0 && `${failed} failed`,
      running > 0 && `${running} running`,
      stopped && "stopped",
      server ? `${workers > 0 ? `${count(workers, "worker")} ` : ""}on ${server}` : "in this process",
      offline &&
      (stopped ? "the server could not be told, so its jobs go on" : "waiting for the server to come back"),
      server && !offline && !stopped && waiting > 0 && running === 0 &&
      `waiting for a free worker (start one with ${taskHint("worker")})`,
    ].filter(Boolean).join(" · "),
  );
}

/** A line for each distinct error. */
export function failureLines({ jobs }: Sweep): string[] {
  return [...Map.groupBy(having(jobs, "failed"), ({ error }) => error)].map(([error, [first, ...others]]) => {
    const more = others.length > 0 ? `, and ${count(others.length, "other job")}` : "";
    return oneLine(`Failed: ${first.label}, seed ${first.seed}${more}. ${error}`);
  });
}

/** The state, chart and table of a sweep. Its text form leaves the chart out, and has every row. */
export function sweepView(sweep: Sweep): View {
  const [run] = sweep.runs, failures = failureLines(sweep), status = sweepLine(sweep);
  const title = run ? `Sweep on ${run.model} and ${run.data}` : "Sweep";
  return new View(
    card([
      heading(title),
      note(status),
      figure(sweepChart(sweep)),
      sweepTable(sweep).html,
      failures.slice(0, MOST_SHOWN).map((line) => note(line)),
    ]),
    [oneLine(title), status, "", sweepTable(sweep, Infinity), ...failures].join("\n"),
  );
}
