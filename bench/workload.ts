/** The work that the benchmarks measure: MiniLM on review sentences, and decoders on passages. */
import { Random } from "../lib/base/random.ts";
import type { Dataset, Example } from "../lib/data/dataset.ts";
import { loadData } from "../lib/data/load.ts";
import { type Precision, withPrecision } from "../lib/gpu/precision.ts";
import { descend } from "../lib/methods/core/descent.ts";
import { State } from "../lib/methods/core/state.ts";
import { resolveMethod } from "../lib/methods/resolve.ts";
import { loadModel } from "../lib/models/load.ts";
import type { Model } from "../lib/models/model.ts";
import { Problem } from "../lib/theory/shared/problem.ts";
import { type LargeModel, largeModel, passages } from "./large_models.ts";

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

/** What is done, and to what. */
export interface Work {
  /** A method, or "forward". */
  method: string;
  /** By default MiniLM. */
  model?: LargeModel;
  precision?: Precision;
  options?: Record<string, unknown>;
  sequences: number;
  /** The length of each sequence. By default they are review sentences, as they come. */
  tokens?: number;
}

/** Batch `index` of some work. */
export function examplesOf({ model, sequences, tokens }: Work, index: number): Example[] {
  return model ? passages(index, sequences, tokens!) : batchOf(index, sequences, tokens !== undefined);
}

/** A model with a method started on it, or with none for "forward". */
export interface Workload extends Disposable {
  model: Model;
  state: State;
  /** Tokenises the examples, and returns the work to be measured, which gives the loss. */
  prepare(examples: Example[]): () => Promise<number>;
}

/** With `widened`, the blocks' weights are held as float32, as trained ones are. */
export async function openWorkload(work: Work, widened = false): Promise<Workload> {
  const model = work.model
    ? await loadModel((await largeModel(work.model)).path, undefined, { maxTokens: work.tokens! + 1 })
    : await loadModel("minilm", data, { maxTokens: DENSE_TOKENS });
  const method = work.method === "forward" ? undefined : resolveMethod(work.method, work.options);
  const trainable = await method?.adapt(model, 0) ?? [], state = new State();
  for (const parameter of widened ? model.parameters.filter(({ role }) => role !== "embedding") : trainable) {
    parameter.widen();
  }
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
      return () =>
        withPrecision(work.precision ?? "float32", () => descend(step, method.estimate, method.optimizer));
    },
    [Symbol.dispose]() {
      state[Symbol.dispose]();
      model[Symbol.dispose]();
    },
  };
}

const MINILM_METHODS = {
  "forward": "forward",
  "lora-step": "lora",
  "full-step": "full",
  "mezo-step": "mezo",
};

/** The work that is timed beside PyTorch, by group, with the most that our time may be of its. */
export const SPEED_ROWS: Record<string, { name: string; work: Work; target: number }[]> = {
  reviews: Object.entries(MINILM_METHODS).map(([name, method]) => ({
    name,
    work: { method, sequences: 16 },
    target: method === "mezo" ? 0.25 : 0.4,
  })),
  dense: Object.entries(MINILM_METHODS).map(([name, method]) => ({
    name: `${name}-dense`,
    work: { method, sequences: 16, tokens: DENSE_TOKENS },
    target: 0.8,
  })),
  decoders: [
    ...(["float32", "bfloat16"] as const).map((precision) => ({
      name: `smollm2-lora-${precision}`,
      work: { method: "lora", model: "smollm2" as const, precision, sequences: 4, tokens: 128 },
      target: 0.8,
    })),
    {
      name: "llama-1b-lora-bfloat16",
      work: { method: "lora", model: "llama-1b", precision: "bfloat16", sequences: 1, tokens: 512 },
      target: 0.9,
    },
  ],
};
