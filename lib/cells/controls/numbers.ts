import { TunebookError } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import { html, type Markup } from "../markup.ts";
import { Input } from "../reactive/input.ts";
import { defineControl } from "./control.ts";

/** The settings of a number field. */
export interface NumberOptions {
  /** The first value; by default `min`, or 0. */
  value?: number;
  /** The lowest value allowed. */
  min?: number;
  /** The highest value allowed. */
  max?: number;
  /** Values must be `min` plus a whole number of steps. */
  step?: number;
  /** The text beside the control; by default its name. */
  label?: string;
}

/** The settings of a slider. With a whole `min`, `max` and `value` more than 1 apart, `step` is 1 by default. */
export interface SliderOptions extends NumberOptions {
  /** The lowest value allowed. */
  min: number;
  /** The highest value allowed. */
  max: number;
  /** On a `log` scale equal distances are equal ratios, and `step` rounds the values the handle gives. */
  scale?: "linear" | "log";
}

const NUMBER_OPTIONS = ["value", "min", "max", "step", "label"];

/** Positions to a factor of ten on a logarithmic slider. */
const POSITIONS_PER_DECADE = 20;

const rounded = (value: number, digits: number): number => Number(value.toPrecision(digits));
const parse = (text: string): number => text.trim() === "" ? NaN : Number(text);

/** Checks the range itself, and returns the check for a value in it. */
function rangeCheck(name: string, { min, max, step }: NumberOptions): (value: unknown) => number {
  const control = JSON.stringify(name);
  const [low, high, origin] = [min ?? -Infinity, max ?? Infinity, min ?? 0];
  if (![min, max, step].every((bound) => bound === undefined || Number.isFinite(bound)) || low >= high) {
    throw new TunebookError(
      `Control ${control} needs finite numbers with min below max, not ${min} and ${max}`,
    );
  }
  if (step !== undefined && step <= 0) throw new TunebookError(`Control ${control} needs a step above 0`);
  const wanted = [
    "a number",
    min !== undefined && `from ${min}`,
    max !== undefined && `up to ${max}`,
    step !== undefined && `in steps of ${step}`,
  ].filter(Boolean).join(" ");
  return (value) => {
    if (typeof value === "number" && Number.isFinite(value) && value >= low && value <= high) {
      const steps = step === undefined ? 0 : (value - origin) / step;
      if (Math.abs(steps - Math.round(steps)) < 1e-6) return value;
    }
    throw new TunebookError(`Control ${control} takes ${wanted}, not ${Deno.inspect(value)}`);
  };
}

/** The values along a logarithmic slider. */
function logarithmicStops(min: number, max: number, step?: number): number[] {
  const count = Math.max(POSITIONS_PER_DECADE, Math.round(Math.log10(max / min) * POSITIONS_PER_DECADE));
  const stops = Array.from({ length: count + 1 }, (_, position) => {
    const value = min * (max / min) ** (position / count);
    if (step !== undefined) return rounded(min + Math.round((value - min) / step) * step, 12);
    return position === 0 ? min : position === count ? max : rounded(value, max / min < 10 ? 3 : 2);
  });
  return stops.map((stop, position) => stop > max ? stops[position - 1] : Math.max(stop, min));
}

/** A slider, linear or logarithmic. */
export function slider(name: string, options: SliderOptions): Input<number> {
  checkKeys("slider option", options ?? {}, [...NUMBER_OPTIONS, "scale"]);
  const { min, max, value = min, scale = "linear", label = name } = options ?? {};
  if (min === undefined || max === undefined) {
    throw new TunebookError(`Slider ${JSON.stringify(name)} needs a range: give it { min, max }`);
  }
  checkKeys("slider scale", { [scale]: true }, ["linear", "log"]);
  if (scale === "log" && min <= 0) {
    throw new TunebookError(
      `Slider ${JSON.stringify(name)} is logarithmic, so min must be above 0, not ${min}`,
    );
  }
  const step = options.step ?? ([min, max, value].every(Number.isInteger) && max - min > 1 ? 1 : undefined);
  const accept = rangeCheck(name, { min, max, step });
  const stops = scale === "log" ? logarithmicStops(min, max, step) : undefined;
  const range = (attributes: unknown): Markup =>
    html`<input type="range" ${attributes} style="width: 16em" disabled>`;
  return defineControl(() => new Input<number>(name), {
    label,
    accept,
    readout: true,
    text: String,
    call: (current) => `set(${current})`,
    fromPage: (text) => stops ? stops[parse(text)] : parse(text),
    field: (current) => {
      if (!stops) {
        const stride = step ?? rounded((max - min) / 100, 12);
        return range(html`min="${min}" max="${max}" step="${stride}" value="${current}"`);
      }
      const last = stops.length - 1;
      const position = Math.round(last * Math.log(current / min) / Math.log(max / min));
      return range(html`min="0" max="${last}" value="${position}" data-readouts="${JSON.stringify(stops)}"`);
    },
  }, value);
}

/** A field to type a number in. */
export function numberInput(name: string, options: NumberOptions = {}): Input<number> {
  checkKeys("number option", options, NUMBER_OPTIONS);
  const { min, max, step, value = min ?? Math.min(0, max ?? 0), label = name } = options;
  return defineControl(() => new Input<number>(name), {
    label,
    accept: rangeCheck(name, options),
    text: String,
    call: (current) => `set(${current})`,
    fromPage: parse,
    field: (current) =>
      html`<input type="number" min="${min}" max="${max}" step="${
        step ?? "any"
      }" value="${current}" disabled>`,
  }, value);
}
