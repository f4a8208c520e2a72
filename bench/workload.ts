/** The work that the benchmarks measure: MiniLM on review sentences. */
import { Random } from "../lib/base/random.ts";
import type { Dataset, Example } from "../lib/data/dataset.ts";
import { loadData } from "../lib/data/load.ts";
import { descend } from "../lib/methods/core/descent.ts";
import { State } from "../lib/methods/core/state.ts";
import { resolveMethod } from "../lib/methods/resolve.ts";
import { loadModel } from "../lib/models/load.ts";
import type { Model } from "../lib/models/model.ts";
import { Problem } from "../lib/theory/shared/problem.ts";

export const DENSE_TOKENS = 128;

const data: Dataset = await loadData("reviews");
const sentences = new Random(0, "benchmark").shuffled(data.train);

/** Batch `index` of real sentences. A `dense` example joins so many that it is cut to exactly 128 tokens. */
export function batchOf(index: number, size = 16, dense = false): Example[] {
  return Array.from({ length: size }, (_, i) => {
    const at = (index * size + i) % (sentences.length - 30);
    if (!dense) return sentences[at];
    return { ...sentences[at], text: sentences.slice(at, at + 30).map(({ text }) => text).join(" ") };
  });
}

/** MiniLM with a method started on it, or with none for "forward". */
export interface Workload extends Disposable {
  model: Model;
  state: State;
  /** Tokenises the examples, and returns the work to be measured, which gives the loss. */
  prepare(examples: Example[]): () => Promise<number>;
}

export async function openWorkload(name: string): Promise<Workload> {
  const model = await loadModel("minilm", data, { maxTokens: DENSE_TOKENS }), state = new State();
  const method = name === "forward" ? undefined : resolveMethod(name),
    trainable = await method?.adapt(model, 0) ?? [];
  let index = 0;
  return {
    model,
    state,
    prepare(examples) {
      const problem = new Problem(model, examples, trainable);
      if (!method) return () => problem.objective.loss();
      const step = problem.step(index, {
        index: index++,
        plannedSteps: 10_000,
        state,
        rate: method.values.learningRate,
      });
      return () => descend(step, method.estimate, method.optimizer);
    },
    [Symbol.dispose]() {
      state[Symbol.dispose]();
      model[Symbol.dispose]();
    },
  };
}
