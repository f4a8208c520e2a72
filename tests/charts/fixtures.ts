/** Made-up rows for drawing. They are not measurements of any method. */
import seedrandom from "seedrandom";
import * as charts from "../../lib/cells/charts/mod.ts";
import * as Plot from "../../lib/cells/charts/observable.ts";
import * as views from "../../lib/cells/views/mod.ts";
import type { ClaimResult } from "../../lib/theory/records.ts";

export function fakeRun(method: string, seed = 0, steps = 200, pace = 1): views.RunRecord {
  const random = seedrandom(`${method} ${seed}`);
  const floor = 0.15 + 0.05 * pace + 0.04 * random();
  const trend = (step: number) => floor + (0.6 - floor) * Math.exp(-step / (30 * pace));
  const cost = (step: number) => ({ forwardPasses: 2 * step, backwardPasses: 0, seconds: step / 8 / pace });
  const scores = (step: number) => ({ loss: trend(step), accuracy: 1 - trend(step) / 2.5 });
  return {
    method,
    seed,
    steps,
    plannedSteps: steps,
    model: "toy",
    data: "made-up",
    backend: "cpu",
    options: {},
    trainable: Math.round(73728 * pace ** 3),
    examples: { train: 2400, test: 500 },
    labels: ["no", "yes"],
    before: scores(0),
    after: scores(steps),
    ...cost(steps),
    peakBytes: 91e6 + 150e6 / pace,
    memory: { weights: 91e6, state: 30e6 / pace, transient: 120e6 / pace },
    history: Array.from(
      { length: steps },
      (_, i) => ({ step: i + 1, loss: trend(i) * (0.7 + 0.6 * random()), ...cost(i + 1) }),
    ),
    evaluations: [0, 1, 2, 3, 4].map((i) => i * steps / 4).map((step) => ({
      step,
      scores: scores(step),
      ...cost(step),
    })),
  };
}

export function fakeClaim(changes: Partial<ClaimResult> = {}): ClaimResult {
  const points = [1, 2, 4, 8, 16, 32].flatMap((x, i) => [
    { series: "estimator", x, measured: (1 + 0.04 * (-1) ** i) / x, predicted: 1 / x, error: 0.15 / x },
    { series: "shared draws", x, measured: 0.95, error: 0.12, control: true },
  ]);
  const check = { relation: "=", predicted: -1, tolerance: 0.05 } as const;
  return {
    id: "toy/variance",
    paper: { title: "A Made-Up Paper on Averages", version: "v1" },
    label: "Theorem 1",
    statement: "The mean of q independent draws has variance σ²/q.",
    assumptions: "The draws are independent and have variance σ².",
    kind: "method",
    instance: "a 16 × 32 layer, 400 trials",
    control: "Every draw is the same one.",
    verdict: "holds",
    expected: "holds",
    ok: true,
    controlRejected: true,
    checks: [
      {
        ...check,
        role: "claim",
        description: "Slope of log variance on log q",
        measured: -1.0123,
        met: true,
      },
      {
        ...check,
        role: "control",
        description: "The same slope with shared draws",
        measured: 0.002,
        met: false,
      },
    ],
    charts: [{
      title: "Variance falls as 1/q",
      x: { label: "Draws q", log: true },
      y: { label: "Variance", log: true },
      points,
    }],
    seed: 0,
    seconds: 0.42,
    ...changes,
  };
}

export const SEEDS = ["alpha", "beta", "gamma"].flatMap((name, i) =>
  [0, 1, 2].map((seed) => fakeRun(name, seed, 200, i + 1))
);
const MANY = Array.from(
  { length: 17 },
  (_, i) => fakeRun(`method-${i + 1}`, 0, 40, 0.3 + ((i * 7) % 17) / 4),
);
const LONG = "encoder.layer.11.attention.self.query.weight with a very long name that goes on and on";
const WAVE = Array.from(
  { length: 60 },
  (_, i) => ({ x: i % 20, y: Math.sin(i / 3), group: ["one", "two", "three"][i % 3] }),
);

