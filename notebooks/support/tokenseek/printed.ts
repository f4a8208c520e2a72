/** The paper's counts of parameters, recomputed from the shapes of its models. */
import { planMemory } from "../../../lib/train/planner/plan.ts";

const tied = { tie_word_embeddings: true },
  llama = {
    ...tied,
    model_type: "llama",
    vocab_size: 128256,
    intermediate_size: 8192,
    num_key_value_heads: 8,
  };

/** The paper's three models. */
export const MODELS: Record<string, Record<string, unknown>> = {
  "Qwen2.5-0.5B": {
    ...tied,
    model_type: "qwen2",
    vocab_size: 151936,
    num_hidden_layers: 24,
    hidden_size: 896,
    intermediate_size: 4864,
    num_attention_heads: 14,
    num_key_value_heads: 2,
  },
  "Llama-3.2-1B": { ...llama, num_hidden_layers: 16, hidden_size: 2048, num_attention_heads: 32 },
  "Llama-3.2-3B": { ...llama, num_hidden_layers: 28, hidden_size: 3072, num_attention_heads: 24 },
};

/** One model's counts. Shares are in percent of all values, the adapter's included. */
export interface ParameterShares {
  model: string;
  parameters: number;
  /** Rank 8 on the three feed-forward matrices. */
  lora: number;
  /** LoHa has two pairs of factors. */
  lohaShare: number;
  qloraShare: number;
  /** The same if a 4-bit weight counts as half a value, which gives the paper's figure. */
  halvedShare: number;
}

/** Table 1's shares of trained values. */
export async function parameterShares(): Promise<ParameterShares[]> {
  const rows: ParameterShares[] = [];
  for (const [name, model] of Object.entries(MODELS)) {
    const [{ parameters, trainable: lora }, { trainable: matrices }] = await planMemory({
      model,
      method: [
        { method: "lora", options: { targets: "gate,up,down" } },
        { method: "full", options: { weights: "linear", embeddings: false } },
      ],
    });
    const share = (added: number, base: number): number => 100 * added / (added + base);
    rows.push({
      model: name,
      parameters,
      lora,
      lohaShare: share(2 * lora, parameters),
      qloraShare: share(lora, parameters),
      halvedShare: share(lora, parameters - matrices / 2),
    });
  }
  return rows;
}
