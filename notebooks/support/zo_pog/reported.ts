/** Accuracies in per cent as the paper reports them, and what follows from them by arithmetic. */
import { mean } from "../../../lib/base/statistics.ts";
import { make } from "../../../lib/methods/core/parts.ts";
import { zoPog } from "../../../lib/methods/zo_pog/zo_pog.ts";

/** The columns of every table. */
export const TASKS: readonly string[] = ["CoLA", "MNLI", "QNLI", "SNLI", "WNLI"];

// deno-fmt-ignore
/** RoBERTa-large, by the prompt's length and then by method. */
export const TABLE_1: Record<number, Record<string, number[]>> = {
  20: {
    "Manual": [48.51, 41.61, 51.91, 38.00, 42.25],
    "BBT": [56.18, 40.55, 52.97, 37.39, 50.23],
    "BDPL": [38.83, 43.22, 55.25, 38.04, 39.91],
    "SSPT": [44.65, 41.72, 53.10, 36.84, 46.01],
    "ZO-PoG": [56.79, 43.29, 55.44, 39.12, 53.99],
  },
  50: {
    "Manual": [48.51, 41.61, 51.91, 38.00, 42.25],
    "BBT": [49.76, 41.95, 52.83, 38.80, 44.60],
    "BDPL": [42.73, 40.98, 54.74, 38.48, 43.19],
    "SSPT": [49.60, 42.44, 53.74, 41.52, 51.17],
    "ZO-PoG": [56.18, 42.53, 55.33, 41.99, 56.34],
  },
};

// deno-fmt-ignore
/** The rivals of Table 1's ZO-PoG in the ablations, with the prompt's length. */
export const ABLATIONS: readonly { source: string; length: number; scores: number[] }[] = [
  { source: "Table 7, random start, seed 14", length: 20, scores: [52.64, 41.65, 54.57, 39.06, 47.89] },
  { source: "Table 7, random start, seed 42", length: 20, scores: [46.69, 41.31, 53.14, 39.65, 52.11] },
  { source: "Table 7, random start, seed 81", length: 20, scores: [55.23, 42.54, 51.18, 38.32, 42.25] },
  { source: "Table 12, joint, n = 20", length: 20, scores: [52.33, 41.00, 54.19, 35.47, 46.95] },
  { source: "Table 12, joint, n = 50", length: 50, scores: [53.05, 41.92, 55.56, 35.74, 46.00] },
];

// deno-fmt-ignore
/** Llama3: three runs from each start, and the means that are printed under them. */
export const TABLE_8: Record<string, { runs: number[][]; printed: number[] }> = {
  "Random start": {
    runs: [[50.43, 34.55, 53.21, 37.41, 56.34], [37.20, 38.05, 53.49, 37.09, 43.66], [43.53, 35.39, 53.41, 36.16, 59.15]],
    printed: [43.72, 36.00, 53.37, 36.89, 53.05],
  },
  "ZO-PoG": {
    runs: [[41.71, 41.16, 53.14, 39.44, 56.34], [49.28, 39.08, 55.67, 35.01, 57.75], [53.40, 36.26, 58.91, 40.33, 63.38]],
    printed: [48.13, 38.84, 55.90, 38.26, 59.15],
  },
};

/** Table 6's settings, under our names. */
export const PAPER_OPTIONS = {
  candidates: 100,
  dimensions: 500,
  epsilon: 0.01,
  samples: 20,
  directions: 10,
  temperature: 1,
} as const;

/** Table 6, with the steps that each budget pays for and the values learned, both from the code that trains. */
export function paperBudgets(): Record<string, string | number>[] {
  const search = (virtualTokens: number): ReturnType<typeof zoPog.create> =>
    make(zoPog, { ...PAPER_OPTIONS, virtualTokens });
  const values = (length: number): number =>
    Object.values(search(length).start(PAPER_OPTIONS.candidates)).reduce(
      (sum, { length }) => sum + length,
      0,
    );
  return ([["RoBERTa-large", 4000, 32], ["GPT2-XL", 2000, 16], ["Llama3", 1000, 8]] as const).map((
    [model, queries, batch],
  ) => ({
    model,
    queries,
    batch,
    steps: queries / search(20).cost(0),
    "values, n = 20": values(20),
    "values, n = 50": values(50),
  }));
}

/** ZO-PoG's lead on each task over the best learned prompt beside it in Table 1. */
export function leads(length: number): number[] {
  const { "ZO-PoG": ours, Manual: _, ...rivals } = TABLE_1[length];
  return ours.map((score, task) => score - Math.max(...Object.values(rivals).map((row) => row[task])));
}

/** Where an ablation beats the whole method. */
export function exceptions(): { source: string; task: string; ablation: number; "ZO-PoG": number }[] {
  return ABLATIONS.flatMap(({ source, length, scores }) =>
    scores.map((ablation, i) => ({
      source,
      task: TASKS[i],
      ablation,
      "ZO-PoG": TABLE_1[length]["ZO-PoG"][i],
    }))
  ).filter((row) => row.ablation > row["ZO-PoG"]);
}

/** Table 1 with each method's mean over the tasks. */
export function mainTable(length: number): Record<string, string | number>[] {
  return Object.entries(TABLE_1[length]).map(([method, scores]) => ({
    method,
    ...Object.fromEntries(TASKS.map((task, i) => [task, scores[i]])),
    mean: mean(scores),
  }));
}
