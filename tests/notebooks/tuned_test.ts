import { assertEquals } from "@std/assert";
import type { Run } from "../../lib/train/run.ts";
import type { Scale } from "../../notebooks/support/small_scale.ts";
import { compareTuned, type TunedSettings } from "../../notebooks/support/tuned.ts";

const scale = { model: {}, data: { name: "held out" }, validation: { name: "validation" } } as Scale;

/** Searches from a rate of 1, where `lossAt` stands for training. Gives the row, and each run's rate and seed. */
async function searched(lossAt: (rate: number, seed: number) => number, own: Partial<TunedSettings> = {}) {
  const trials: number[][] = [], results: number[][] = [];
  const { rows: [row] } = await compareTuned({
    scale,
    methods: [{ method: "lora", options: { learningRate: 1 } }],
    steps: 1,
    factors: [1 / 2, 1, 2],
    trainer({ data, seed, options }) {
      const rate = options!.learningRate as number;
      (data === scale.validation ? trials : results).push([rate, seed!]);
      return Promise.resolve({ after: { loss: lossAt(rate, seed!) } } as Run);
    },
    ...own,
  });
  return { ...row, trials, results };
}

Deno.test("a search goes past an edge until the loss turns, and owns up if it may not", async () => {
  for (const best of [8, 1 / 8]) {
    const bowl = (rate: number) => Math.log(rate / best) ** 2;
    const wide = await searched(bowl, { widen: 9 }), narrow = await searched(bowl, { widen: 1 });
    assertEquals([wide.learningRate, wide.atEdge, wide.trials.length], [best, false, 6]);
    assertEquals([narrow.learningRate, narrow.atEdge], [best > 1 ? 4 : 1 / 4, true]);
    assertEquals(wide.results, [[best, 0], [best, 1], [best, 2]]);
  }
});

Deno.test("a rate that is lucky on one seed loses on two, and no seed of the search is a result's", async () => {
  const lossAt = (rate: number, seed: number) => rate === 2 ? (seed % 2 ? NaN : 0) : 1 + Math.abs(rate - 1);
  const once = await searched(lossAt), twice = await searched(lossAt, { searches: 2 });
  assertEquals([once.learningRate, twice.learningRate, twice.trials.length], [2, 1, 6]);
  assertEquals(twice.trials.filter(([, seed]) => twice.results.some(([, other]) => other === seed)), []);
});
