import * as Plot from "@observablehq/plot";
// @ts-types="@types/d3-color"
import { lab } from "d3-color";
import { TunebookError } from "../../base/errors.ts";
import { mean } from "../../base/statistics.ts";
import type { Tensor } from "../../gpu/tf.ts";
import type { Chart } from "./chart.ts";
import { count, formatNumber, formatTick } from "./format.ts";
import { frame, placeholder } from "./frame.ts";
import { hoverText } from "./hover.ts";
import { extent } from "./numbers.ts";
import { draw } from "./plot.ts";
import type { ChartOptions } from "./series.ts";
import { isTensor, readTensor } from "./tensors.ts";
import { shorten, textWidth } from "./text.ts";
import { INK, PAPER, RULE, WIDTH } from "./theme.ts";

/** @internal */
type ColorScheme = Plot.ColorScheme;

/** The labels and colours of a `heatMap`. */
export interface HeatMapOptions extends ChartOptions {
  /** The names of the rows and columns. By default they are numbered from 0. */
  rows?: readonly (string | number)[];
  /** The names of the columns. */
  columns?: readonly (string | number)[];
  /** The title of the horizontal axis. */
  xLabel?: string;
  /** The title of the vertical axis. */
  yLabel?: string;
  /** What the values are, for the axis or the legend. */
  valueLabel?: string;
  /** By default "viridis", or red and blue about zero when there are values of both signs. */
  scheme?: ColorScheme;
  /** The ends of the ramp, to put several maps on one scale. */
  domain?: [number, number];
}

/** @internal */
type Matrix = readonly ArrayLike<number>[];

const MOST_CELLS = 400;
const MOST_PIXELS_A_SIDE = 128;

/** The means of blocks of `down` × `across` entries, row by row. */
function pool(matrix: Matrix, down: number, across: number): number[] {
  const means: number[] = [];
  for (let top = 0; top < matrix.length; top += down) {
    for (let left = 0; left < matrix[0].length; left += across) {
      const block = matrix.slice(top, top + down).flatMap((row) =>
        Array.prototype.slice.call(row, left, left + across)
      );
      means.push(mean(block.filter(Number.isFinite)));
    }
  }
  return means;
}

/** A ramp over `[low, high]`, with its legend. */
export function colorRamp(
  [low, high]: [number, number],
  label: string,
  scheme?: Plot.ColorScheme,
): Plot.ScaleOptions {
  const signed = low < 0 && high > 0;
  const reach = Math.max(-low, high);
  const domain = signed
    ? [-reach, reach]
    : low < high
    ? [low, high]
    : [Math.min(0, low), Math.max(0, high) || 1];
  return {
    type: "linear",
    scheme: scheme ?? (signed ? "burd" : "viridis"),
    domain,
    clamp: true,
    label,
    tickFormat: formatTick,
  };
}

/** Dark ink on a light colour, and light on a dark one. */
export function inkOn(color: string): string {
  return lab(color).l < 55 ? PAPER : INK;
}

function namedAxis(
  length: number,
  names: HeatMapOptions["rows"],
  room: number,
  kind: string,
): { ticks: number[]; texts: string[] } {
  if (names && names.length !== length) {
    throw new TunebookError(
      `Cannot draw the heat map: it has ${count(length, kind)} and ${count(names.length, "name")} for them`,
    );
  }
  const every = 2 ** Math.max(0, Math.ceil(Math.log2(length / room)));
  const ticks = Array.from({ length: Math.ceil(length / every) }, (_, index) => index * every);
  return { ticks, texts: ticks.map((index) => shorten(names?.[index] ?? index, 150, 11)) };
}

/**
 * A matrix in colour, first row on top. Small ones show their values; large ones are averaged in blocks.
 *
 * @example
 * ```ts
 * import { heatMap, tf, useBackend } from "../../../mod.ts";
 *
 * heatMap([[1, 0], [-1, 2]], { rows: ["a", "b"] });
 * await useBackend();
 * await heatMap(tf.eye(4));
 * ```
 */
export function heatMap(matrix: Matrix, options?: HeatMapOptions): Chart;
/** The same for a tensor of one or two axes, once it has been read. */
export function heatMap(matrix: Tensor, options?: HeatMapOptions): Promise<Chart>;
export function heatMap(matrix: Matrix | Tensor, options: HeatMapOptions = {}): Chart | Promise<Chart> {
  if (!isTensor(matrix)) return matrixMap(matrix, options);
  const [rows, width] = matrix.rank === 1 ? [1, matrix.size] : matrix.shape;
  return readTensor(matrix, [1, 2], "heat map").then((values) =>
    matrixMap(Array.from({ length: rows }, (_, row) => values.slice(row * width, (row + 1) * width)), options)
  );
}

