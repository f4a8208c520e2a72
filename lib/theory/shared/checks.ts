/** The comparisons that claims make of measurements with predictions. */
import { mean, type Sample, SIGMAS, sum } from "../../base/statistics.ts";
import type { Check, CheckRole } from "../records.ts";

/** The roles that an experiment gives its checks. The rule of verdict.ts decides what a `printed` one amounts to. */
export type Role = Extract<CheckRole, "claim" | "control" | "printed">;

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
  role: Role,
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
  role: Role,
  description: string,
  sample: Sample,
  relation: Check["relation"],
  predicted: number,
): Check {
  return check(role, description, sample.mean, relation, predicted, sample.tolerance(predicted));
}

/** Compares a mean with a bound far above it. The spread is taken as measured: scaled up, it would blunt the check. */
export function checkBelow(role: Role, description: string, sample: Sample, bound: number): Check {
  return check(role, description, sample.mean, "≤", bound, sample.tolerance());
}

/** The least-squares slope of log mean against log x, and its tolerance from the samples' standard errors. */
export function logSlope(
  points: readonly { x: number; sample: Sample }[],
): { slope: number; tolerance: number } {
  const logs = points.map(({ x }) => Math.log(x)), centre = mean(logs);
  const spread = sum(logs, (log) => (log - centre) ** 2);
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
