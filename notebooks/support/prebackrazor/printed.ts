/** The paper's own measurements, and the ratios that it draws from them. */
import { signWords } from "../../../lib/gpu/ops/signs.ts";
import { keptCount } from "../../../lib/methods/prebackrazor/stash.ts";

/** Tables 1, 2 and 4: ViT-B/16 on CIFAR-100, on an RTX 4090. */
export const VIT_RESULTS: { method: string; megabytes: number; seconds: number; accuracy: number }[] = [
  { method: "Full", megabytes: 19_980, seconds: 179, accuracy: 93.0 },
  { method: "BackRazor 90%", megabytes: 7540, seconds: 379, accuracy: 92.1 },
  { method: "Tensors 70%", megabytes: 7440, seconds: 277, accuracy: 92.4 },
  { method: "Tensors 50%", megabytes: 6880, seconds: 242, accuracy: 92.1 },
  { method: "Tensors 50%, dense FlashAttention", megabytes: 7960, seconds: 220, accuracy: 92.2 },
  { method: "Tensors 50%, BackRazor's attention", megabytes: 6570, seconds: 277, accuracy: 91.4 },
  { method: "PreBackRazor− 90%", megabytes: 7220, seconds: 325, accuracy: 91.7 },
  { method: "BackRazor 80%", megabytes: 8210, seconds: 388, accuracy: 92.9 },
  { method: "PreBackRazor− 80%", megabytes: 8100, seconds: 349, accuracy: 92.9 },
];

/** Table 5: BERT-base on RTE. Our copy lacks the accuracy of full tuning at batch 8. */
export const BERT_RESULTS: {
  batch: number;
  method: string;
  megabytes: number;
  seconds: number;
  accuracy?: number;
}[] = [
  { batch: 32, method: "Full", megabytes: 16_625, seconds: 170, accuracy: 70.40 },
  { batch: 32, method: "BackRazor 90%", megabytes: 11_865, seconds: 386, accuracy: 66.43 },
  { batch: 32, method: "PreBackRazor 90%", megabytes: 11_871, seconds: 384, accuracy: 65.70 },
  { batch: 32, method: "BackRazor 80%", megabytes: 12_888, seconds: 401, accuracy: 65.70 },
  { batch: 32, method: "PreBackRazor 80%", megabytes: 13_006, seconds: 379, accuracy: 66.07 },
  { batch: 8, method: "Full", megabytes: 5575, seconds: 268 },
  { batch: 8, method: "BackRazor 90%", megabytes: 4734, seconds: 1019, accuracy: 66.43 },
  { batch: 8, method: "PreBackRazor 90%", megabytes: 4747, seconds: 965, accuracy: 69.68 },
  { batch: 8, method: "BackRazor 80%", megabytes: 4812, seconds: 1059, accuracy: 69.31 },
  { batch: 8, method: "PreBackRazor 80%", megabytes: 4840, seconds: 996, accuracy: 72.92 },
];

/** Table 3: the forward pass of one layer in ms, at sparsities 0.1 to 0.5. */
export const LAYER_RESULTS: Record<"entries" | "columns", number[]> = {
  entries: [4.23, 4.35, 4.45, 7.97, 8.94],
  columns: [3.14, 4.24, 4.35, 4.45, 7.97],
};

/** The bytes that a layer saves of a float32 input. */
function inputBytes(
  rows: number,
  width: number,
  sparsity: number,
): Record<"dense" | "entries" | "columns", number> {
  const size = rows * width;
  return {
    dense: 4 * size,
    entries: 4 * (keptCount(size, sparsity) + signWords(size)),
    columns: 4 * size * (1 - sparsity),
  };
}

/** Each ratio in the text, beside what its tables give. */
export function recomputedFigures(): { quantity: string; paper: string; recomputed: number }[] {
  const [full, backrazor] = VIT_RESULTS, bert = BERT_RESULTS, bytes = inputBytes(128 * 197, 768, 0.9);
  const row = (quantity: string, paper: string, recomputed: number) => ({ quantity, paper, recomputed });
  const saving = (i: number, base: number): number => 100 * (1 - bert[i].megabytes / bert[base].megabytes);
  const speedUps = [1, 3, 6, 8].map((i) => 100 * (bert[i].seconds / bert[i + 1].seconds - 1));
  return [
    ...["2.6", "2.7", "2.9"].map((paper, i) =>
      row(
        `Memory reduction, ${VIT_RESULTS[i + 1].method}`,
        paper,
        full.megabytes / VIT_RESULTS[i + 1].megabytes,
      )
    ),
    ...["1.4", "1.6", "1.7"].map((paper, i) =>
      row(
        `Speed-up over BackRazor, ${VIT_RESULTS[i + 2].method}`,
        paper,
        backrazor.seconds / VIT_RESULTS[i + 2].seconds,
      )
    ),
    row("Speed-up on the RTX 2080 Ti", "1.3", (19 * 60 + 47) / (15 * 60 + 13)),
    row("BERT, batch 32: memory saved at 90%, in %", "28.6", saving(2, 0)),
    row("BERT: largest speed-up over BackRazor, in %", "9.7", Math.max(...speedUps)),
    row("BERT, batch 8: largest slow-down", "5", bert[8].seconds / bert[5].seconds),
    row("BERT, batch 8: memory saved at 90%, in %", "12", saving(6, 5)),
    ...Object.entries(bytes).map(([form, size]) =>
      row(`Table 3's input at 90% in MiB, ${form}`, "not given", size / 2 ** 20)
    ),
  ];
}
