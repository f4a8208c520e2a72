/** Figures 1 and 5, and Table 6. */
import type { Dataset } from "../../../lib/data/dataset.ts";
import { planMemory } from "../../../lib/train/planner/plan.ts";
import { train } from "../../../lib/train/train.ts";
import { processorSeconds } from "../clock.ts";
import { isQuick } from "../small_scale.ts";

/** The paper's models, by the shapes that an adapter meets. OPT's attention has those of a Llama. */
const MODELS = {
  "OPT-1.3B": { hidden_size: 2048, intermediate_size: 8192, num_hidden_layers: 24 },
  "Llama2-7B": { hidden_size: 4096, intermediate_size: 11008, num_hidden_layers: 32 },
};

/** Figure 1: the values that each adapter adds, with the paper's settings. The method holds two copies. */
export async function adapterSizes(): Promise<{ model: string; adapter: string; values: number }[]> {
  const method = ["lora", "prefix", { method: "prompt", label: "prompt", options: { virtualTokens: 10 } }],
    rows = [];
  for (const [model, shapes] of Object.entries(MODELS)) {
    const plans = await planMemory({
      model: { model_type: "llama", num_attention_heads: 32, ...shapes },
      method,
    });
    rows.push(...plans.map(({ method, trainable }) => ({ model, adapter: method, values: trainable })));
  }
  return rows;
}

/** One method's step on texts of one length. */
export interface StepCost {
  method: string;
  tokens: number;
  /** The peak of live tensors, without the weights. */
  extraBytes: number;
  /** Processor time. For Bilevel ZOFO it is an outer step's over T, as the paper counts steps. */
  seconds: number;
}

const CONTENDERS = {
  "MeZO": { method: "mezo", options: {} },
  "Prefix, backpropagated": { method: "prefix", options: {} },
  "Bilevel ZOFO": { method: "bilevel-zofo+prefix", options: {} },
  "Bilevel ZOFO, Adam on θ": { method: "bilevel-zofo+prefix", options: { backboneStep: "adam" } },
};

/** One outer step on the whole MiniLM with 8 texts of each length, and as many steps of the baselines as it has inner ones. */
export async function stepCosts(data: Dataset, lengths: number[], innerSteps: number): Promise<StepCost[]> {
  const quick = isQuick(),
    text = data.train.slice(0, 32).map(({ text }) => text).join(" "),
    rows: StepCost[] = [];
  const long = {
    ...data,
    train: data.train.slice(0, 24).map((one) => ({ ...one, text })),
    test: data.test.slice(0, 1),
  };
  const updates = quick ? 1 : innerSteps;
  for (const tokens of quick ? [4] : lengths) {
    for (const [name, { method, options }] of Object.entries(CONTENDERS).slice(quick ? -1 : 0)) {
      const nested = method.startsWith("bilevel"), times: number[] = [];
      const run = await train({
        modelOptions: { maxTokens: tokens },
        data: long,
        method,
        steps: nested ? 1 : updates,
        options: { ...options, batchSize: 8, ...nested && { innerSteps: updates } },
      }, { onProgress: () => void times.push(processorSeconds()) });
      const seconds = (times[run.steps] - times[0]) / updates;
      rows.push({ method: name, tokens, extraBytes: run.peakBytes - run.memory.weights, seconds });
    }
  }
  return rows;
}
