/** The numbers that the papers on MeZO and guided ZO print, and the statements that can be recomputed from them. */

/** A statement of a paper beside what its own numbers give. */
export interface Recomputed {
  figure: string;
  printed: number;
  recomputed: number;
}

/**
 * OPT-13B on SST-2, RTE, CB, BoolQ, WSC, WIC, MultiRC, COPA, ReCoRD, SQuAD and DROP, from Table 2 of guided ZO's
 * paper, which repeats the MeZO and fine-tuning rows of MeZO's Table 1. Methods list full tuning, LoRA and prefix.
 */
// deno-fmt-ignore
const OPT_13B = {
  fineTuning: [92.0, 70.8, 83.9, 77.1, 63.5, 70.1, 71.1, 79.0, 74.1, 84.9, 31.3],
  mezo: [
    [91.4, 66.1, 67.9, 67.6, 63.5, 61.1, 60.1, 88.0, 81.7, 84.7, 30.9],
    [89.6, 67.9, 66.1, 73.8, 64.4, 59.7, 61.5, 84.0, 81.2, 83.8, 31.4],
    [90.7, 70.8, 69.6, 73.1, 60.6, 59.9, 63.7, 87.0, 81.4, 84.2, 28.9],
  ],
  subzero: [
    [92.1, 74.0, 73.2, 75.3, 65.4, 60.8, 61.0, 88.0, 82.3, 84.5, 32.0],
    [93.8, 75.5, 71.4, 76.1, 65.4, 60.3, 60.3, 89.0, 81.9, 83.7, 31.3],
    [91.7, 73.6, 80.3, 76.3, 62.1, 61.1, 63.5, 88.0, 82.0, 83.7, 32.0],
  ],
  adaMu: [
    [92.1, 72.9, 67.9, 73.0, 61.5, 60.7, 63.0, 89.0, 83.0, 82.4, 32.0],
    [88.0, 72.0, 71.6, 72.6, 60.1, 56.4, 58.9, 88.0, 83.2, 76.8, 32.4],
    [88.0, 61.8, 72.3, 74.9, 56.5, 58.2, 61.9, 86.0, 82.8, 85.2, 30.4],
  ],
  hizoo: [
    [92.1, 69.3, 69.4, 67.3, 63.5, 59.4, 61.3, 88.0, 81.4, 81.9, 25.0],
    [90.6, 67.5, 69.6, 70.5, 63.5, 60.2, 60.2, 87.0, 81.9, 83.8, 25.1],
    [92.0, 71.8, 69.6, 73.9, 60.6, 60.0, 64.8, 87.0, 81.2, 83.2, 25.3],
  ],
  mezoGv: [
    [93.9, 73.5, 71.6, 72.5, 65.4, 61.4, 62.5, 89.0, 82.9, 84.9, 31.7],
    [91.6, 72.6, 72.8, 75.6, 66.3, 60.9, 61.9, 89.0, 82.9, 84.9, 32.7],
    [92.4, 74.8, 73.2, 76.6, 63.5, 61.8, 64.4, 90.0, 82.7, 84.3, 30.9],
  ],
  subzeroGv: [
    [94.7, 74.8, 73.9, 76.8, 64.4, 62.7, 63.2, 89.0, 83.1, 84.9, 31.3],
    [94.0, 75.8, 73.8, 77.6, 65.4, 63.9, 64.1, 90.0, 83.8, 85.3, 32.4],
    [93.1, 76.2, 85.7, 77.1, 64.4, 64.1, 65.1, 89.0, 82.5, 85.1, 32.9],
  ],
};

/** OPT-1.3B on the same tasks, from guided ZO's Table 1. */
// deno-fmt-ignore
const OPT_1B = {
  mezo: [89.2, 57.4, 71.4, 62.5, 56.7, 57.2, 53.3, 73.0, 70.9, 72.0, 21.9],
  mezoGv: [93.0, 60.6, 69.6, 64.4, 60.6, 58.0, 58.6, 78.0, 72.0, 75.2, 24.1],
};

/** RoBERTa-large at k = 512 on SST-2, SST-5, SNLI, MNLI, RTE and TREC, from MeZO's Table 18. */
// deno-fmt-ignore
const ROBERTA = {
  fineTuning: [93.9, 55.9, 88.7, 84.4, 82.7, 97.3],
  mezo: [
    [93.3, 53.2, 83.0, 78.3, 78.6, 94.3],
    [93.4, 52.4, 84.0, 77.9, 77.6, 95.0],
    [93.3, 53.6, 84.8, 79.8, 77.2, 94.4],
  ],
};

