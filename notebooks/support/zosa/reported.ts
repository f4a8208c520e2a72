/** Scores in per cent as the paper reports them for RoBERTa-large, and what follows from them by arithmetic. */

/** The columns of {@link TABLE_1}. */
export const TABLE_1_TASKS: readonly string[] = ["SST-2", "AG News", "MRPC", "RTE", "SNLI", "Yelp"];

// deno-fmt-ignore
/** By the dimension of the subspace, then by method. */
export const TABLE_1: Record<number, Record<string, number[]>> = {
  200: {
    "CMA-ES": [85.74, 82.09, 74.98, 51.02, 34.27, 90.57],
    "MMES": [83.98, 80.52, 76.54, 48.50, 40.39, 90.94],
    "BES": [83.52, 75.44, 79.23, 53.07, 38.73, 89.65],
    "INGO": [83.57, 76.47, 78.87, 53.07, 38.86, 89.84],
    "SABO": [87.88, 82.22, 79.35, 53.67, 40.72, 91.50],
    "ZOSA": [89.11, 82.43, 81.41, 55.47, 40.62, 91.37],
  },
  500: {
    "CMA-ES": [86.12, 82.50, 77.10, 52.71, 41.34, 91.19],
    "MMES": [85.28, 81.67, 77.31, 48.74, 42.07, 91.39],
    "BES": [83.56, 75.93, 79.21, 52.95, 38.64, 89.62],
    "INGO": [84.29, 76.54, 79.09, 53.19, 38.91, 89.90],
    "SABO": [87.31, 82.65, 79.62, 53.55, 42.29, 91.83],
    "ZOSA": [89.26, 82.39, 81.14, 54.97, 40.24, 91.53],
  },
  1000: {
    "CMA-ES": [86.85, 82.21, 78.98, 52.35, 38.40, 90.46],
    "MMES": [84.98, 80.86, 76.43, 49.22, 39.82, 91.63],
    "BES": [83.11, 75.66, 79.09, 53.19, 38.57, 89.61],
    "INGO": [84.36, 76.35, 78.97, 53.07, 39.05, 89.95],
    "SABO": [87.96, 82.77, 79.68, 53.31, 40.32, 91.96],
    "ZOSA": [88.53, 82.66, 81.29, 54.99, 41.05, 91.80],
  },
};

/** The columns of {@link TABLE_3}. */
export const TABLE_3_TASKS: readonly string[] = ["SST-2", "RTE", "MRPC", "AG News", "SNLI", "Yelp"];

/** The ablations. */
export const TABLE_3: Record<string, number[]> = {
  "ZOSA": [89.11, 55.6, 81.35, 82.66, 41.05, 91.77],
  "ZOSA w/o SAM": [86.81, 50.54, 79.64, 80.96, 38.67, 90.69],
  "ZOSA w/o VAS": [85.89, 53.43, 79.15, 75.75, 38.82, 89.64],
  "MeZO": [86.01, 53.43, 79.15, 78.42, 38.83, 90.27],
  "R-AdaZO": [88.88, 54.51, 79.76, 82.28, 39.06, 91.41],
  "FZOO": [88.53, 53.43, 79.15, 81.00, 39.65, 92.38],
};

/** Each row of Table 3 with its mean. */
export function ablationMeans(): { method: string; mean: number }[] {
  return Object.entries(TABLE_3).map(([method, scores]) => ({
    method,
    mean: scores.reduce((sum, score) => sum + score) / scores.length,
  }));
}

/** The best method in each of Table 1's 18 settings. */
export function winners(): { dimensions: number; task: string; method: string }[] {
  return Object.entries(TABLE_1).flatMap(([dimensions, rows]) =>
    TABLE_1_TASKS.map((task, i) => ({
      dimensions: Number(dimensions),
      task,
      method: Object.keys(rows).reduce((best, method) => rows[method][i] > rows[best][i] ? method : best),
    }))
  );
}

/** The tasks of Table 3 that lose more without the ascent than without the scaling. */
export function whereAscentMattersMore(): string[] {
  return TABLE_3_TASKS.filter((_, i) => TABLE_3["ZOSA w/o SAM"][i] < TABLE_3["ZOSA w/o VAS"][i]);
}
