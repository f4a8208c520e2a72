/** Series of points on two numeric axes: the drawing under most charts. */
import * as Plot from "@observablehq/plot";
import { atValues, type Axis, axis, type AxisOptions, drawable } from "./axis.ts";
import type { Chart } from "./chart.ts";
import { count, formatNumber } from "./format.ts";
import { type Block, dotSwatch, frame, legend, lineSwatch, placeholder, type Titles } from "./frame.ts";
import { hoverText } from "./hover.ts";
import { extent, thin } from "./numbers.ts";
import { draw } from "./plot.ts";
import { shorten, textWidth } from "./text.ts";
import { GREY, MUTED, PAPER, type SeriesStyle, WIDTH } from "./theme.ts";

export interface Point {
  x: number;
  y: number;
  /** The ends of a band or an error bar. */
  low?: number;
  high?: number;
  /** Written beside the point where there is room. */
  label?: string;
}

export interface Series {
  /** A series with no name stays out of the legend and the text form. */
  name?: string;
  style: SeriesStyle;
  /** A `line` shows its intervals as a band, and `dots` as error bars. A `guide` is a thin, bare line. */
  kind: "line" | "dots" | "guide";
  points: readonly Point[];
  opacity?: number;
}

/** The titles and size of a chart. Sizes are in pixels and leave out the titles and legend. */
export interface ChartOptions extends Titles {
  /** In pixels. */
  width?: number;
  /** In pixels. */
  height?: number;
}

export interface SeriesOptions extends ChartOptions {
  x: AxisOptions;
  y: AxisOptions;
}

const MARGINS = { marginTop: 24, marginRight: 14, marginBottom: 38, marginLeft: 46 };
const INSET = 10;
const X_LABEL = { labelAnchor: "center", labelOffset: 35 } as const;
const POINTS_IN_ALL_LINES = 1600;

const valueAt = ({ x, y }: Point): string => `${formatNumber(y)} at ${formatNumber(x)}`;

function marksOf({ name, kind, style, points, opacity }: Series, floor: number): Plot.Markish[] {
  const hover = hoverText((point: Point) => {
    const label = [name, point.label].filter(Boolean).join(", ");
    return kind === "guide" && !label ? "" : `${label && `${label}: `}${valueAt(point)}`;
  });
  const { color, dash, symbol } = style;
  const ranged = points.some((point) => point.low !== undefined);
  const interval = {
    x: "x",
    y1: (point: Point) => Math.max(floor, point.low ?? point.y),
    y2: (point: Point) => point.high ?? point.y,
  };
  const lone = (index: number): boolean => isNaN(points[index - 1]?.y) && isNaN(points[index + 1]?.y);
  const dotted = points.filter((point, index) =>
    !isNaN(point.y) && (kind === "dots" || kind === "line" && (points.length <= 16 || lone(index)))
  );
  const bars = (kind === "dots" || points.length === 1) && ranged;
  const paint = symbol === "times"
    ? { stroke: color, strokeWidth: 2 }
    : { fill: color, stroke: PAPER, strokeWidth: 0.8 };
  const line = { x: "x", y: "y", stroke: color, strokeDasharray: dash, strokeOpacity: opacity };
  const r = kind === "dots" && points.length <= 200 ? 4.5 : 3;
  return [
    kind === "line" && ranged ? Plot.areaY(points, { ...interval, fill: color, fillOpacity: 0.15 }) : null,
    bars ? Plot.ruleX(dotted, { ...interval, stroke: color, strokeWidth: 1.3, marker: "tick" }) : null,
    kind === "dots" ? null : Plot.line(points, { ...line, ...hover, strokeWidth: kind === "line" ? 2 : 1.3 }),
    kind === "guide" && points.length === 1
      ? Plot.vector(points, { ...line, rotate: 90, length: 40, r: 0, strokeWidth: 1.3 })
      : null,
    dotted.length > 0 ? Plot.dot(dotted, { x: "x", y: "y", r, symbol, ...paint, ...hover }) : null,
  ];
}

