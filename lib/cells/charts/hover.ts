/** The values that a chart shows under the pointer, taken from its marks as Plot draws them. */
import * as Plot from "@observablehq/plot";
import { oneLine } from "../markup.ts";
import { formatNumber } from "./format.ts";
import { shorten } from "./text.ts";

/** A place in a chart, in pixels from its top left corner: a point, or the middle of a box. */
export interface Spot {
  x: number;
  y: number;
  width: number;
  height: number;
  text: string;
}

/** A mark with more is thinned evenly, and so is a chart. */
const MOST_SPOTS = 600;

const WITH_VALUES = [Plot.Dot, Plot.Line, Plot.BarX, Plot.BarY, Plot.Rect, Plot.Cell, Plot.TickX, Plot.TickY];
const DESCRIBED = ["x", "y", "z", "fill", "stroke", "r", "title"];

export function thinned<T>(items: readonly T[]): T[] {
  if (items.length <= MOST_SPOTS) return [...items];
  return Array.from(
    { length: MOST_SPOTS },
    (_, at) => items[Math.round(at * (items.length - 1) / (MOST_SPOTS - 1))],
  );
}

export function shifted(spots: readonly Spot[] = [], right: number, down: number): Spot[] {
  return spots.map((spot) => ({ ...spot, x: spot.x + right, y: spot.y + down }));
}

/** Mark options that give each datum its own words on hover, in place of its channels' values. */
export function hoverText<Datum>(text: (datum: Datum) => string): Pick<Plot.MarkOptions, "channels"> {
  return { channels: { hover: { value: text } } };
}

interface Channel {
  value: ArrayLike<unknown>;
  label?: string;
  scale?: string;
  /** `length` marks the two ends of a stacked bar. */
  hint?: { length?: boolean };
}

type Scales = Record<string, ((value: unknown) => number) & { bandwidth?(): number }> & {
  scales: Record<string, { label?: string }>;
};
type Values = Record<string, ArrayLike<number>> & { channels: Record<string, Channel> };
type Index = number[] & { fx?: unknown; fy?: unknown };
type Dimensions = Record<
  "width" | "height" | "marginLeft" | "marginRight" | "marginTop" | "marginBottom",
  number
>;
type Render = (
  index: Index,
  scales: Scales,
  values: Values,
  dimensions: Dimensions,
  ...rest: unknown[]
) => unknown;

function written(value: unknown): string {
  if (typeof value === "number") return formatNumber(value);
  return value instanceof Date
    ? value.toISOString().replace("T00:00:00.000Z", "")
    : shorten(String(value), 300, 12);
}

function describe({ channels }: Values, { scales }: Scales, at: number): string {
  if (channels.hover) return String(channels.hover.value[at]);
  const parts = DESCRIBED.flatMap((name) => {
    const [from, to] = [channels[`${name}1`], channels[`${name}2`] ?? channels[name]];
    if (!to) return [];
    const label = scales[to.scale ?? ""]?.label ?? to.label ?? (name === "title" ? "" : name);
    const ends = from?.hint?.length
      ? [Number(to.value[at]) - Number(from.value[at])]
      : [from, to].filter(Boolean).map(({ value }) => value[at]);
    return `${label && `${label}: `}${ends.map(written).join(" to ")}`;
  });
  return [...new Set(parts)].join(", ");
}

/** The middle and the length of a datum along one axis. */
function span(
  axis: "x" | "y",
  index: Index,
  scales: Scales,
  values: Values,
  size: Dimensions,
  at: number,
): number[] {
  const band = scales[axis]?.bandwidth?.() ?? 0;
  const [before, after] = axis === "x"
    ? [size.marginLeft, size.width - size.marginRight]
    : [size.marginTop, size.height - size.marginBottom];
  const facets = scales[`f${axis}`];
  const offset = index[`f${axis}`] !== undefined ? facets(index[`f${axis}`]) - before : 0;
  const low = (values[`${axis}1`] ?? values[axis])?.[at] ?? before;
  const high = (values[`${axis}2`] ?? values[axis])?.[at] ?? after;
  return [offset + (low + high + band) / 2, Math.abs(high - low) + band];
}

/** Calls `drawing`, and returns its result with the spots of the marks that it drew. */
export function withSpots<Result>(marks: Plot.Markish[] = [], drawing: () => Result): [Result, Spot[]] {
  const spots: Spot[] = [];
  const watched = [...new Set((marks as unknown[]).flat(Infinity))]
    .filter((mark) => WITH_VALUES.some((kind) => mark instanceof kind)) as { render: Render }[];
  const renders = watched.map(({ render }) => render);
  watched.forEach((mark, position) => {
    mark.render = (index, scales, values, size, ...rest) => {
      for (const at of thinned([...index])) {
        const [x, width] = span("x", index, scales, values, size, at);
        const [y, height] = span("y", index, scales, values, size, at);
        const text = Number.isFinite(x + y) ? oneLine(describe(values, scales, at)) : "";
        if (text !== "") spots.push({ x, y, width, height, text });
      }
      return renders[position].call(mark, index, scales, values, size, ...rest);
    };
  });
  try {
    return [drawing(), spots];
  } finally {
    watched.forEach((mark, position) => mark.render = renders[position]);
  }
}

/** The form that the page's script reads: `[x, y, width, height, how much of the last text it keeps, the rest]`. */
export function packed(spots: readonly Spot[]): string {
  let last = "";
  const rows = thinned([...new Map(spots.map((spot) => [`${spot.x} ${spot.y} ${spot.text}`, spot])).values()])
    .map(({ x, y, width, height, text }) => {
      let kept = 0;
      while (kept < text.length && text[kept] === last[kept] && text.charCodeAt(kept) < 0xd800) kept++;
      last = text;
      return `${[x, y, width, height].map(Math.round)},${kept},${text.slice(kept)}`;
    });
  return rows.join("\n");
}
