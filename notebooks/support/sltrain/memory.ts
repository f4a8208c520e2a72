/** Memory: the paper's estimates, and what the allocator holds. */
import { Random } from "../../../lib/base/random.ts";
import { sum } from "../../../lib/base/statistics.ts";
import { bytesOf, PeakMeter } from "../../../lib/gpu/memory.ts";
import { resolveMethod } from "../../../lib/methods/resolve.ts";
import { Chain } from "../../../lib/theory/shared/chain.ts";
import { Problem } from "../../../lib/theory/shared/problem.ts";
import { accounts, PAPER_MODELS, PRETRAINERS } from "../../../lib/theory/sltrain/accounting.ts";
import { processorSeconds } from "../clock.ts";

/** Table 2 as printed: perplexity and gigabytes, in the order of `PRETRAINERS`. */
const PRINTED: Record<string, [perplexity: number, gigabytes: number][]> = {
  "60M": [[34.06, 0.35], [78.18, 0.24], [37.04, 0.36], [34.88, 0.28], [34.15, 0.26]],
  "130M": [[24.36, 0.81], [45.51, 0.57], [29.37, 0.84], [25.36, 0.61], [26.04, 0.6]],
  "350M": [[18.8, 2.21], [37.41, 1.11], [29.08, 1.85], [18.95, 1.59], [19.42, 1.24]],
  "1B": [[15.56, 8.04], [142.5, 3.66], [18.33, 6.34], [15.64, 4.76], [16.14, 4.16]],
};

/** A cell of Tables 2 and 8. Memory is in 10⁹ bytes. */
export interface AccountRow {
  model: string;
  method: string;
  millions: number;
  weights: number;
  optimizer: number;
  total: number;
  printedTotal: number;
  printedPerplexity: number;
}

/** The paper's models: memory recomputed from their shapes, beside what it prints. */
export function paperAccounts(): AccountRow[] {
  return Object.entries(PAPER_MODELS).flatMap(([model, size]) =>
    PRETRAINERS.map((method, i) => {
      const { values, weightBytes, optimizerBytes } = accounts(size)[method];
      const [printedPerplexity, printedTotal] = PRINTED[model][i];
      const weights = weightBytes / 1e9, optimizer = optimizerBytes / 1e9, total = weights + optimizer;
      return {
        model,
        method,
        millions: values / 1e6,
        weights,
        optimizer,
        total,
        printedTotal,
        printedPerplexity,
      };
    })
  );
}

/** One forward and backward pass through a stack of square layers. */
export interface LayerCost {
  method: string;
  layers: number;
  /** The most held from the time the layers are built: weights, activations and gradients. */
  megabytes: number;
  /** Processor time, which other work on the machine disturbs less than it does the clock. */
  seconds: number;
}

/** Figure 12, by default with its shapes. */
export async function layerCosts(
  depths: number[],
  { width = 2048, rank = 128, tokens = 64 } = {},
): Promise<LayerCost[]> {
  const rows: LayerCost[] = [];
  for (const layers of depths) {
    for (const method of ["full", "low-rank", "sltrain-pretrain"]) {
      const { adapt, estimate } = resolveMethod(method, method === "full" ? {} : { rank });
      using model = Chain.random(new Array(layers + 1).fill(width), 0);
      const problem = new Problem(model, model.examples(tokens, new Random(0)), await adapt(model, 0));
      const weights = sum(model.parameters, ({ tensor }) => bytesOf(tensor));
      using meter = new PeakMeter();
      const started = processorSeconds();
      (await estimate(problem.step(0)))[Symbol.dispose]?.();
      const seconds = processorSeconds() - started;
      rows.push({ method, layers, megabytes: (weights + meter.peakBytes) / 1e6, seconds });
    }
  }
  return rows;
}
