/** How near a claim came to another verdict. */
import type { Check, ClaimResult } from "./records.ts";
import { excessOf } from "./shared/checks.ts";

/** One claim over one or more seeds, at its closest. */
export interface Margin {
  /** The run on the first seed. */
  result: ClaimResult;
  seeds: number;
  /** The seeds that gave the recorded verdict. */
  reproduced: number;
  /** The share of its tolerance that the tightest prediction left unused. Absent if none has a tolerance. */
  margin?: number;
  /** By how many tolerances the nearest control missed. Absent if none has a tolerance. */
  controlMiss?: number;
}

/** How far past its prediction each check of one role lies, in tolerances. Exact checks have no such measure. */
function distances(checks: readonly Check[], role: Check["role"]): number[] {
  return checks.filter((check) => check.role === role && check.tolerance > 0)
    .map((check) => Math.max(0, excessOf(check)) / check.tolerance);
}

/** One row for each claim, from its runs on any number of seeds. */
export function marginsOf(results: readonly ClaimResult[]): Margin[] {
  return [...Map.groupBy(results, ({ id }) => id).values()].map((runs) => {
    const checks = runs.flatMap((run) => run.checks);
    const [claims, controls] = [distances(checks, "claim"), distances(checks, "control")];
    return {
      result: runs[0],
      seeds: runs.length,
      reproduced: runs.filter(({ ok }) => ok).length,
      margin: claims.length > 0 ? 1 - Math.max(...claims) : undefined,
      controlMiss: controls.length > 0 ? Math.min(...controls) : undefined,
    };
  });
}
