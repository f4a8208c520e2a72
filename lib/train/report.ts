import { yieldToEventLoop } from "../base/pace.ts";
import { sum } from "../base/statistics.ts";
import { written } from "../data/advice.ts";
import { quoted } from "../data/cells.ts";
import type { Dataset, Example } from "../data/dataset.ts";
import type { Model } from "../models/model.ts";
import { NetworkModel } from "../models/network_model.ts";
import type { RunReport } from "./records.ts";

const CHUNK = 64;

/** What became of the data's rows, the cuts that this model makes included. */
export async function reportOn(model: Model, { train, test, report, format }: Dataset): Promise<RunReport> {
  const examples = [...train, ...test], notes = [...report.notes];
  let truncated = 0;
  for (let start = 0; start < examples.length; start += CHUNK) {
    await yieldToEventLoop();
    const some = examples.slice(start, start + CHUNK), cut = model.prepare(some).truncated ?? 0;
    const first = cut > 0 && truncated === 0 && format && some.find((one) => model.prepare([one]).truncated);
    if (first) notes.push(cutNote(first, model as NetworkModel));
    truncated += cut;
  }
  if (format === "chat" && model instanceof NetworkModel) {
    const has = model.network.tokenizer.chat !== undefined;
    notes.push(
      has
        ? "Wrote the examples by the model's chat template"
        : "The model has no chat template, so plain text is used",
    );
  }
  return { ...report, notes, truncated };
}

/** Names an example by the words that it starts with. */
function cutNote({ text, messages }: Example, { maxTokens, capacity }: NetworkModel): string {
  const start = quoted(messages?.find(({ role }) => role === "user")?.content ?? text);
  const more = maxTokens < capacity
    ? `; to keep more, use the model options ${written({ maxTokens: Math.min(capacity, 4 * maxTokens) })}`
    : "";
  return `The first example that is cut starts ${start}${more}`;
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
