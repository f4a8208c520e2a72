/** Means with standard errors, and the checks made of them. */
import type { Check, CheckRole } from "./records.ts";

/** Standard errors allowed. A true prediction is missed about once in a million checks, so any seed passes. */
export const SIGMAS = 5;

/** Student's t for a two-sided 95% interval, by degrees of freedom from 1. */
const STUDENT = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];

/** Independent draws of one quantity. */
export class Sample {
  count = 0;
  mean = 0;
  #squares = 0;
  #least = Infinity;

  constructor(values: Iterable<number> = []) {
    for (const value of values) this.add(value);
  }

  add(value: number): void {
    const offset = value - this.mean; // Welford's update
    this.mean += offset / ++this.count;
    this.#squares += offset * (value - this.mean);
    this.#least = Math.min(this.#least, value);
  }

  get variance(): number {
    return this.#squares / (this.count - 1);
  }

  get standardError(): number {
    return Math.sqrt(this.variance / this.count);
  }

  /** Half the width of the mean's 95% interval, by Student's t. Beyond ten values it is a little too wide. */
  get margin(): number {
    return this.count < 2
      ? Infinity
      : STUDENT[Math.min(this.count - 2, STUDENT.length - 1)] * this.standardError;
  }

  /**
   * How far the mean may lie from a true `predicted`. Squared errors and the like are skewed: a sample that lacks
   * the rare large values has a low mean and a low spread together, so the spread is scaled up to the prediction.
   */
  tolerance(predicted: number = this.mean): number {
    const skewed = this.#least >= 0 && this.mean > 0 && predicted > this.mean;
    return SIGMAS * this.standardError * (skewed ? predicted / this.mean : 1);
  }
}

/** How far a measurement lies on the wrong side of its prediction. */
export function excessOf(
  { measured, relation, predicted }: Pick<Check, "measured" | "relation" | "predicted">,
): number {
  return {
    "=": Math.abs(measured - predicted),
    "≤": measured - predicted,
    "≥": predicted - measured,
  }[relation];
}

/** Compares a measurement with a prediction. */
export function check(
  role: CheckRole,
  description: string,
  measured: number,
  relation: Check["relation"],
  predicted: number,
  tolerance: number,
): Check {
  const met = excessOf({ measured, relation, predicted }) <= tolerance;
  return { role, description, measured, relation, predicted, tolerance, met };
}

/** Compares a sample's mean with a prediction, within {@link SIGMAS} standard errors. */
export function checkMean(
  role: CheckRole,
  description: string,
  sample: Sample,
  relation: Check["relation"],
  predicted: number,
): Check {
  return check(role, description, sample.mean, relation, predicted, sample.tolerance(predicted));
}

/** The least-squares slope of log mean against log x, and its tolerance from the samples' standard errors. */
export function logSlope(
  points: readonly { x: number; sample: Sample }[],
): { slope: number; tolerance: number } {
  const logs = points.map(({ x }) => Math.log(x)), centre = new Sample(logs).mean;
  const spread = logs.reduce((sum, log) => sum + (log - centre) ** 2, 0);
  let slope = 0, variance = 0;
  points.forEach(({ sample }, i) => {
    const weight = (logs[i] - centre) / spread;
    slope += weight * Math.log(sample.mean);
    variance += (weight * sample.standardError / sample.mean) ** 2;
  });
  return { slope, tolerance: SIGMAS * Math.sqrt(variance) };
}

/** first, 2·first, 4·first, … and `last` itself. */
export function doublings(first: number, last: number): number[] {
  const values = [];
  for (let value = first; value < last; value *= 2) values.push(value);
  return [...values, last];
}
