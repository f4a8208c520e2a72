/** The planner as a notebook wants it: plain rows that show as a table. */
import { type MemoryPlan, planMemory, type PlanSettings } from "../train/planner/plan.ts";
import { formatBytes, formatNumber } from "./charts/format.ts";
import { shownAs } from "./shown.ts";
import { type Column, table, type View } from "./views/mod.ts";

export type { MemoryPlan, PlanSettings };

/** A line for each plan. */
export function planTable(plans: readonly MemoryPlan[]): View {
  const [first] = plans, exact = (count: number): string => count.toLocaleString("en-US");
  const bytes = (label: string, value: (plan: MemoryPlan) => number): Column<MemoryPlan> => ({
    label,
    value,
    format: formatBytes,
  });
  return table(plans, {
    limit: Infinity,
    title: first &&
      `Plan for ${first.model}: ${exact(first.parameters)} parameters, ${
        exact(first.tokens)
      } tokens a sequence`,
    caption: "Computed from shapes, in float32. Transient memory is activations, gradients and probes. " +
      "A backend's own buffers come on top.",
    columns: [
      { label: "Method", value: "method" },
      { label: "Batch", value: "batchSize" },
      { label: "Trainable", value: "trainable", format: exact },
      {
        label: "Share, %",
        value: (plan) => 100 * plan.trainable / plan.parameters,
        format: (share) => formatNumber(share, 3),
      },
      bytes("Weights", ({ memory }) => memory.weights),
      bytes("State", ({ memory }) => memory.state),
      bytes("Transient", ({ memory }) => memory.transient),
      bytes("Peak", ({ peakBytes }) => peakBytes),
    ],
  });
}

/**
 * Trainable parameters and training memory from a model's config alone. A list of methods gives a list of plans.
 *
 * @example
 * ```ts
 * import { plan } from "../../mod.ts";
 *
 * await plan({ model: "minilm", method: ["full", "lora", "mezo"], batchSize: 16, tokens: 128 });
 * ```
 */
export function plan(settings: PlanSettings & { method: string }): Promise<MemoryPlan>;
/** Plans each of several methods, and displays them as one table. */
export function plan(settings: PlanSettings & { method: readonly unknown[] }): Promise<MemoryPlan[]>;
export async function plan(settings: PlanSettings): Promise<MemoryPlan | MemoryPlan[]> {
  const plans = (await planMemory(settings)).map((row) => shownAs(row, (row) => planTable([row])));
  return Array.isArray(settings.method) ? shownAs(plans, planTable) : plans[0];
}
