/** Tables 4 and 5 on two tasks of text: a review's sentiment, and then where it comes from. */
import { squaredDistance } from "../../../lib/base/algebra.ts";
import { Sample, sum } from "../../../lib/base/statistics.ts";
import { loadData } from "../../../lib/data/load.ts";
import type { Model } from "../../../lib/models/model.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import { evaluate } from "../../../lib/train/evaluate.ts";
import type { Run } from "../../../lib/train/run.ts";
import { restoreWeights } from "../../../lib/train/snapshot.ts";
import { type Scale, type ScaleSettings, smallScale } from "../small_scale.ts";
import { compareTuned, type TunedSettings } from "../tuned.ts";

const SOURCES = { amazon: "About a product.", imdb: "About a film.", yelp: "About a restaurant." };

/** The second task. Its training texts are none of those that `first` holds out. */
export async function sourceScale(first: Scale, settings: ScaleSettings): Promise<Scale> {
  const sets = await Promise.all(Object.keys(SOURCES).map((source) => loadData(`reviews/${source}`)));
  const all = sets.flatMap(({ train, test }, label) =>
    [...train, ...test].map(({ text }) => ({ text, label }))
  );
  const heldOut = new Set(first.data.test.map(({ text }) => text));
  const data = {
    ...sets[0],
    name: "sources",
    labels: Object.keys(SOURCES),
    descriptions: Object.values(SOURCES),
    prompt: undefined,
    train: all.filter(({ text }) => !heldOut.has(text)),
    test: all.filter(({ text }) => heldOut.has(text)),
  };
  return await smallScale({ ...settings, data });
}

/** The scale's model, with its own head and the weights that `run` trained. */
async function withWeights({ model, data }: Scale, { snapshot: { trained } }: Run): Promise<Model> {
  const loaded = await model.load(data, 0);
  restoreWeights(trained, loaded.parameters.filter(({ name }) => trained.has(name)));
  return loaded;
}

/** One method and seed. Accuracies are held out. */
export interface Forgetting {
  method: string;
  learningRate: number;
  first: number;
  second: number;
  firstAfter: number;
  /** The rise in the first task's loss. */
  lossRise: number;
  /** The ℓ2 distance from the pretrained weights after both tasks. */
  shift: number;
  /** A corner of |change| in the query matrix. */
  corner: number[][];
}

/** Takes `earlier`, a method's runs on the first task, on to the second, at the rate that `search` finds for that. */
export async function forgettingOf(
  contender: Contender,
  earlier: readonly Run[],
  [first, second]: [Scale, Scale],
  search: Pick<TunedSettings, "factors" | "widen"> = { widen: 2 },
): Promise<Forgetting[]> {
  // The search for a rate has a seed of its own, and starts from the first run.
  const load = (_: unknown, seed: number): Promise<Model> => withWeights(second, earlier[seed] ?? earlier[0]);
  const { runs, rows: [{ learningRate }] } = await compareTuned({
    scale: { ...second, model: { name: second.model.name, load } },
    methods: [{ ...contender, options: earlier[0].options }],
    steps: earlier[0].steps,
    ...search,
    evaluations: 1,
  });
  const pretrained = new Map<string, Float32Array>();
  {
    using model = await first.model.load(first.data, 0);
    for (const { name, tensor } of model.parameters) {
      pretrained.set(name, (await tensor.data<"float32">()).slice());
    }
  }
  const rows: Forgetting[] = [];
  for (const [seed, run] of runs.entries()) {
    using model = await withWeights(first, run);
    const after = await evaluate(model, first.data.test, 32), before = earlier[seed].after;
    const trained = [...run.snapshot.trained],
      [query, { values, shape }] = trained.find(([name]) => name.endsWith("query.weight"))!;
    const square = sum(
      trained,
      ([name, { values }]) => squaredDistance(values as Float32Array, pretrained.get(name)!),
    );
    const change = (at: number): number => Math.abs(values[at] - pretrained.get(query)![at]);
    rows.push({
      method: run.method,
      learningRate,
      first: before.accuracy!,
      second: run.after.accuracy!,
      firstAfter: after.accuracy!,
      lossRise: after.loss - before.loss,
      shift: Math.sqrt(square),
      corner: Array.from(
        { length: 32 },
        (_, i) => Array.from({ length: 32 }, (_, j) => change(i * shape[1] + j)),
      ),
    });
  }
  return rows;
}

/** One method's means and standard deviations over its seeds. */
export function forgettingRow(seeds: readonly Forgetting[]): Record<string, string> {
  const spread = (of: (row: Forgetting) => number, digits: number): string => {
    const { mean, variance } = new Sample(seeds.map(of));
    return `${mean.toFixed(digits)} ± ${Math.sqrt(variance).toFixed(digits)}`;
  };
  return {
    "Method": seeds[0].method,
    "Second rate": seeds[0].learningRate.toPrecision(2),
    "Task 1, %": spread(({ first }) => 100 * first, 1),
    "Task 2, %": spread(({ second }) => 100 * second, 1),
    "Task 1 after, %": spread(({ firstAfter }) => 100 * firstAfter, 1),
    "Forgetting": spread(({ first, firstAfter }) => 100 * (first - firstAfter), 1),
    "Rise in its loss": spread(({ lossRise }) => lossRise, 3),
    "ℓ2 shift": spread(({ shift }) => shift, 2),
  };
}
