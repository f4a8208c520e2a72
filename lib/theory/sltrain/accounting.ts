/** Appendix F: parameters and estimated memory of a Llama under each method, in bfloat16 with int64 indices. */
import { supportSize } from "../../methods/core/sparse/draw.ts";

/** A Llama with an untied head, and the rank and density used on it. */
export interface LlamaSize {
  width: number;
  feedForward: number;
  layers: number;
  vocabulary: number;
  rank: number;
  density: number;
}

const shared = { vocabulary: 32_000, density: 0.03 };

/** The models of Table 2. */
export const PAPER_MODELS: Record<string, LlamaSize> = {
  "60M": { width: 512, feedForward: 1376, layers: 8, rank: 128, ...shared },
  "130M": { width: 768, feedForward: 2048, layers: 12, rank: 256, ...shared },
  "350M": { width: 1024, feedForward: 2736, layers: 24, rank: 256, ...shared },
  "1B": { width: 2048, feedForward: 5461, layers: 24, rank: 512, ...shared },
};

/** The methods of Table 2, by their names in the catalogue. */
export const PRETRAINERS = ["full", "low-rank", "relora", "galore", "sltrain-pretrain"] as const;

/** Counts of what a method stores, and the paper's estimate of their bytes. */
export interface Account {
  values: number;
  indices: number;
  moments: number;
  projectors: number;
  weightBytes: number;
  optimizerBytes: number;
}

/** What each method stores. As in the paper, ReLoRA holds the parameters outside its adapted layers twice. */
export function accounts(size: LlamaSize): Record<typeof PRETRAINERS[number], Account> {
  const { width, feedForward, layers, vocabulary, rank, density } = size;
  const overMatrices = (count: (d: number, p: number) => number): number =>
    layers * (4 * count(width, width) + 3 * count(feedForward, width));
  const rest = (2 * vocabulary + 2 * layers + 1) * width, all = rest + overMatrices((d, p) => d * p);
  const factored = rest + overMatrices((d, p) => (d + p) * rank);
  const sparse = overMatrices((d, p) => supportSize(d * p, density));
  const account = (values: number, trained = values, indices = 0, projectors = 0): Account => ({
    values,
    indices,
    moments: 2 * trained,
    projectors,
    weightBytes: 2 * values + 8 * indices,
    optimizerBytes: 4 * trained + 2 * projectors,
  });
  const projected = rest + overMatrices((d, p) => rank * Math.max(d, p));
  return {
    "full": account(all),
    "low-rank": account(factored),
    "relora": account(all + factored, factored),
    "galore": account(all, projected, 0, overMatrices((d, p) => rank * Math.min(d, p))),
    "sltrain-pretrain": account(factored + sparse, factored + sparse, sparse),
  };
}
