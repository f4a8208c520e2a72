/** Confidence intervals. They are apart from `statistics.ts` because Student's t takes a tenth of a second to load. */
import studentQuantile from "@stdlib/stats-base-dists-t-quantile";
import type { Sample } from "./statistics.ts";

/** Half the width of the 95% interval of a sample's mean. */
export function marginOf({ count, standardError }: Sample): number {
  return count < 2 ? Infinity : studentQuantile(0.975, count - 1) * standardError;
}
