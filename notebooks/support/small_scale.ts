/** The setting of the papers' notebooks: real weights and data, cut down until many runs fit on two cores. */
import { Random } from "../../lib/base/random.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { type DataSource, loadData } from "../../lib/data/load.ts";
import type { TextClassifier } from "../../lib/models/heads/classifier.ts";
import { loadModel, type ModelOptions } from "../../lib/models/load.ts";
import type { ModelSource } from "../../lib/models/model.ts";
import { activationsAt, Tail } from "../../lib/theory/shared/tail.ts";

/** Set by `deno task notebooks --quick`, when a notebook only has to show that it runs. */
export function isQuick(): boolean {
  return Deno.env.get("TUNEBOOK_QUICK") === "1";
}

/** How far to cut. */
export interface ScaleSettings {
  /** The last blocks, which are trained. Those below are frozen, and run once for each example. */
  blocks?: number;
  train?: number;
  validation?: number;
  /** At most this many held-out examples. */
  test?: number;
  data?: DataSource;
  modelOptions?: ModelOptions;
}

/** A model and two splits with the same training examples. */
export interface Scale {
  model: ModelSource;
  /** The same model with its lower blocks, for a method that changes the input. */
  whole?: ModelSource;
  /** Scored on the held-out examples: for results. */
  data: Dataset;
  /** Scored on examples set aside from training: for choosing settings. */
  validation: Dataset;
  description: string;
}

/** The top of the pretrained MiniLM on part of a data set, by default the reviews. */
export async function smallScale(settings: ScaleSettings = {}): Promise<Required<Scale>> {
  const sizes = isQuick()
    ? { train: 32, validation: 16, test: 16 }
    : { train: 800, validation: 256, test: Infinity, ...settings };
  const { blocks = 1, modelOptions } = settings, all = await loadData(settings.data ?? "reviews");
  const shuffled = new Random(0, "small scale").shuffled(all.train);
  const validation = shuffled.slice(0, sizes.validation),
    train = shuffled.slice(sizes.validation, sizes.validation + sizes.train);
  const test = new Random(0, "held out").shuffled(all.test).slice(0, sizes.test);

  const load = async (): Promise<TextClassifier> =>
    await loadModel("minilm", all, modelOptions) as TextClassifier;
  using whole = await load();
  const cut = whole.network.blocks.length - blocks;
  const activations = await activationsAt(whole, cut, [...train, ...validation, ...test]);
  const name = `minilm (last ${blocks === 1 ? "block" : `${blocks} blocks`})`;
  return {
    model: { name, load: async () => new Tail(await load(), cut, activations, name) },
    whole: { name: "minilm", load },
    data: { ...all, train, test },
    validation: { ...all, train, test: validation },
    description:
      `${name} on ${all.name}: ${train.length} training, ${validation.length} validation and ${test.length} held-out examples`,
  };
}
