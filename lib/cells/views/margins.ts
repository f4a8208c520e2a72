import type { Margin } from "../../theory/margins.ts";
import { formatNumber } from "../charts/format.ts";
import { table } from "./table.ts";
import { badge } from "./verdicts.ts";
import type { View } from "./view.ts";

/** The margin in words. Nothing is said of a claim that was not run. */
export function marginText({ result, margin }: Margin): string {
  if (result.verdict === "untestable") return "–";
  return margin === undefined ? "exact" : `${Math.floor(100 * margin)}%`;
}

/** What the control breaks and how clearly it failed, or why nothing was run. */
export function controlText({ result, controlMiss }: Margin): string {
  if (result.verdict === "untestable") return `None. ${result.qualification}`;
  if (!result.controlRejected) return `${result.control} Not rejected.`;
  if (controlMiss === undefined) return `${result.control} Rejected.`;
  const factor = controlMiss > 1000 ? "over 1,000" : formatNumber(controlMiss, 2);
  return `${result.control} Rejected by ${factor} tolerances.`;
}

/** One paper's claims, each with its margin and control. */
export function marginTable(rows: readonly Margin[]): View {
  const [{ result: { paper } }] = rows;
  return table(rows, {
    title: `“${paper.title}” (${paper.version})`,
    limit: Infinity,
    columns: [
      { label: "Claim", value: ({ result }) => result.id },
      { label: "Source", value: ({ result }) => result.label },
      { label: "Verdict", value: ({ result }) => badge(result.verdict) },
      { label: "Margin", value: marginText, align: "right" },
      { label: "Control", value: controlText },
    ],
  });
}