function grid(rows: number, columns: number, value: (row: number, column: number) => number) {
  return Array.from(
    { length: rows },
    (_, row) => Array.from({ length: columns }, (_, column) => value(row, column)),
  );
}

/** One chart for each file in snapshots/. */
export const GALLERY: Record<string, () => charts.Chart> = {
  "plot-facets": () =>
    charts.plot({
      title: "Facets and a ramp",
      subtitle: "Any Plot specification",
      caption: "A caption.",
      height: 220,
      color: { legend: true, scheme: "viridis" },
      marks: [Plot.frame(), Plot.dot(WAVE, { x: "x", y: "y", fill: "y", fx: "group", clip: true })],
    }),
  "plot-swatches": () =>
    charts.plot({
      title: "Symbols and long labels",
      symbol: { legend: true },
      marks: [Plot.dot(WAVE.slice(0, 9), {
        x: "y",
        y: (row) => `a long name for ${row.group}`,
        stroke: "group",
        symbol: "group",
      })],
    }),
  "curves-seeds": () => charts.trainingCurves(SEEDS),
  "curves-17": () => charts.trainingCurves(MANY, { x: "forwardPasses", y: "accuracy" }),
  "progress": () => views.progressView([{ ...fakeRun("alpha", 0, 120), plannedSteps: 200 }]),
  "claim": () => charts.measuredVsPredicted(fakeClaim().charts[0]),
  "claim-one-point": () =>
    charts.measuredVsPredicted({
      title: `${LONG} ${LONG}`,
      x: { label: "Rank" },
      y: { label: "Cosine" },
      points: [{ series: LONG, x: 8, measured: 0.31, predicted: 0.3, error: 0.02 }, {
        series: "lost",
        x: 8,
        measured: NaN,
      }],
    }),
  "spectrum": () =>
    charts.spectrum({
      "rank 8": grid(1, 40, (_, i) => (i < 8 ? 3 / (i + 1) : 0))[0],
      "rank 32": grid(1, 40, (_, i) => (i < 32 ? 2 / (i + 1) : 0))[0],
    }),
  "heat-map-small": () =>
    charts.heatMap(grid(3, 5, (row, column) => (row + column === 6 ? NaN : 0.8 + 0.02 * row * column)), {
      rows: ["0.001", "0.01", LONG],
      columns: [1, 2, 4, 8, 16],
      xLabel: "Rank",
      yLabel: "Rate",
      valueLabel: "Accuracy",
    }),
  "heat-map-large": () => charts.heatMap(grid(24, 300, (row, column) => Math.sin(column / 20) * (24 - row))),
  "memory": () => charts.memoryBreakdown(SEEDS),
  "cost": () => charts.accuracyVsCost([...SEEDS, ...MANY.slice(0, 9)], { cost: "trainable" }),
  "bars": () =>
    charts.barChart(
      [LONG, "short"].flatMap((task, i) =>
        [3, -1, NaN].map((gain, j) => ({ task, gain: gain + i / 2, kind: "abc"[j], error: 0.3 }))
      ),
      { category: "task", value: "gain", series: "kind", error: "error" },
    ),
  "lines": () => charts.lineChart(WAVE, { x: "x", y: "y" }),
  "scatter": () => charts.scatterChart(WAVE, { x: "x", y: "y", series: "group" }),
  "tokens": () =>
    charts.highlightTokens(
      "[CLS] the battery died within a week , and <img onerror=alert(1)> customer service was wonderfully un ##help ##ful about it [SEP]"
        .split(" ").map((token) => ({ token, score: token.length / 12, kept: token.length > 6 })),
    ),
  "graph": () =>
    charts.graphChart([
      { name: "rank", dependencies: [], state: "input" },
      { name: "rate", dependencies: [], state: "input" },
      { name: "update", dependencies: ["rank"], state: "ready" },
      { name: "run", dependencies: ["rank", "rate"], state: "running" },
      { name: "chart", dependencies: ["update", "run", "rank"], state: "stale" },
      { name: "hen", dependencies: ["egg"], state: "error" },
      { name: "egg", dependencies: ["hen", "nest"], state: "error" },
    ]),
  "empty": () => charts.trainingCurves([]),
};
