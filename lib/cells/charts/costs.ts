/** What runs cost, and what they got for it. */
import { lookUp } from "../../base/errors.ts";
import { mean } from "../../base/statistics.ts";
import type { RunSummary } from "../../train/records.ts";
import { barChart } from "./bars.ts";
import type { Chart } from "./chart.ts";
import { formatBytes, formatTick } from "./format.ts";
import type { Titles } from "./frame.ts";
import { extent, groupSeeds, summarize } from "./numbers.ts";
import { type ChartOptions, type Series, seriesChart } from "./series.ts";
import { GREY, seriesStyle } from "./theme.ts";

const COSTS = {
  seconds: "Training time in seconds",
  steps: "Steps",
  forwardPasses: "Forward passes",
  backwardPasses: "Backward passes",
  peakBytes: "Peak memory",
  trainable: "Trained values",
};

const MEMORY_PARTS = [
  ["weights", "Weights"],
  ["state", "Method's state"],
  ["transient", "Activations, gradients and probes"],
] as const;

/** The horizontal axis of `accuracyVsCost`. */
export interface CostOptions extends ChartOptions {
  /** Default "seconds". */
  cost?: "seconds" | "steps" | "forwardPasses" | "backwardPasses" | "peakBytes" | "trainable";
  /** By default, when the costs span more than a factor of 30. */
  log?: boolean;
}

/** Each method's peak memory, split into its parts. Seeds are averaged. */
export function memoryBreakdown(runs: readonly RunSummary[], options: Titles = {}): Chart {
  const rows = [...groupSeeds(runs)].flatMap(([method, seeds]) =>
    MEMORY_PARTS.map(([key, part]) => ({ method, part, bytes: mean(seeds.map(({ memory }) => memory[key])) }))
  );
  return barChart(rows, {
    title: "Peak memory",
    ...options,
    category: "method",
    value: "bytes",
    series: "part",
    stack: true,
    valueLabel: "Held by live tensors",
    format: formatBytes,
  });
}

/** The points that no other beats on both a lower x and a higher y, from left to right. */
export function paretoFront<Point extends { x: number; y: number }>(points: readonly Point[]): Point[] {
  const front: Point[] = [];
  const sorted = points.filter(({ x, y }) => Number.isFinite(x + y)).sort((a, b) => a.x - b.x || b.y - a.y);
  for (const point of sorted) if (point.y > (front.at(-1)?.y ?? -Infinity)) front.push(point);
  return front;
}

/** Held-out accuracy against a cost, one point for each method, with the Pareto front. */
export function accuracyVsCost(runs: readonly RunSummary[], options: CostOptions = {}): Chart {
  const { cost = "seconds" } = options;
  const label = lookUp("cost", cost, COSTS);
  const points = [...groupSeeds(runs)].map(([label, seeds]) => ({
    label,
    x: mean(seeds.map((run) => run[cost])),
    ...summarize(seeds.map(({ after }) => after.accuracy ?? NaN)),
  }));
  const [cheapest, dearest] = extent(points.map(({ x }) => x));
  const front = paretoFront(points);
  const stairs = front.flatMap(({ x, y }) => {
    const next = front.find((point) => point.x > x)?.x ?? dearest;
    return [{ x, y }, { x: next, y }];
  });
  const series = points.map((point, index): Series => (
    { name: point.label, kind: "dots", style: seriesStyle(index), points: [point] }
  ));
  const style = { color: GREY, dash: "4 3", symbol: "circle" } as const;
  const caption = [
    options.caption,
    front.length > 0 &&
    `Dashed: the Pareto front (${
      front.map(({ label }) => label).join(", ")
    }), the best accuracy for each cost.`,
    points.some(({ low }) => low !== undefined) &&
    "Points are means over seeds, and bars their range.",
  ].filter(Boolean).join(" ");
  return seriesChart([{ kind: "guide", style, points: stairs }, ...series], {
    title: `Accuracy against ${label.toLowerCase().replace(" in seconds", "")}`,
    ...options,
    caption,
    x: {
      label,
      log: options.log ?? (cheapest > 0 && dearest > 30 * cheapest),
      include: [0],
      format: cost === "peakBytes" ? formatBytes : undefined,
    },
    y: { label: "Held-out accuracy", format: (tick) => `${formatTick(100 * tick)}%` },
  });
}
