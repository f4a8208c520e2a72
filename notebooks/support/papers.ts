/** What the papers' notebooks share. It serves them and is not part of the supported interface. */
import { formatDuration, formatNumber } from "../../lib/cells/charts/format.ts";
import { shownAs } from "../../lib/cells/shown.ts";
import { watched } from "../../lib/cells/tune.ts";
import { type Column, table, type View } from "../../lib/cells/views/mod.ts";
import type { Run } from "../../lib/train/run.ts";
import { compareTuned, type TunedRow, type TunedSettings } from "./tuned.ts";

export { isQuick, smallScale } from "./small_scale.ts";

/** One seed has no deviation. */
function spread(mean: number, deviation: number, digits: number): string {
  return mean.toFixed(digits) + (Number.isFinite(deviation) ? ` ± ${deviation.toFixed(digits)}` : "");
}

/** The chosen rate and the held-out scores. */
export const SCORE_COLUMNS: readonly Column<TunedRow>[] = [
  {
    label: "Rate",
    align: "right",
    value: (row) => formatNumber(row.learningRate, 2) + (row.atEdge ? "*" : ""),
  },
  {
    label: "Loss",
    align: "right",
    value: (row) => Number.isFinite(row.loss) ? spread(row.loss, row.lossDeviation, 3) : "diverged",
  },
  {
    label: "Accuracy, %",
    align: "right",
    value: (row) => spread(100 * row.accuracy, 100 * row.accuracyDeviation, 1),
  },
];

function tunedTable({ runs, rows }: { runs: Run[]; rows: TunedRow[] }): View {
  const { before, model } = runs[0], seeds = runs.length / rows.length;
  return table(rows, {
    limit: Infinity,
    caption:
      `Measured on ${model}: held-out mean and standard deviation over ${seeds} seeds. Untrained: loss ` +
      `${before.loss.toFixed(3)}, accuracy ${
        (100 * (before.accuracy ?? NaN)).toFixed(1)
      }%. Rates were chosen on ` +
      "validation data; * marks one at the edge of those tried.",
    columns: [
      { label: "Method", value: "method" },
      ...SCORE_COLUMNS,
      { label: "Forward passes", value: "forwardPasses" },
      { label: "Time", value: "seconds", format: formatDuration },
    ],
  });
}

/** Compares methods with equal tuning and several seeds. It shows a live chart, and then a table. */
export function tuned(settings: TunedSettings): Promise<{ runs: Run[]; rows: TunedRow[] }> {
  return watched(
    {},
    async (signal, onProgress) => shownAs(await compareTuned(settings, { signal, onProgress }), tunedTable),
  );
}
