/** Table 3, at small scale: train on two sources of reviews, and meet the third. */
import { Random } from "../../../lib/base/random.ts";
import { mean, Sample } from "../../../lib/base/statistics.ts";
import type { Dataset } from "../../../lib/data/dataset.ts";
import { loadData } from "../../../lib/data/load.ts";
import { tf } from "../../../lib/gpu/tf.ts";
import type { Model, ModelSource } from "../../../lib/models/model.ts";
import { argMax, scoreExamples } from "../../../lib/train/evaluate.ts";
import { f1 } from "../../../lib/train/metrics.ts";
import type { Run } from "../../../lib/train/run.ts";
import { train } from "../../../lib/train/train.ts";
import { isQuick } from "../small_scale.ts";
import { bilevel, FIRST_BLOCK } from "./single.ts";

const SOURCES = ["reviews/imdb", "reviews/amazon", "reviews/yelp"];

/** The mean and standard deviation over the seeds of macro-F1 on the new task. */
export interface MetaRow {
  backbone: string;
  zeroShot: number;
  zeroShotDeviation: number;
  tuned: number;
  tunedDeviation: number;
}

/** The model with a run's backbone, and none of its adapters. */
function backboneOf({ snapshot }: Run): ModelSource {
  return {
    name: FIRST_BLOCK.name,
    async load(task, seed): Promise<Model> {
      const model = await FIRST_BLOCK.load(task, seed);
      for (const parameter of model.parameters) {
        const trained = snapshot.trained.get(parameter.name);
        if (trained) parameter.assign(tf.tensor(trained.values, trained.shape));
      }
      return model;
    },
  };
}

/** Macro-F1 on the held-out examples. It takes the model over. */
async function macroF1(opened: Model, { test }: Dataset): Promise<number> {
  using model = opened;
  const truth = test.map(({ label }) => label!);
  const said = (await scoreExamples(model, test, 32)).map(({ logits }) => argMax(logits!));
  const flipped = (labels: number[]): number[] => labels.map((label) => 1 - label);
  return mean([f1(truth, said, 2), f1(flipped(truth), flipped(said), 2)]);
}

/**
 * Each seed leaves out another source. There a backbone is scored as it is, and after 10 steps of LoRA on four
 * examples of each class. Nothing is searched: every rate is a default, or that of {@link bilevel}.
 */
export async function metaLearning(updates: number): Promise<MetaRow[]> {
  const quick = isQuick(), found: { backbone: string; zeroShot: number; tuned: number }[] = [];
  for (const [seed, source] of SOURCES.slice(0, quick ? 1 : undefined).entries()) {
    const joined = await loadData({ tasks: SOURCES.filter((other) => other !== source) });
    const data = { ...joined, test: joined.test.slice(0, 2) }, shared = { model: FIRST_BLOCK, data, seed };
    const whole = await loadData(source, { shots: 4, shotSeed: seed });
    const target = {
      ...whole,
      test: new Random(0, "held out").shuffled(whole.test).slice(0, quick ? 8 : undefined),
    };
    const { method, steps, options } = bilevel("lora", updates, { batchSize: 4 });
    const backbones = {
      "Pretrained": FIRST_BLOCK,
      "Backpropagation on both tasks": backboneOf(
        await train({
          ...shared,
          method: "full",
          steps: quick ? 1 : updates,
          options: { batchSize: 8, embeddings: false },
        }),
      ),
      "Bilevel ZOFO": backboneOf(await train({ ...shared, method, steps: quick ? 1 : steps, options })),
    };
    for (const [backbone, model] of Object.entries(backbones).slice(quick ? -1 : 0)) {
      const few = { ...target, test: target.test.slice(0, 2) };
      const adapted = await train({ model, data: few, seed, method: "lora", steps: quick ? 1 : 10 });
      found.push({
        backbone,
        zeroShot: await macroF1(await model.load(target, seed), target),
        tuned: await macroF1(await adapted.open(), target),
      });
    }
  }
  return [...Map.groupBy(found, ({ backbone }) => backbone)].map(([backbone, own]) => {
    const before = new Sample(own.map(({ zeroShot }) => zeroShot)),
      after = new Sample(own.map(({ tuned }) => tuned));
    return {
      backbone,
      zeroShot: before.mean,
      zeroShotDeviation: Math.sqrt(before.variance),
      tuned: after.mean,
      tunedDeviation: Math.sqrt(after.variance),
    };
  });
}