/** Tries each side of a point in turn, and leaves out a label that would cover another or a point. */
function labelMarks(
  series: readonly Series[],
  x: Axis,
  y: Axis,
  width: number,
  height: number,
): Plot.Markish[] {
  const points = series.flatMap(({ kind, points }) => (kind === "dots" ? points : [])).filter(({ y }) =>
    !isNaN(y)
  );
  if (!points.some(({ label }) => label)) return [];
  const { marginLeft, marginRight, marginTop, marginBottom } = MARGINS;
  const across = Plot.scale({ x: { ...x, range: [marginLeft + INSET, width - marginRight - INSET] } });
  const up = Plot.scale({ y: { ...y, range: [height - marginBottom - INSET, marginTop + INSET] } });
  const taken = points.map((point) => ({ x: across.apply(point.x), y: up.apply(point.y), half: 4 }));
  return points.map((point, index) => {
    if (!point.label) return null;
    const text = shorten(point.label, 150, 11);
    const half = textWidth(text, 11) / 2;
    for (const [dx, dy] of [[half + 8, 0], [-half - 8, 0], [0, -13], [0, 13]]) {
      const box = { x: taken[index].x + dx, y: taken[index].y + dy, half };
      const covers = taken.some((other) =>
        Math.abs(other.x - box.x) < other.half + half && Math.abs(other.y - box.y) < 11
      );
      if (covers || box.x - half < marginLeft || box.x + half > width) continue;
      taken.push(box);
      return Plot.text([point], { x: "x", y: "y", text: () => text, dx, dy, fill: MUTED, stroke: PAPER });
    }
    return null;
  });
}

function sparkline(values: readonly number[], log = false): string {
  const length = Math.min(24, values.length);
  const picked = Array.from(
    { length },
    (_, index) => values[Math.round(index * (values.length - 1) / (length - 1))],
  )
    .map(log ? Math.log : Number);
  const [low, high] = extent(picked);
  return picked.map((value) => "▁▂▃▄▅▆▇█"[Math.round(7 * (value - low) / (high - low || 1))] ?? " ").join("");
}

function describe({ name, kind, points }: Series, options: SeriesOptions): string {
  if (points.length <= 4) return `${name}: ${points.map(valueAt).join(", ") || "no values"}`;
  const shape = kind === "dots" ? "…" : sparkline(points.map(({ y }) => y), options.y.log);
  return `${name}: ${valueAt(points[0])} ${shape} ${valueAt(points.at(-1)!)}`;
}

/** The legend and the drawing. Points that the axes have no place for become gaps. */
export function seriesBlocks(
  all: readonly Series[],
  options: SeriesOptions,
): { blocks: Block[]; width: number } {
  const { width = WIDTH, height = 300 } = options;
  const limit = Math.max(60, Math.min(400, POINTS_IN_ALL_LINES / all.length));
  const series = all.map((one) => {
    const points = one.points.filter(({ x }) => drawable(x, options.x))
      .map((point) => (drawable(point.y, options.y) ? point : { x: point.x, y: NaN }));
    return { ...one, points: one.kind === "dots" ? points : thin(points, limit) };
  });
  const points = series.flatMap((one) => one.points).filter(({ y }) => !isNaN(y));
  if (points.length === 0) return { blocks: [placeholder(undefined, width)], width };

  const xs = points.map(({ x }) => x);
  const roundTicks = axis(xs, options.x, width / 90);
  const x = options.x.include ? roundTicks : atValues(roundTicks, xs);
  const y = axis(points.flatMap(({ y, low, high }) => [y, low, high]), options.y, height / 50);
  const drawing = draw({
    width,
    height,
    ...MARGINS,
    x: { ...x, inset: INSET, ...X_LABEL },
    y: { ...y, inset: INSET, grid: true },
    marks: [
      // A log scale blanks the labels of ticks that it finds unround, unless they are given as text.
      x.type === "log" ? Plot.axisX({ ...x, ...X_LABEL, text: x.tickFormat }) : [],
      y.type === "log" ? Plot.axisY({ ...y, text: y.tickFormat }) : [],
      Plot.frame({ anchor: "bottom", stroke: GREY }),
      series.map((one) => marksOf(one, y.domain[0])),
      labelMarks(series, x, y, width, height),
    ],
  });
  const keys = series.filter(({ name }) => name !== undefined)
    .map(({ name, kind, style }) => ({
      label: name!,
      swatch: (kind === "dots" ? dotSwatch : lineSwatch)(style),
    }));
  const repeatsAxis = keys.length === 1 && keys[0].label === options.y.label;
  return { blocks: [legend(repeatsAxis ? [] : keys, width), ...drawing.blocks], width: drawing.width };
}

/** A whole chart of series. Its caption owns up to any point that could not be drawn. */
export function seriesChart(series: readonly Series[], options: SeriesOptions): Chart {
  const { blocks, width } = seriesBlocks(series, options);
  const lost = series.flatMap(({ kind, points }) => (kind === "guide" ? [] : points))
    .filter(({ x, y }) => !drawable(x, options.x) || !drawable(y, options.y)).length;
  const reason = options.x.log || options.y.log ? "not finite, or not positive on a log scale" : "not finite";
  const caption = [options.caption, lost > 0 && `${count(lost, "point")} left out: ${reason}.`];
  const summary = series.filter(({ name, points }) => name !== undefined && points.length > 0)
    .map((one) => describe(one, options));
  return frame({ ...options, caption: caption.filter(Boolean).join(" ") }, blocks, summary, width);
}
