import { TunebookError } from "../base/errors.ts";
import type { StageRecord, SupportSummary } from "../methods/core/sparse/stages.ts";
import type { Run } from "./run.ts";

/**
 * The sorted scores of a run of `bayestune`, `l1-sp` or `fixed-support`, their knee, and where the support lies.
 *
 * @example
 * ```ts
 * import { supportSummary, tune } from "../../mod.ts";
 *
 * const run = await tune({ method: "fixed-support", steps: 20 });
 * console.log(supportSummary(run));
 * ```
 */
export function supportSummary(run: Run): SupportSummary {
  const { support, searchSteps }: StageRecord = run?.snapshot?.stateValues ?? {};
  if (support) return structuredClone(support);
  throw new TunebookError(
    searchSteps === undefined
      ? "Cannot summarise the support: give a run of bayestune, l1-sp or fixed-support that has taken a step"
      : `Cannot summarise the support: it is chosen in step ${searchSteps + 1}, so resume the run that far`,
  );
}
