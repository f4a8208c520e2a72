import * as Plot from "@observablehq/plot";
import { sum } from "../../base/statistics.ts";
import { axis } from "./axis.ts";
import type { Chart } from "./chart.ts";
import { type Field, nameOf, numberReader, reader, type TensorField, withNumbers } from "./fields.ts";
import { formatNumber } from "./format.ts";
import { boxSwatch, frame, legend, placeholder, type Titles } from "./frame.ts";
import { hoverText } from "./hover.ts";
import { extent, summarize } from "./numbers.ts";
import { draw } from "./plot.ts";
import { shorten, textWidth } from "./text.ts";
import { GREY, INK, PALETTE, seriesStyle, WIDTH } from "./theme.ts";

/** How `barChart` reads its rows. A field is a key or a function of the row. */
export interface BarOptions<Row> extends Titles {
  /** Names each bar. */
  category: Field<Row>;
  /** The length of each bar. */
  value: Field<Row, number | undefined>;
  /** Gives each category one bar for each series. */
  series?: Field<Row>;
  /** Half the length of an error bar. */
  error?: Field<Row, number | undefined>;
  /** Puts a category's series end to end, and writes their total. */
  stack?: boolean;
  /** What the values are, for the axis or the legend. */
  valueLabel?: string;
  /** Writes the values and the ticks. */
  format?: (value: number) => string;
  /** In pixels. */
  width?: number;
}

interface Bar {
  series: string;
  value: number;
  /** The bar's line on the chart, counted from the top. */
  line: number;
  from: number;
  to: number;
  low?: number;
  high?: number;
}

/** The bars of each category, with the series in the same order in all. */
function placeBars<Row extends object>(rows: readonly Row[], options: BarOptions<Row>): Map<string, Bar[]> {
  const category = reader(rows, options.category);
  const series = reader(rows, options.series ?? (() => ""));
  const value = numberReader(rows, options.value);
  const error = numberReader(rows, options.error ?? (() => NaN));
  const placed = new Map<string, Bar[]>();
  const order = [...new Set(rows.map((row) => String(series(row))))];
  let line = 0;
  for (const [name, group] of Map.groupBy(rows, (row) => String(category(row)))) {
    const ends = [0, 0]; // of the stacks to the right and to the left of zero
    const parts = [...Map.groupBy(group, (row) => String(series(row)))];
    const bars = parts.sort(([a], [b]) => order.indexOf(a) - order.indexOf(b)).map(([series, same]): Bar => {
      const { y, low = y - error(same[0]), high = y + error(same[0]) } = summarize(same.map(value));
      const length = Number.isFinite(y) ? y : 0;
      if (!options.stack) return { series, value: y, line: line++, from: 0, to: length, low, high };
      const from = ends[Number(y < 0)];
      return { series, value: y, line, from, to: ends[Number(y < 0)] += length };
    });
    placed.set(name, bars);
    line += options.stack ? 1.25 : 0.4;
  }
  return placed;
}

/**
 * Horizontal bars, which leave room for long names. Repeated rows make a mean, with their range if unstacked.
 * Where `value` is a scalar tensor, the chart is a promise.
 *
 * @example
 * ```ts
 * import { barChart } from "../../../mod.ts";
 *
 * barChart([{ layer: "query", norm: 2 }, { layer: "value", norm: 3 }], { category: "layer", value: "norm" });
 * ```
 */
export function barChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<BarOptions<Row>, "value"> & { value: TensorField<Row> },
): Promise<Chart>;
/** The same for a `value` of numbers, which needs no waiting. */
export function barChart<Row extends object>(rows: readonly Row[], options: BarOptions<Row>): Chart;
export function barChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<BarOptions<Row>, "value"> & { value: Field<Row> },
): Chart | Promise<Chart> {
  const valueLabel = options.valueLabel ?? nameOf(options.value);
  return withNumbers(rows, options.value, (value) => barsOf(rows, { ...options, value, valueLabel }));
}

function barsOf<Row extends object>(rows: readonly Row[], options: BarOptions<Row>): Chart {
  const { width = WIDTH, format = formatNumber, valueLabel = "Value" } = options;
  const titles = {
    ...options,
    title: options.title ?? `${valueLabel} by ${nameOf(options.category) ?? "category"}`,
  };
  const groups = [...placeBars(rows, options)];
  const bars = groups.flatMap(([, bars]) => bars);
  if (bars.length === 0) return frame(titles, [placeholder(undefined, width)], [], width);

  const names = [...new Set(bars.map(({ series }) => series))];
  const paint = (series: string): [string, number] => {
    const index = names.indexOf(series);
    return [seriesStyle(index).color, 1 / (1 + Math.floor(index / PALETTE.length))];
  };
  const labels = new Map(
    groups.map(([name, bars]) => [(bars[0].line + bars.at(-1)!.line) / 2, shorten(name, 200, 11)]),
  );
  const totals = [...Map.groupBy(bars, ({ line }) => line)].map(([line, parts]) => ({
    line,
    end: extent(parts.flatMap(({ to, high }) => [0, to, high]))[1],
    text: format(sum(parts, ({ value }) => value)),
  }));
  const widest = (texts: string[]): number => extent(texts.map((text) => textWidth(text, 11)))[1];
  const x = axis(bars.flatMap(({ to, low, high }) => [to, low, high]), {
    label: valueLabel,
    include: [0],
    format: options.format,
  }, 5);
  const last = bars.at(-1)!.line;
  const drawing = draw({
    width,
    height: Math.round(44 + 21 * (last + 1.4)),
    marginTop: 4,
    marginBottom: 40,
    marginLeft: Math.max(24, widest([...labels.values()]) + 12),
    marginRight: widest(totals.map(({ text }) => text)) + 12,
    x: { ...x, grid: true, labelAnchor: "center", labelOffset: 36 },
    y: {
      domain: [last + 0.7, -0.7],
      ticks: [...labels.keys()],
      tickFormat: (line) => labels.get(line),
      tickSize: 0,
      tickPadding: 8,
      label: null,
    },
    color: { type: "identity" },
    opacity: { type: "identity" },
    marks: [
      Plot.rect(bars, {
        x1: "from",
        x2: "to",
        y1: ({ line }: Bar) => line - 0.44,
        y2: ({ line }: Bar) => line + 0.44,
        fill: ({ series }: Bar) => paint(series)[0],
        fillOpacity: ({ series }: Bar) => paint(series)[1],
        ...hoverText(({ series, value }: Bar) => `${series && `${series}: `}${format(value)}`),
      }),
      Plot.ruleY(bars.filter(({ low }) => Number.isFinite(low)), {
        y: "line",
        x1: "low",
        x2: "high",
        stroke: INK,
        marker: "tick",
      }),
      Plot.ruleX([0], { stroke: GREY }),
      Plot.text(totals, { x: "end", y: "line", text: "text", textAnchor: "start", dx: 6 }),
    ],
  });
  const keys = options.series
    ? names.map((name) => ({ label: name, swatch: boxSwatch(...paint(name)) }))
    : [];
  const summary = groups.map(([name, bars]) =>
    `${name}: ${bars.map(({ series, value }) => `${series} ${format(value)}`.trim()).join(", ")}`
  );
  return frame(titles, [legend(keys, width), ...drawing.blocks], summary, drawing.width);
}
