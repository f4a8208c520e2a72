import type { Entry } from "../core/entry.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { agzo } from "./estimator.ts";

/** A basis for each trained matrix or, for the exact SVD, its whole input. Layers that share one are counted apart. */
const AGZO_COSTS: Costs<{ basis: string; basisRank: number }> = {
  gradient({ basis, basisRank }, trained, { sequences, tokens }) {
    const inputs = trained.filter(({ length }) => length > 1).map((shape) => shape.toSpliced(-2, 1));
    return { stepBytes: 4 * valuesIn(inputs) * (basis === "svd" ? sequences * tokens : basisRank) };
  },
};

/** AGZO's row. */
export const AGZO_ROWS: Record<string, Entry> = {
  agzo: {
    about: "Probes each linear layer only along the leading directions of its inputs",
    paper: "AGZO: Activation-Guided Zeroth-Order Optimization for LLM Fine-Tuning",
    gradient: agzo,
    costs: AGZO_COSTS,
    forwardOnly: true,
    defaults: ({ adapter, trains }) => ({
      learningRate: { lora: 6e-3, bora: 1e-3 }[trains] ?? (adapter ? 3e-3 : 2e-4),
      epsilon: adapter ? 1e-3 : 1e-4,
    }),
  },
};
