/** Line and scatter charts over any rows. */
import type { Chart } from "./chart.ts";
import { type Field, nameOf, numberReader, reader, type TensorField, withNumbers } from "./fields.ts";
import { summarize } from "./numbers.ts";
import { type ChartOptions, type Point, type Series, seriesChart } from "./series.ts";
import { seriesStyle } from "./theme.ts";

/** How a chart reads its rows. A field is a key or a function of the row. */
export interface XYOptions<Row> extends ChartOptions {
  /** The horizontal position. */
  x: Field<Row, number>;
  /** The vertical position. */
  y: Field<Row, number | undefined>;
  /** Splits the rows into series. */
  series?: Field<Row>;
  /** Half the height of a band or an error bar. */
  error?: Field<Row, number | undefined>;
  /** The title of the horizontal axis. */
  xLabel?: string;
  /** The title of the vertical axis. */
  yLabel?: string;
  /** Makes the horizontal axis logarithmic. */
  xLog?: boolean;
  /** Makes the vertical axis logarithmic. */
  yLog?: boolean;
}

/** How `scatterChart` reads its rows. */
export interface ScatterOptions<Row> extends XYOptions<Row> {
  /** Written beside each point that has room. */
  label?: Field<Row>;
}

function toSeries<Row extends object>(
  rows: readonly Row[],
  options: ScatterOptions<Row>,
  kind: Series["kind"],
): Series[] {
  const [x, y] = [numberReader(rows, options.x), numberReader(rows, options.y)];
  const error = numberReader(rows, options.error ?? (() => NaN));
  const label = reader(rows, options.label ?? (() => ""));
  const name = reader(rows, options.series ?? (() => options.yLabel ?? nameOf(options.y) ?? "y"));
  const toPoint = (row: Row): Point => ({
    x: x(row),
    y: y(row),
    label: String(label(row) ?? ""),
    ...Number.isFinite(error(row)) ? { low: y(row) - error(row), high: y(row) + error(row) } : {},
  });
  return [...Map.groupBy(rows, (row) => String(name(row)))]
    .map(([name, group], index) => ({ name, kind, style: seriesStyle(index), points: group.map(toPoint) }));
}

function chartOf<Row>(series: readonly Series[], options: XYOptions<Row>): Chart {
  const x = { label: options.xLabel ?? nameOf(options.x) ?? "x", log: options.xLog };
  const y = { label: options.yLabel ?? nameOf(options.y) ?? "y", log: options.yLog };
  return seriesChart(series, { ...options, title: options.title ?? `${y.label} against ${x.label}`, x, y });
}

/**
 * One line for each series. Rows that share a series and an x, such as seeds, make a mean and a band. Where `y`
 * is a scalar tensor, the chart is a promise.
 *
 * @example
 * ```ts
 * import { lineChart } from "../../../mod.ts";
 *
 * lineChart([{ step: 1, loss: 0.9 }, { step: 2, loss: 0.6 }], { x: "step", y: "loss" });
 * ```
 */
export function lineChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<XYOptions<Row>, "y"> & { y: TensorField<Row> },
): Promise<Chart>;
/** The same for a `y` of numbers, which needs no waiting. */
export function lineChart<Row extends object>(rows: readonly Row[], options: XYOptions<Row>): Chart;
export function lineChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<XYOptions<Row>, "y"> & { y: Field<Row> },
): Chart | Promise<Chart> {
  const yLabel = options.yLabel ?? nameOf(options.y);
  return withNumbers(rows, options.y, (y) => linesOf(rows, { ...options, y, yLabel }));
}

function linesOf<Row extends object>(rows: readonly Row[], options: XYOptions<Row>): Chart {
  let merged = false;
  const series = toSeries(rows, options, "line").map((one) => {
    const points = [...Map.groupBy(one.points, ({ x }) => x)].flatMap(([x, same]): Point[] => {
      if (same.length === 1 || isNaN(x)) return same;
      merged = true;
      return [{ x, ...summarize(same.map(({ y }) => y)) }];
    });
    return { ...one, points: points.sort((a, b) => Number(isNaN(a.x)) - Number(isNaN(b.x)) || a.x - b.x) };
  });
  const caption = [
    options.caption,
    merged && "Where rows repeat, the line is their mean and the band their range.",
  ];
  return chartOf(series, { ...options, caption: caption.filter(Boolean).join(" ") });
}

/**
 * One dot for each row. Where `y` is a scalar tensor, the chart is a promise.
 *
 * @example
 * ```ts
 * import { scatterChart } from "../../../mod.ts";
 *
 * scatterChart([{ rank: 1, loss: 0.9 }, { rank: 8, loss: 0.6 }], { x: "rank", y: "loss" });
 * ```
 */
export function scatterChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<ScatterOptions<Row>, "y"> & { y: TensorField<Row> },
): Promise<Chart>;
/** The same for a `y` of numbers, which needs no waiting. */
export function scatterChart<Row extends object>(rows: readonly Row[], options: ScatterOptions<Row>): Chart;
export function scatterChart<Row extends object>(
  rows: readonly Row[],
  options: Omit<ScatterOptions<Row>, "y"> & { y: Field<Row> },
): Chart | Promise<Chart> {
  const yLabel = options.yLabel ?? nameOf(options.y);
  return withNumbers(rows, options.y, (y) => {
    const read = { ...options, y, yLabel };
    return chartOf(toSeries(rows, read, "dots"), read);
  });
}
