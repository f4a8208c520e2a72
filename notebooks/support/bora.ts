/** The experiments of the BoRA notebook. */
import { singularValues } from "../../lib/base/algebra.ts";
import { Random } from "../../lib/base/random.ts";
import { sum } from "../../lib/base/statistics.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { Orthonormalize } from "../../lib/gpu/ops/norm.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import type { Linear } from "../../lib/models/layers.ts";
import type { Model } from "../../lib/models/model.ts";
import type { Adapter } from "../../lib/models/site.ts";
import { updateOf } from "../../lib/theory/bora/loaded.ts";
import { drawFactors, sized } from "../../lib/theory/bora/reference.ts";
import type { Contender } from "../../lib/train/compare.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { train } from "../../lib/train/train.ts";
import { processorSeconds } from "./clock.ts";
import { isQuick, type Scale } from "./small_scale.ts";
import { compareTuned, type TunedRow } from "./tuned.ts";

const llama = (
  width: number,
  inner: number,
  depth: number,
  heads: number,
  keyHeads: number,
  words: number,
): Record<string, unknown> => ({
  model_type: "llama",
  hidden_size: width,
  intermediate_size: inner,
  num_hidden_layers: depth,
  num_attention_heads: heads,
  num_key_value_heads: keyHeads,
  vocab_size: words,
});
const QKV = ["query", "key", "value"];

/** The paper's models, by their shapes, with the layers that it adapts. Gemma's are those of a Llama. */
export const PAPER_MODELS: Record<string, { config: Record<string, unknown>; targets: string[] }> = {
  "RoBERTa-base": { config: { model_type: "roberta" }, targets: ["query", "value"] },
  "RoBERTa-large": {
    config: {
      model_type: "roberta",
      hidden_size: 1024,
      intermediate_size: 4096,
      num_hidden_layers: 24,
      num_attention_heads: 16,
    },
    targets: ["query", "value"],
  },
  "Gemma-7B": {
    config: { ...llama(3072, 24576, 28, 16, 16, 256000), head_dim: 256, tie_word_embeddings: true },
    targets: QKV,
  },
  "LLaMA-3-8B": { config: llama(4096, 14336, 32, 32, 8, 128256), targets: QKV },
  "Qwen2.5-14B": { config: { ...llama(5120, 13824, 48, 40, 8, 152064), model_type: "qwen2" }, targets: QKV },
};

/** The trainable values of Tables 1 to 3: a row for each model and a column for each method. */
export async function parameterTable(): Promise<Record<string, string | number>[]> {
  const method = ["lora", { method: "bora", options: { blocks: 8 } }, "bora", "melora", "dora", "hydralora"];
  const rows = [];
  for (const [model, { config, targets }] of Object.entries(PAPER_MODELS)) {
    const plans = await planMemory({ model: config, method, options: { targets } });
    rows.push({ model, ...Object.fromEntries(plans.map(({ method, trainable }) => [method, trainable])) });
  }
  return rows;
}

/** Figure 1: the update of a 24×24 layer with r = 1 and four blocks, for the same A and B. */
export async function smallUpdate(method: "lora" | "melora" | "bora"): Promise<number[][]> {
  await useBackend();
  const random = new Random(0, "figure 1"), side = 24;
  const factors = drawFactors(
    sized(side, side, 1, 4),
    () => 0.75 + random.uniform() / 2,
    () => 2 * random.uniform() - 1,
  );
  const { applied } =
    await (method === "bora"
      ? updateOf(method, { blocks: 4 }, factors, factors.diagonals)
      : updateOf(method, {}, factors));
  return Array.from({ length: side }, (_, row) => [...applied.subarray(row * side, (row + 1) * side)]);
}

/**
 * The same setting with its model loaded once. When a run ends, its adapters are taken off and the weights are put
 * back. It suits no new head, which each seed should draw afresh, and no measurement of memory.
 */
export async function forAdapters(scale: Scale): Promise<Scale> {
  const model = await scale.model.load(scale.data, 0), base = new Set(model.parameters);
  const originals = [...base].map((parameter) => [parameter, tf.keep(parameter.tensor.clone())] as const);
  const detach = (): void => {
    for (const [parameter, original] of originals) parameter.assign(original.clone());
    for (const parameter of model.parameters) if (!base.has(parameter)) parameter.dispose();
    for (const site of model.sites) site.adapters.length = 0;
  };
  const load = (): Model => Object.create(model, { [Symbol.dispose]: { value: detach } });
  return { ...scale, model: { name: scale.model.name, load } };
}

