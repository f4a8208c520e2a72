/** Appendix G's formulas, and Tables 3 and 16 on MiniLM. */
import type { Dataset } from "../../../lib/data/dataset.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import { planMemory } from "../../../lib/train/planner/plan.ts";
import { train } from "../../../lib/train/train.ts";
import { processorSeconds } from "../clock.ts";
import { isQuick } from "../small_scale.ts";

/** The state of each optimiser in bytes, for S values at density k, with bfloat16 moments and a window of 10. */
export function printedStateBytes(size: number, density: number): Record<string, number> {
  return {
    "NanoAdam": 6 * density * size,
    "AdamW": 4 * size,
    "AdamW, 8-bit": 2 * size,
    "MicroAdam": 0.5 * size + 4 * 10 * density * size,
  };
}

/** One method's bytes. */
export interface MeasuredMemory {
  method: string;
  trainable: number;
  stateBytes: number;
  peakBytes: number;
  plannedBytes: number;
  /** The mean processor time of a step after the first. */
  seconds: number;
}

/** A few steps of each method on the whole MiniLM, with 8 texts of 16 tokens, beside the planner's figure. */
export async function measuredMemory(
  data: Dataset,
  methods: Contender[],
  steps: number,
): Promise<MeasuredMemory[]> {
  const text = data.train.slice(0, 8).map(({ text }) => text).join(" "), rows: MeasuredMemory[] = [];
  const long = {
    ...data,
    train: data.train.slice(0, 8).map((example) => ({ ...example, text })),
    test: data.test.slice(0, 1),
  };
  for (const contender of isQuick() ? methods.slice(0, 1) : methods) {
    const times: number[] = [], options = { ...contender.options, batchSize: 8 };
    const run = await train(
      {
        ...contender,
        options,
        modelOptions: { maxTokens: 16 },
        data: long,
        steps: isQuick() ? 2 : steps,
        evaluateEvery: 0,
      },
      { onProgress: () => void times.push(processorSeconds()) },
    );
    const [plan] = await planMemory({ method: contender.method, options, tokens: 16 });
    rows.push({
      method: run.method,
      trainable: run.trainable,
      stateBytes: run.memory.state,
      peakBytes: run.peakBytes,
      plannedBytes: plan.peakBytes,
      seconds: (times[run.steps] - times[1]) / (run.steps - 1),
    });
  }
  return rows;
}
