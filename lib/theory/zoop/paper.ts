/** What Zoop's claims share. */
import type { Sample } from "../../base/statistics.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";

export const PAPER = {
  title: "Zoop it! Efficient Zero-Order Optimization with Output Perturbation",
  version: "anonymous ICML submission",
} as const;

/** A sample's mean on a chart. Without a prediction it is a control. */
export function point(series: string, x: number, sample: Sample, predicted?: number): ChartPoint {
  const role = predicted === undefined ? { control: true } : { predicted };
  return { series, x, measured: sample.mean, error: sample.tolerance(), ...role };
}

/** A lower bound that the mean must clear by more than its sampling error. */
export function clearlyAbove(role: Role, description: string, sample: Sample, bound: number): Check {
  return check(role, `${description}, less its tolerance`, sample.mean - sample.tolerance(), "≥", bound, 0);
}
