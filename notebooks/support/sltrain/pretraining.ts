/** Pretraining a small Llama on the bytes of Shakespeare's sonnets. */
import { Sample } from "../../../lib/base/statistics.ts";
import type { Example } from "../../../lib/data/dataset.ts";
import { loadData } from "../../../lib/data/load.ts";
import { loadModel } from "../../../lib/models/load.ts";
import type { ModelSource } from "../../../lib/models/model.ts";
import type { LlamaSize } from "../../../lib/theory/sltrain/accounting.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import type { Run } from "../../../lib/train/run.ts";
import { train } from "../../../lib/train/train.ts";
import { isQuick, type Scale } from "../small_scale.ts";
import { compareTuned, type TunedRow } from "../tuned.ts";

/** A model, its data and the budget of each run. */
export interface Pretraining extends Scale {
  steps: number;
  /** The options that every method shares. */
  options: Record<string, unknown>;
}

/** The paper's proportions at this width, on bytes. */
export function llamaSize(width: number, layers = 2): LlamaSize {
  return { width, feedForward: width * 11 / 4, layers, vocabulary: 260, rank: width / 4, density: 0.03 };
}

/** A Llama of that size with random weights. */
export function randomLlama({ width, feedForward, layers }: LlamaSize): ModelSource {
  const config = { hidden_size: width, intermediate_size: feedForward, num_hidden_layers: layers };
  return {
    name: `Llama of width ${width}`,
    load: (task, seed) => loadModel("random", task, { config, seed }),
  };
}

/** The sonnets, a line to an example. Each poem lies wholly in one split. */
export async function sonnets(
  { width = 64, layers = 1, steps = 150, batchSize = 8 } = {},
): Promise<Pretraining> {
  const all = await loadData("sonnets"),
    scored = isQuick() ? 1 : 8,
    model = randomLlama(llamaSize(width, layers));
  const lines = (poems: readonly Example[]): Example[] =>
    poems.flatMap(({ text }) => text!.split("\n").map((line) => ({ text: line })));
  const train = lines(all.train.slice(scored)), test = lines(all.test.slice(0, scored));
  const validation = lines(all.train.slice(0, scored));
  return {
    model,
    data: { ...all, train, test },
    validation: { ...all, train, test: validation },
    steps: isQuick() ? 2 : steps,
    options: { batchSize, decay: "cosine", warmupSteps: isQuick() ? 0 : Math.round(steps / 10) },
    description:
      `${model.name} and depth ${layers}, on ${train.length} lines of sonnets; ${validation.length} ` +
      `validation and ${test.length} held-out lines come from other poems`,
  };
}

/** One run for each contender, with the shared options beneath its own. */
export async function pretrain(
  setting: Pretraining,
  contenders: Contender[],
  evaluations = 1,
): Promise<Run[]> {
  const { model, data, steps } = setting, evaluateEvery = Math.ceil(steps / evaluations), runs: Run[] = [];
  for (const { options, ...named } of contenders) {
    runs.push(
      await train({
        ...named,
        model,
        data,
        steps,
        evaluateEvery,
        options: { ...setting.options, ...options },
      }),
    );
  }
  return runs;
}

/** One method's held-out perplexity over its seeds, and its measured costs. */
export interface PerplexityRow {
  method: string;
  perplexity: number;
  deviation: number;
  /** Values and indices. */
  stored: number;
  /** Weights and optimiser state. */
  kilobytes: number;
  peakKilobytes: number;
}

/** A row for each method among `runs`. */
export function perplexityRows(runs: readonly Run[]): PerplexityRow[] {
  return [...Map.groupBy(runs, ({ method }) => method)].map(([method, seeds]) => {
    const { mean, variance } = new Sample(seeds.map(({ after }) => after.perplexity!)), { memory } = seeds[0];
    return {
      method,
      perplexity: mean,
      deviation: Math.sqrt(variance),
      stored: memory.weights / 4,
      kilobytes: (memory.weights + memory.state) / 1e3,
      peakKilobytes: Math.max(...seeds.map(({ peakBytes }) => peakBytes)) / 1e3,
    };
  });
}

/** Table 2: the same search of rates for every method, and then three seeds. */
export async function comparePretraining(
  setting: Pretraining,
  contenders: Contender[],
): Promise<{ runs: Run[]; rows: (PerplexityRow & TunedRow)[] }> {
  const methods = contenders.map((given) => ({
    ...given,
    options: { ...setting.options, ...given.options },
  }));
  const { runs, rows } = await compareTuned({
    scale: setting,
    methods,
    steps: setting.steps,
    evaluations: 3,
    widen: 2,
  });
  return { runs, rows: perplexityRows(runs).map((row, i) => ({ ...rows[i], ...row })) };
}
