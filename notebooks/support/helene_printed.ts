/** Numbers printed in HELENE's paper, and its summaries recomputed from them. Nothing here is our measurement. */
import { mean } from "../../lib/base/statistics.ts";

/** Table 1: RoBERTa-large on SST-2, SST-5, SNLI, MNLI, RTE and TREC, for full, LoRA and prefix tuning. */
const TABLE_1 = {
  MeZO: [
    [90.5, 45.5, 68.5, 58.7, 64.0, 76.9],
    [91.4, 43.0, 69.7, 64.0, 64.9, 73.1],
    [90.8, 45.8, 71.6, 63.4, 65.4, 80.3],
  ],
  HELENE: [
    [92.6, 46.7, 72.0, 58.9, 65.7, 78.1],
    [90.6, 41.8, 68.5, 59.0, 66.8, 67.4],
    [91.7, 46.0, 69.5, 64.6, 66.1, 77.4],
  ],
};

/** Table 2: MeZO, HELENE and HELENE-F on LLaMA-2-7B, then on OPT-13B. The sixth task is COPA. */
const TABLE_2 = [
  [92.0, 69.5, 64.3, 62.9, 57.8, 84.0, 72.5],
  [93.2, 71.0, 71.1, 63.4, 59.0, 86.4, 77.0],
  [92.4, 69.8, 69.8, 63.2, 58.4, 86.3, 76.0],
  [91.4, 66.1, 66.0, 62.5, 59.4, 88.0, 84.7],
  [92.8, 68.5, 69.6, 64.0, 61.1, 88.8, 82.5],
  [92.3, 67.2, 69.5, 63.6, 59.6, 88.9, 85.0],
];

/** Table 3: the minutes of MeZO and HELENE. */
const TABLE_3 = [[400, 20], [95, 45], [300, 80]];

/** Table 10: MeZO, HELENE and HELENE-F on OPT-13B. */
const TABLE_10 = [[91.4, 66.1, 63.5, 59.4], [92.8, 68.5, 64.0, 61.1], [92.3, 67.2, 62.8, 59.6]];

/** Table 11: MeZO and HELENE on each task. */
const TABLE_11 = [[92.7, 93.5], [48.9, 51.7], [82.7, 82.5], [68.6, 82.0], [78.5, 82.5]];

/** Table 12: the gigabytes of MeZO, HELENE and HELENE-F on OPT-1.3B, 2.7B, 6.7B and 13B. */
const TABLE_12 = [[4, 11, 5.5], [7, 18, 10], [14, 42, 20], [26, 79, 39]];

/** One of the paper's summaries. */
export interface Recomputed {
  item: string;
  stated: number[];
  recomputed: number[];
  matches: boolean;
}

/** The paper's summaries beside what its own tables give. */
export function recomputedFigures(): Recomputed[] {
  const row = (item: string, stated: number[], recomputed: number[], rounding: number): Recomputed => ({
    item,
    stated,
    recomputed,
    matches: recomputed.every((value, i) => Math.abs(value - stated[i]) <= rounding),
  });
  const leads = TABLE_1.MeZO[0].map((_, task) =>
    mean(TABLE_1.HELENE.map((scores, mode) => scores[task] - TABLE_1.MeZO[mode][task]))
  );
  const extra = TABLE_12.map(([mezo, , factored]) => 100 * (factored / mezo - 1));
  return [
    row("Table 2, averages", [71.9, 74.4, 73.7, 74.0, 75.3, 75.2], TABLE_2.map(mean), 0.05),
    row("Table 3, speed-ups", [20, 2.11, 3.75], TABLE_3.map(([mezo, helene]) => mezo / helene), 0.005),
    row("Table 10, averages", [70.1, 71.6, 70.48], TABLE_10.map(mean), 0.01),
    row("Table 10, gain", [1.5], [mean(TABLE_10[1]) - mean(TABLE_10[0])], 0.05),
    row("Table 11, mean gain", [4], [mean(TABLE_11.map(([mezo, helene]) => helene - mezo))], 0.5),
    row("Table 12, HELENE ÷ MeZO, about", [3, 3, 3, 3], TABLE_12.map(([mezo, helene]) => helene / mezo), 0.5),
    {
      item: "§5.4, HELENE-F's extra memory in %, under",
      stated: [25],
      recomputed: extra,
      matches: extra.every((share) => share < 25),
    },
    row("§5.1, tasks of six on which HELENE leads", [5], [leads.filter((lead) => lead > 0).length], 0),
    row("§5.2, gain on COPA with OPT-13B", [0.6], [TABLE_2[4][5] - TABLE_2[3][5]], 0.05),
  ];
}