function matrixMap(matrix: Matrix, options: HeatMapOptions): Chart {
  const titles = { title: "Heat map", ...options };
  const [rows, columns] = [matrix.length, matrix[0]?.length ?? 0];
  const ragged = matrix.findIndex((row) => typeof row?.length !== "number" || row.length !== columns);
  if (ragged >= 0) {
    throw new TunebookError(
      `Cannot draw the heat map: pass arrays of one length, which row ${ragged} is not`,
    );
  }
  const [down, across] = [rows, columns].map((length) => Math.ceil(length / MOST_PIXELS_A_SIDE));
  const values = pool(matrix, down, across);
  const range = extent(values);
  if (range[0] > range[1]) return frame(titles, [placeholder()], []);

  const { width = WIDTH, xLabel, yLabel, valueLabel = "Value" } = options;
  const inner = options.height ?? Math.max(34, Math.min(380, 30 * rows));
  const y = namedAxis(rows, options.rows, inner / 14, "row");
  const x = namedAxis(columns, options.columns, options.columns ? width / 22 : 12, "column");
  const [left, below] = [y, x].map(({ texts }) => extent(texts.map((text) => textWidth(text, 11)))[1]);
  const slanted = below + 6 > (width - left - 16) / x.ticks.length;
  const marginLeft = 14 + Math.max(left, slanted ? 0.72 * below : 0);
  const marginBottom = (slanted ? 0.72 * below + 16 : 22) + (xLabel ? 18 : 0);
  const color = { ...colorRamp(options.domain ?? range, valueLabel, options.scheme), legend: true };
  const scale = Plot.scale({ color });
  const common = { type: "linear", tickSize: 0, tickPadding: 6, labelArrow: "none" } as const;
  const cells = values.map((value, index) => ({ value, x: index % columns, y: Math.floor(index / columns) }))
    .filter(({ value }) => Number.isFinite(value));
  const written = values.length <= MOST_CELLS && (width - marginLeft) / columns >= 42 && inner / rows >= 15;
  const grid = { width: Math.ceil(columns / across), height: Math.ceil(rows / down) };
  const drawing = draw({
    width,
    height: Math.round(inner + marginBottom + (yLabel ? 20 : 2)),
    marginTop: yLabel ? 20 : 2,
    marginRight: 2,
    marginLeft,
    marginBottom,
    color,
    x: {
      ...common,
      domain: [-0.5, columns - 0.5],
      ticks: x.ticks,
      tickFormat: (_, index) => x.texts[index],
      tickRotate: slanted ? -45 : 0,
      label: xLabel ?? null,
      labelAnchor: "center",
    },
    y: {
      ...common,
      domain: [rows - 0.5, -0.5],
      ticks: y.ticks,
      tickFormat: (_, index) => y.texts[index],
      label: yLabel ?? null,
    },
    marks: [
      Plot.frame({ stroke: RULE }),
      values.length <= MOST_CELLS && down * across === 1
        ? Plot.rect(cells, {
          x1: ({ x }) => x - 0.5,
          x2: ({ x }) => x + 0.5,
          y1: ({ y }) => y - 0.5,
          y2: ({ y }) => y + 0.5,
          fill: "value",
          inset: 0.5,
          ...hoverText(({ x, y, value }: typeof cells[number]) =>
            `${options.rows?.[y] ?? `row ${y}`}, ${options.columns?.[x] ?? `column ${x}`}: ${
              formatNumber(value)
            }`
          ),
        })
        : Plot.raster(values, {
          ...grid,
          x1: -0.5,
          x2: columns - 0.5,
          y1: -0.5,
          y2: rows - 0.5,
          imageRendering: "pixelated",
        }),
      written
        ? Plot.text(cells, {
          x: "x",
          y: "y",
          text: ({ value }) => formatNumber(value, 3),
          fill: { value: ({ value }: { value: number }) => inkOn(scale.apply(value)), scale: null },
        })
        : null,
    ],
  });
  const caption = [
    options.caption,
    down * across > 1 && `Each patch is the mean of up to ${down} × ${across} entries.`,
    cells.length < values.length && "Blank cells have no finite value.",
  ].filter(Boolean).join(" ");
  const [least, greatest] = extent(matrix.flatMap((row) => extent(Array.from(row))));
  const summary = `${rows} × ${columns}, from ${formatNumber(least)} to ${formatNumber(greatest)}`;
  return frame({ ...titles, caption }, drawing.blocks, [summary], drawing.width);
}
