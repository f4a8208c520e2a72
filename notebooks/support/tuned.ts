/** A fair comparison: every method gets the same search for its learning rate, and then several seeds. */
import { mean, Sample } from "../../lib/base/statistics.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { CompareObserver, Contender } from "../../lib/train/compare.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import type { Run } from "../../lib/train/run.ts";
import { type Observer, train, TrainingError } from "../../lib/train/train.ts";
import { isQuick, type Scale } from "./small_scale.ts";

/** What to compare, and on what budget. */
export interface TunedSettings {
  scale: Scale;
  methods: (string | Contender)[];
  /** For each method that does not give its own. */
  steps: number;
  /** By default 0, 1 and 2. */
  seeds?: number[];
  /** The rates tried, as multiples of each method's own. By default ⅓, 1 and 3. */
  factors?: number[];
  /** While the best rate is the lowest or highest, one more beyond it is tried, up to this many. By default 0. */
  widen?: number;
  /** The seeds on which each rate is tried, and judged by its mean loss. By default 1. */
  searches?: number;
  /** Held-out evaluations along each run, after the one at its start. By default 4. */
  evaluations?: number;
  /** Makes each run in place of `train`, to keep the trials or to share work between them. */
  trainer?: Trainer;
}

/** A function that trains. */
export type Trainer = (settings: TuneSettings, observer?: Observer) => Promise<Run>;

/** One method's result. */
export interface TunedRow {
  method: string;
  learningRate: number;
  /** The rate is the lowest or highest one tried, so a better one may lie beyond. */
  atEdge: boolean;
  /** Means over the seeds, and standard deviations. */
  loss: number;
  lossDeviation: number;
  accuracy: number;
  accuracyDeviation: number;
  forwardPasses: number;
  seconds: number;
}

/** The first seed of the search. None is among the results', or its run would be counted with an advantage. */
const SEARCH_SEED = 1000;

/** A run that diverges is kept, as far as it got, with a loss of infinity. */
async function attempt(trainer: Trainer, ...call: Parameters<Trainer>): Promise<{ run: Run; loss: number }> {
  try {
    const run = await trainer(...call);
    call[1]?.signal?.throwIfAborted();
    return { run, loss: Number.isNaN(run.after.loss) ? Infinity : run.after.loss };
  } catch (error) {
    if (error instanceof TrainingError && error.cause instanceof DivergedError) {
      return { run: error.run, loss: Infinity };
    }
    throw error;
  }
}

/** The next rate of the grid past `best`, if that is at one of its ends. */
function beyondEdge(rates: readonly number[], best: number): number[] {
  const sorted = rates.toSorted((a, b) => a - b);
  if (best === sorted[0]) return [best ** 2 / sorted[1]];
  return best === sorted.at(-1) ? [best ** 2 / sorted.at(-2)!] : [];
}

/** Chooses each method's rate by validation loss, then trains it on every seed and scores it on held-out data. */
export async function compareTuned(
  settings: TunedSettings,
  { signal, onProgress }: CompareObserver = {},
): Promise<{ runs: Run[]; rows: TunedRow[] }> {
  const quick = isQuick(),
    { scale: { model, data, validation }, evaluations = 4, searches = 1, trainer = train } = settings;
  const { seeds = [0, 1, 2], factors = [1 / 3, 1, 3] } = quick ? { seeds: [0], factors: [1] } : settings;
  const runs: Run[] = [], rows: TunedRow[] = [];
  for (const given of settings.methods) {
    const contender = typeof given === "string" ? { method: given } : given;
    const steps = quick ? 2 : contender.steps ?? settings.steps;
    const rates = factors.map((factor) =>
      factor * resolveMethod(contender.method, contender.options).values.learningRate
    );
    const at = (learningRate: number): TuneSettings => ({
      ...contender,
      model,
      steps,
      options: { ...contender.options, learningRate },
    });

    const losses: number[] = [];
    for (const rate of rates.length > 1 ? rates : []) {
      const trials: number[] = [];
      for (let seed = SEARCH_SEED; seed < SEARCH_SEED + searches; seed++) {
        const trial = { ...at(rate), data: validation, seed, evaluateEvery: 0 };
        trials.push((await attempt(trainer, trial, { signal })).loss);
      }
      losses.push(mean(trials));
      const room = losses.length === rates.length && rates.length < factors.length + (settings.widen ?? 0);
      if (room) rates.push(...beyondEdge(rates, rates[losses.indexOf(Math.min(...losses))]));
    }
    const learningRate = rates[Math.max(0, losses.indexOf(Math.min(...losses)))];

    const results = [];
    for (const seed of seeds) {
      const result = await attempt(
        trainer,
        { ...at(learningRate), data, seed, evaluateEvery: Math.ceil(steps / evaluations) },
        { signal, onProgress: (progress) => onProgress?.([...runs, progress]) },
      );
      results.push(result);
      runs.push(result.run);
    }
    const loss = new Sample(results.map(({ loss }) => loss)), own = results.map(({ run }) => run);
    const accuracy = new Sample(own.map(({ after }) => after.accuracy ?? NaN));
    rows.push({
      method: own[0].method,
      learningRate,
      atEdge: rates.length > 1 && [Math.min(...rates), Math.max(...rates)].includes(learningRate),
      loss: loss.mean,
      lossDeviation: Math.sqrt(loss.variance),
      accuracy: accuracy.mean,
      accuracyDeviation: Math.sqrt(accuracy.variance),
      forwardPasses: own[0].forwardPasses,
      seconds: new Sample(own.map(({ seconds }) => seconds)).mean,
    });
  }
  return { runs, rows };
}
