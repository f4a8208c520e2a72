import type { Sample } from "../../base/statistics.ts";
import type { ChartPoint, Check } from "../records.ts";
import { checkMean, type Role } from "./checks.ts";

/** The checks of an experiment, with a point on its chart for each. */
export class Ledger {
  readonly checks: Check[] = [];
  readonly points: ChartPoint[] = [];

  /** `axis` is what the checks call x. */
  constructor(readonly axis: string) {}

  /** Compares a sample's mean with a prediction. */
  mean(
    role: Role,
    series: string,
    x: number,
    sample: Sample,
    relation: Check["relation"],
    predicted: number,
  ): void {
    this.add(series, x, checkMean(role, series, sample, relation, predicted));
  }

  add(series: string, x: number, check: Check): void {
    const { measured, tolerance: error, predicted, role } = check;
    this.checks.push({ ...check, description: `${check.description}, ${this.axis} = ${x}` });
    this.points.push({
      series,
      x,
      measured,
      error,
      ...role === "control" ? { control: true } : { predicted },
    });
  }
}