const round = (value: number, digits: number): number => Number(value.toFixed(digits));
const best = (rows: number[][]): number[] =>
  rows[0].map((_, task) => Math.max(...rows.map((row) => row[task])));
const gains = (a: number[], b: number[]): number[] => a.map((score, task) => round(score - b[task], 1));
const wins = (a: number[], b: number[]): number => gains(a, b).filter((gain) => gain > 0).length;
const within = (points: number, a: number[], b: number[]): number =>
  gains(a, b).filter((gain) => gain >= -points).length;

function asRows(rows: [string, number, number][]): Recomputed[] {
  return rows.map(([figure, printed, recomputed]) => ({ figure, printed, recomputed }));
}

/** The values that LoRA of rank 8 on queries and values, and a prefix of 5, add to an OPT model. */
export function adapterSizes(layers: number, width: number): { lora: number; prefix: number } {
  return { lora: layers * 2 * 2 * 8 * width, prefix: layers * 2 * 5 * width };
}

/** MeZO's figures that need no training. OPT-66B has 64 layers of width 9216 and 50,272 tokens, at 2 bytes a value. */
export function mezoFigures(): Recomputed[] {
  const { lora, prefix } = adapterSizes(64, 9216);
  return asRows([
    ["OPT-66B: noise for the largest tensor, GiB", 0.86, round(2 * 50272 * 9216 / 2 ** 30, 2)],
    ["OPT-66B: LoRA checkpoint, MB", 38, round(2 * lora / 1e6, 0)],
    ["OPT-66B: prefix checkpoint, MB", 12, round(2 * prefix / 1e6, 0)],
    ["OPT-13B: fine-tuning's memory over MeZO's (Table 22)", 12, round(316 / 26, 0)],
    ["OPT-13B: prefix tuning's memory over MeZO's (Table 22)", 6, round(158 / 26, 0)],
    [
      "Tasks of 11 within a point of fine-tuning, best variant",
      7,
      within(1, best(OPT_13B.mezo), OPT_13B.fineTuning),
    ],
    [
      "Tasks of 6 within 5 points at k = 512, best variant",
      6,
      within(5, best(ROBERTA.mezo), ROBERTA.fineTuning),
    ],
    ["The same for plain MeZO alone", 6, within(5, ROBERTA.mezo[0], ROBERTA.fineTuning)],
  ]);
}

/** Guided ZO's figures that need no training. */
export function guidedFigures(): Recomputed[] {
  const { fineTuning, mezo, subzero, adaMu, hizoo, mezoGv, subzeroGv } = OPT_13B,
    guided = [...mezoGv, ...subzeroGv];
  const gain = gains(OPT_1B.mezoGv, OPT_1B.mezo), others = best([...mezo, ...subzero, ...adaMu, ...hizoo]);
  return asRows([
    ["Tasks of 11 won among zeroth-order methods, best of six variants", 11, wins(best(guided), others)],
    ["Tasks of 11 above fine-tuning, best of six variants", 9, wins(best(guided), fineTuning)],
    ["The same for the best single variant", 9, Math.max(...guided.map((row) => wins(row, fineTuning)))],
    ["OPT-1.3B: gain on SST-2", 3.8, gain[0]],
    ["OPT-1.3B: gain on WSC", 3.9, gain[4]],
    ["OPT-1.3B: gain on MultiRC", 5.3, gain[6]],
    ["OPT-1.3B: gain on COPA", 5.0, gain[7]],
    ["OPT-1.3B: gain on SQuAD", 3.2, gain[9]],
    [`OPT-1.3B: tasks of 11 that gain "consistently"`, 11, wins(OPT_1B.mezoGv, OPT_1B.mezo)],
    ["OPT-13B: SubZero-GV over MeZO on SST-2", 2.7, gains(subzeroGv[0], mezo[0])[0]],
    [
      "Table 4's MeZO (LoRA) on WIC, RTE and BoolQ: scores of 3 that equal Table 2's",
      3,
      [[5, 60.8], [1, 74.0], [3, 75.3]].filter(([task, score]) => mezo[1][task] === score).length,
    ],
  ]);
}
