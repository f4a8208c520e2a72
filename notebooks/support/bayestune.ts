/** The experiments of the BayesTune notebook. */
import { median, Sample, sum } from "../../lib/base/statistics.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter } from "../../lib/gpu/memory.ts";
import { conditionalScale } from "../../lib/methods/bayestune/conditional.ts";
import { chains, target } from "../../lib/theory/bayestune/chains.ts";
import { PLANTED, plantedScales, precisionOf } from "../../lib/theory/bayestune/recipe.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import type { Run } from "../../lib/train/run.ts";
import { configureRun } from "../../lib/train/settings.ts";
import { supportSummary } from "../../lib/train/sparse_summary.ts";
import { train, trainRun } from "../../lib/train/train.ts";
import { isQuick } from "./small_scale.ts";
import type { Trainer } from "./tuned.ts";

/** The estimators of λ̂. */
export const ESTIMATORS = ["released", "conditional", "log"] as const;

/** E[λ | δ] under a prior, for shifts from 10⁻⁶ to 1. */
export function scaleCurve(alpha: number, beta: number): { shift: number; scale: number }[] {
  return Array.from({ length: 25 }, (_, i) => 10 ** (i / 4 - 6))
    .map((shift) => ({ shift, scale: conditionalScale(shift, alpha, beta) }));
}

/** λ̂ of each estimator on the regression of `bayestune/recipe`, at three of the paper's (N̂, γ). */
export async function plantedTable(steps: number): Promise<Record<string, string | number>[]> {
  await useBackend();
  const rows = [];
  for (const [dataSize, noiseDiscount] of [[1e8, 1e-4], [1e11, 1e-4], [1e12, 1]]) {
    for (const scales of ESTIMATORS) {
      const found = await plantedScales({ scales, dataSize, noiseDiscount }, isQuick() ? 10 : steps, {
        seed: 0,
      });
      rows.push({
        "N̂, γ": `${dataSize.toExponential()}, ${noiseDiscount}`,
        "Estimator": scales,
        "Precision": precisionOf(found),
        "Median λ̂, shifted": median(found.subarray(0, PLANTED)),
        "Median λ̂, others": median(found.subarray(PLANTED)),
        "Largest λ̂": Math.max(...found),
      });
    }
  }
  return rows;
}

/** The one-weight problem of `bayestune/langevin`, sampled by plain steps and through Adam at the same rate. */
export async function samplerTable(): Promise<Record<string, string | number>[]> {
  await useBackend();
  const row = (
    name: string,
    mean: number,
    variance: number,
    scale: number,
  ): Record<string, string | number> => ({
    "Sampler": name,
    "Mean of δ": mean,
    "Variance of δ": variance,
    "Mean of λ": scale,
  });
  const { mean, variance, scale } = target(), rows = [row("The posterior", mean, variance, scale)];
  for (
    const [name, method, steps] of [["Plain steps", "bayestune+sgd", 1200], [
      "Adam",
      "bayestune",
      12_000,
    ]] as const
  ) {
    using run = chains(500, isQuick() ? 10 : steps, { seed: 0 }, {}, method);
    await run.advance();
    const shifts = new Sample((await run.vectors())[0]);
    rows.push(row(name, shifts.mean, shifts.variance, new Sample(await run.kept("x.0.scale")).mean));
  }
  return rows;
}

/** The options that only the selection and the second stage read. */
const SECOND_STAGE = { learningRate: null, density: null, cut: null, threshold: null };

/**
 * A trainer that runs each first stage once, and goes on from it at any rate or cut. The weights are those of whole
 * runs, bit for bit. Its runs must all be on one scale, and each seed on one split.
 */
export function sharingSearches(): { trainer: Trainer; searches: Map<string, Run> } {
  const searches = new Map<string, Run>();
  const trainer: Trainer = async (settings, observer = {}) => {
    const config = await configureRun(settings), { method, seed, options } = config;
    if (!("searchSteps" in options)) return await train(settings, observer);
    const steps = options.searchSteps as number || Math.ceil(config.steps / 2);
    const key = JSON.stringify([method, seed, steps, { ...options, ...SECOND_STAGE }]);
    if (!searches.has(key)) {
      const search = await trainRun(
        { ...config, steps, options: { ...options, searchSteps: steps } },
        undefined,
        observer,
      );
      observer.signal?.throwIfAborted();
      const { state } = search.snapshot;
      for (const name of state.keys()) if (!/\.(anchor|scale_mean)$/.test(name)) state.delete(name);
      searches.set(key, search);
    }
    return await trainRun(config, undefined, observer, searches.get(key));
  };
  return { trainer, searches };
}

/** A short run on the whole MiniLM. */
export interface WholeRun {
  scales: string;
  /** The selected share of each layer, and of each kind of tensor. */
  byLayer: { part: string; share: number }[];
  byKind: { part: string; share: number }[];
  firstPeakBytes: number;
  plannedBytes: number;
  secondPeakBytes: number;
  weightBytes: number;
  /** The indices and values that stand for the tuned model. */
  savedBytes: number;
}

/** Both stages on the whole MiniLM, with 8 reviews in a batch. The second stage takes three steps. */
export async function wholeRun(data: Dataset, scales: string, steps: number): Promise<WholeRun> {
  await useBackend();
  const searchSteps = isQuick() ? 1 : steps, options = { scales, searchSteps, thinning: 2, batchSize: 8 };
  const outside = liveBytes(), modelOptions = isQuick() ? { config: { num_hidden_layers: 1 } } : {};
  using meters = new DisposableStack();
  let second: { meter: PeakMeter; base: number } | undefined;
  const few = { ...data, test: data.test.slice(0, 2) };
  const run = await train({
    data: few,
    method: "bayestune",
    steps: searchSteps + 3,
    options,
    modelOptions,
    evaluateEvery: 0,
  }, {
    onProgress({ history }): void {
      if (history.length === searchSteps + 1) {
        second = { meter: meters.use(new PeakMeter()), base: liveBytes() - outside };
      }
    },
  });
  const secondPeakBytes = second!.base + second!.meter.peakBytes;
  const [config] = await planMemory({ method: "bayestune", options, tokens: 17, modelOptions });
  const shares = (partOf: (name: string) => string): WholeRun["byLayer"] =>
    [...Map.groupBy(supportSummary(run).tensors, ({ name }) => partOf(name))].map(([part, tensors]) => ({
      part,
      share: sum(tensors, ({ selected }) => selected) /
        sum(tensors, ({ size }) => size),
    }));
  return {
    scales,
    byLayer: shares((name) => name.match(/layer\.\d+/)?.[0].replace(".", " ") ?? "embeddings"),
    byKind: shares((name) =>
      name.includes("LayerNorm")
        ? "norms"
        : name.endsWith("bias")
        ? "biases"
        : name.replace(/^.*(layer\.\d+|embeddings)\.(?!weight)|\.weight$/g, "")
    ),
    firstPeakBytes: run.peakBytes,
    plannedBytes: config.peakBytes,
    secondPeakBytes,
    weightBytes: run.memory.weights,
    savedBytes: sum(run.snapshot.trained.values(), ({ values }) => values.byteLength),
  };
}