/** One setting of a sweep, averaged over the seeds. */
export type SweepRow<Setting> = Setting & Pick<TunedRow, "loss" | "lossDeviation" | "accuracy">;

/** Trains each setting on three seeds, at the rate that it is given. */
export async function sweep<Setting extends Contender>(
  scale: Scale,
  steps: number,
  settings: Setting[],
): Promise<SweepRow<Setting>[]> {
  const methods = settings.map(({ method, options }) => ({ method, options }));
  const { rows } = await compareTuned({ scale, steps, methods, factors: [1], evaluations: 1 });
  return rows.map(({ loss, lossDeviation, accuracy }, i) => ({
    ...settings[i],
    loss,
    lossDeviation,
    accuracy,
  }));
}

/**
 * The singular values of a low-rank adapter's update. Its rows lie in the span of A's blocks, so the update is
 * first expressed in a basis of those, which keeps its singular values and makes the decomposition small.
 */
export async function updateSpectrum(layer: Linear, adapter: Adapter<Tensor>): Promise<number[]> {
  const a = (adapter.children![0] as Linear).weight.tensor;
  const compressed = await valuesOf(() =>
    linear(adapter.weightChange!(), Orthonormalize({ x: a.rank === 3 ? a : tf.expandDims(a, 0) }, {}))
  );
  return singularValues(compressed, layer.outputs);
}

/** Figure 4, for one query layer. */
export interface LayerSpectrum {
  method: string;
  layer: number;
  values: number[];
  /** The sum of the squared singular values. */
  energy: number;
  /** How many exceed 0.005, which is the paper's count, and how many exceed a hundredth of the largest. */
  aboveThreshold: number;
  aboveShare: number;
}

/** Trains each method on the whole MiniLM with its defaults, and decomposes the update of each query layer. */
export async function trainedSpectra(
  data: Dataset,
  methods: string[],
  steps: number,
): Promise<LayerSpectrum[]> {
  const rows: LayerSpectrum[] = [],
    few = { ...data, test: data.test.slice(0, 2), train: data.train.slice(0, 16 * steps) };
  for (const method of methods) {
    const run = await train({
      model: "minilm",
      data: few,
      method,
      steps: isQuick() ? 1 : steps,
      evaluateEvery: 0,
    });
    using model = await run.open();
    for (const [index, layer] of targetLayers(model, ["query"]).entries()) {
      const values = await updateSpectrum(layer, layer.adapters[0]);
      rows.push({
        method,
        layer: index + 1,
        values,
        energy: sum(values, (value) => value ** 2),
        aboveThreshold: values.filter((value) => value > 0.005).length,
        aboveShare: values.filter((value) => value > values[0] / 100).length,
      });
    }
  }
  return rows;
}

/** Table 4, for one method. */
export interface StepCost {
  method: string;
  trainable: number;
  peakBytes: number;
  plannedBytes: number;
  /** The median processor time of a step, which other jobs disturb less than the clock's. */
  seconds: number;
}

/** A few steps of each method on the whole MiniLM, with 16 texts of `tokens` tokens, beside the planner's figure. */
export async function stepCosts(data: Dataset, methods: string[], tokens: number): Promise<StepCost[]> {
  const text = data.train.slice(0, 32).map(({ text }) => text).join(" "), rows: StepCost[] = [];
  const long = data.train.slice(0, 16).map((example) => ({ ...example, text }));
  for (const method of methods) {
    const times: number[] = [];
    const run = await train({
      model: "minilm",
      modelOptions: { maxTokens: tokens },
      data: { ...data, train: long, test: data.test.slice(0, 2) },
      method,
      steps: isQuick() ? 1 : 3,
      evaluateEvery: 0,
    }, { onProgress: () => void times.push(processorSeconds()) });
    const steps = run.history.map((_, i) => times[i + 1] - times[i]).sort((a, b) => a - b);
    const [{ peakBytes: plannedBytes }] = await planMemory({ method, tokens });
    rows.push({
      method,
      trainable: run.trainable,
      peakBytes: run.peakBytes,
      plannedBytes,
      seconds: steps[steps.length >> 1],
    });
  }
  return rows;
}
