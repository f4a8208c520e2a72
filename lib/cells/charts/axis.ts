import { formatTick } from "./format.ts";
import { extent } from "./numbers.ts";
import { shorten } from "./text.ts";

/** How a numeric axis is drawn. */
export interface AxisOptions {
  label?: string;
  log?: boolean;
  /** Values that the axis must reach, such as `[0]`. */
  include?: readonly number[];
  format?: (tick: number) => string;
}

/** Plot's options for one numeric scale. */
export interface Axis {
  type: "log" | "linear";
  domain: [number, number];
  ticks: number[];
  tickFormat: (tick: number) => string;
  label: string | null;
  labelArrow: "none";
  tickSize: number;
  tickPadding: number;
}

function linearTicks(low: number, high: number, count: number, whole: boolean): number[] {
  const rough = Math.max((high - low) / count, whole ? 1 : 0);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((multiple) => 1.4 * multiple * decade >= rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function logTicks(low: number, high: number, count: number): number[] {
  const [from, to] = [Math.log10(low), Math.log10(high)];
  if (to - from < 0.8) return linearTicks(low, high, count - 1, false);
  if (to - from > 2.7) return linearTicks(from, to, count, true).map((power) => Number(`1e${power}`));
  return [0, 1, 2, 3].flatMap((decade) =>
    [1, 2, 5].map((digit) => Number(`${digit}e${Math.floor(from) + decade}`))
  )
    .filter((tick) => tick >= low && tick <= high);
}

/** Whether an axis has a place for a value. */
export function drawable(value: number | undefined, { log }: AxisOptions): value is number {
  return Number.isFinite(value) && (!log || value! > 0);
}

/** An axis that covers `values`, with about `count` ticks. A lone value sits in its middle. */
export function axis(values: readonly (number | undefined)[], options: AxisOptions, count: number): Axis {
  const { log = false, include = [], format = formatTick, label } = options;
  const shown = [...values, ...include].filter((value) => drawable(value, options));
  let [low, high] = shown.length === 0 ? [1, 1] : extent(shown);
  const whole = shown.every(Number.isInteger);
  if (high - low <= 1e-10 * Math.abs(high)) {
    const margin = whole ? Math.max(1, Math.abs(high) / 10) : Math.abs(high) / 10;
    [low, high] = log ? [low / 2, high * 2] : [low - margin, high + margin];
  }
  const slack = (high - low) / 40; // a round number just past the data still gets its tick
  const ticks = log
    ? logTicks(low, high, count)
    : linearTicks(low - slack, high + slack, count, whole && high - low > 1);
  return {
    type: log ? "log" : "linear",
    domain: extent([low, high, ...ticks]),
    ticks,
    tickFormat: (tick) => format(tick).replaceAll("-", "−"),
    label: label ? shorten(log ? `${label} (log scale)` : label, 520, 11) : null,
    labelArrow: "none",
    tickSize: 0,
    tickPadding: 8,
  };
}

/** Moves the ticks of a sweep, such as ranks 1, 2, 4, 8, to the values swept, if their labels have room. */
export function atValues(scale: Axis, values: readonly number[]): Axis {
  const distinct = [...new Set(values)].sort((a, b) => a - b);
  const place = scale.type === "log" ? Math.log : Number;
  const span = place(scale.domain[1]) - place(scale.domain[0]);
  const roomy = distinct.every((value, index) =>
    scale.tickFormat(value).length <= 6 &&
    (index === 0 || place(value) - place(distinct[index - 1]) > span / 15)
  );
  return roomy && distinct.length > 2 ? { ...scale, ticks: distinct } : scale;
}
