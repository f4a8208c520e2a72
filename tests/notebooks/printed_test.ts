/** Figures that follow from a paper's own tables and settings, with no training. */
import { assertAlmostEquals, assertEquals } from "@std/assert";
import { mean } from "../../lib/base/statistics.ts";
import { hiddenPasses, trafficTable } from "../../notebooks/support/ho_sfl_printed.ts";
import { LAYER_RESULTS, recomputedFigures } from "../../notebooks/support/prebackrazor/printed.ts";
import {
  exceptions,
  leads,
  paperBudgets,
  TABLE_1,
  TABLE_8,
} from "../../notebooks/support/zo_pog/reported.ts";

Deno.test("ho-sfl's Table 3 and Figure 5 follow from its settings", () => {
  for (const { entry, ours, paper } of trafficTable()) {
    const digits = paper >= 0.01 ? ours.toFixed(2) : ours.toPrecision(1);
    if (!entry.startsWith("MU-SplitFed")) assertEquals(Number(digits), paper, entry);
    else assertAlmostEquals(ours / paper, 1, 0.02);
  }
  const counts = [2, 3, 4, 5, 6, 8].map((layers) => hiddenPasses(layers));
  [10.1, 6.6, 4.8, 3.7, 3.0, 2.0].forEach((expected, i) => assertAlmostEquals(counts[i], expected, 0.15));
});

Deno.test("prebackrazor's ratios follow from its tables, except three about BERT", () => {
  assertEquals(recomputedFigures().map(({ recomputed }) => recomputed.toPrecision(3)), [
    ...["2.65", "2.69", "2.90", "1.37", "1.57", "1.72", "1.30", "28.6"],
    ...["6.33", "3.95", "15.1"],
    ...["73.9", "9.70", "7.39"],
  ]);
  // Each of Table 3's times for columns is that for entries one row up.
  const { entries, columns } = LAYER_RESULTS;
  columns.slice(1).forEach((time, i) => assertAlmostEquals(time, entries[i], 0.02));
  assertEquals(entries.map((time, i) => (time / columns[i]).toFixed(2)), [
    "1.35",
    "1.03",
    "1.02",
    "1.79",
    "1.12",
  ]);
});

Deno.test("zo-pog's budgets buy 100, 50 and 25 steps, on 2,500 or 5,500 values", () => {
  const rows = paperBudgets();
  assertEquals(rows.map(({ steps }) => steps), [100, 50, 25]);
  assertEquals([rows[0]["values, n = 20"], rows[0]["values, n = 50"]], [2500, 5500]);
});

Deno.test("zo-pog's printed gain and means follow from its tables, and two ablations beat it", () => {
  assertAlmostEquals(leads(50)[4], 5.17, 1e-9);
  assertAlmostEquals(TABLE_1[50]["ZO-PoG"][4], 100 * 40 / 71, 0.005);
  assertAlmostEquals(TABLE_1[50].Manual[4], 100 * 30 / 71, 0.005);
  for (const { runs, printed } of Object.values(TABLE_8)) {
    // The runs and the means are each rounded to 0.01.
    printed.forEach((value, task) => assertAlmostEquals(mean(runs.map((run) => run[task])), value, 0.01));
  }
  assertEquals(exceptions().map(({ task, ablation }) => [task, ablation]), [["SNLI", 39.65], [
    "QNLI",
    55.56,
  ]]);
});
