import { yieldToEventLoop } from "../base/pace.ts";
import { sum } from "../base/statistics.ts";
import type { Dataset } from "../data/dataset.ts";
import type { Model } from "../models/model.ts";
import type { RunReport } from "./records.ts";

const CHUNK = 64;

/** What became of the data's rows, the cuts that this model makes included. */
export async function reportOn(model: Model, { train, test, report }: Dataset): Promise<RunReport> {
  const examples = [...train, ...test];
  let truncated = 0;
  for (let start = 0; start < examples.length; start += CHUNK) {
    await yieldToEventLoop();
    truncated += model.prepare(examples.slice(start, start + CHUNK)).truncated ?? 0;
  }
  return { ...report, truncated };
}

/** A report as sentences: what was inferred, then what was dropped or cut. */
export function reportLines({ rows, dropped, truncated, notes }: RunReport): string[] {
  const reasons = Object.entries(dropped), total = sum(reasons, ([, count]) => count);
  const detail = reasons.map(([reason, count]) => `${reason}: ${count}`).join(", ");
  return [
    ...notes,
    ...total > 0 ? [`Dropped ${total} of ${rows} rows (${detail})`] : [],
    ...truncated > 0 ? [`Truncated ${truncated} of ${rows} rows to the model's token limit`] : [],
  ];
}
