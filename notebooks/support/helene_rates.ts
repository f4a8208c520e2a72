/** A search for learning rates over several seeds, for runs so noisy that one lucky seed would choose too high. */
import { mean } from "../../lib/base/statistics.ts";
import { DivergedError } from "../../lib/methods/core/objective.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { Contender } from "../../lib/train/compare.ts";
import { train, TrainingError } from "../../lib/train/train.ts";
import { isQuick } from "./small_scale.ts";
import type { TunedSettings } from "./tuned.ts";

/** None is a seed of the results. */
const SEARCH_SEEDS = [1000, 1001, 1002, 1003];

/** How many half-decades the search may move from a method's own rate. */
const REACH = 8;

function diverged(error: unknown): number {
  if (error instanceof TrainingError && error.cause instanceof DivergedError) return Infinity;
  throw error;
}

/** Moves each rate by half-decades until both neighbours have a higher mean validation loss. */
export async function withBestRates(
  settings: Omit<TunedSettings, "methods"> & { methods: Contender[] },
): Promise<TunedSettings> {
  const { scale: { model, validation: data }, steps } = settings, methods: Contender[] = [];
  for (const contender of settings.methods) {
    const { learningRate } = resolveMethod(contender.method, contender.options).values;
    const at = (place: number): Contender => ({
      ...contender,
      options: { ...contender.options, learningRate: learningRate * 10 ** (place / 2) },
    });
    const lossAt = async (place: number): Promise<number> => {
      const losses = [];
      for (const seed of SEARCH_SEEDS) {
        const run = train({ ...at(place), model, data, steps, seed, evaluateEvery: 0 });
        losses.push(
          await run.then(({ after }) => Number.isNaN(after.loss) ? Infinity : after.loss, diverged),
        );
      }
      return mean(losses);
    };
    let best = 0, least = isQuick() ? 0 : await lossAt(0);
    for (const way of isQuick() ? [] : [-1, 1]) {
      while (Math.abs(best + way) <= REACH && best * way >= 0) {
        const loss = await lossAt(best + way);
        if (loss > least) break;
        [best, least] = [best + way, loss];
      }
    }
    methods.push(at(best));
  }
  return { ...settings, methods, factors: [1] };
}
