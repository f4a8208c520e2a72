/** Language modelling at small scale: the last blocks of a decoder, fed with stored activations. */
import { marginOf } from "../../../lib/base/intervals.ts";
import { Random } from "../../../lib/base/random.ts";
import { Sample } from "../../../lib/base/statistics.ts";
import type { Example } from "../../../lib/data/dataset.ts";
import { loadData } from "../../../lib/data/load.ts";
import { valuesOf } from "../../../lib/gpu/memory.ts";
import { takeRows } from "../../../lib/gpu/ops/rows.ts";
import { tf } from "../../../lib/gpu/tf.ts";
import type { Checkpoint } from "../../../lib/models/checkpoint.ts";
import type { AnswerBatch, LanguageModel } from "../../../lib/models/heads/language.ts";
import { buildModel, loadModel } from "../../../lib/models/load.ts";
import { Model, type Output } from "../../../lib/models/model.ts";
import { parametersIn, type Pass, runBlocks } from "../../../lib/models/site.ts";
import { activationsAt, type CutActivations } from "../../../lib/theory/shared/tail.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import type { Run } from "../../../lib/train/run.ts";
import { isQuick, type Scale } from "../small_scale.ts";
import { compareTuned, type TunedRow, type TunedSettings } from "../tuned.ts";

/** A decoder's last blocks, and a head over `words` alone. It takes `top` over. */
class Top extends Model<AnswerBatch> {
  constructor(
    readonly top: LanguageModel,
    readonly activations: CutActivations,
    readonly words: Map<number, number>,
  ) {
    super(top.name, top.architecture, top.roots.slice(1));
  }

  prepare(examples: readonly Example[]): AnswerBatch {
    const batch = this.top.prepare(examples);
    return { ...batch, targets: batch.targets.map((id) => this.words.get(id)!) };
  }

  forward(pass: Pass, batch: AnswerBatch): Output {
    const { blocks, width } = this.top.network;
    const inputs = batch.examples.map((example) => tf.reshape(this.activations.get(example)!, [-1, width]));
    return this.top.score(pass, runBlocks(pass, blocks, tf.concat(inputs), batch.tokens.rows), batch);
  }
}

/** A Llama's blocks from `cut` on and its head's rows for `words`, held on the host so that they load at once. */
async function topOf(
  { network, head }: LanguageModel,
  cut: number,
  words: number[],
  name: string,
): Promise<Checkpoint> {
  const values = new Map<string, Float32Array>(), shapes = new Map<string, readonly number[]>();
  for (const parameter of parametersIn([...network.blocks.slice(cut), ...network.closing])) {
    const key = parameter.name.replace(/(?<=^layers\.)\d+/, (index) => String(Number(index) - cut));
    values.set(key, await valuesOf(() => parameter.tensor.clone()));
    shapes.set(key, parameter.shape);
  }
  const table = "embed_tokens.weight", { checkpoint } = network.weights;
  values.set(table, await valuesOf(() => takeRows(head.output.weight.tensor, Int32Array.from(words))));
  shapes.set(table, [words.length, network.width]);
  const sizes = {
    num_hidden_layers: network.blocks.length - cut,
    vocab_size: words.length,
    tie_word_embeddings: true,
  };
  return {
    ...checkpoint,
    name,
    config: { ...checkpoint.config, ...sizes },
    shapes,
    read: (key) => Promise.resolve(values.get(key)!),
  };
}

/** How far to cut. Each example is the first `tokens` of a sonnet. */
export interface DecoderSettings {
  blocks: number;
  tokens: number;
  train: number;
  validation: number;
  test: number;
}

/**
 * The top of a pretrained Llama on sonnets. The softmax runs over the tokens that occur in them, since the whole
 * vocabulary would cost several times what the blocks do.
 */
export async function decoderScale(source: string, name: string, settings: DecoderSettings): Promise<Scale> {
  const sizes = isQuick() ? { ...settings, tokens: 20, train: 2, validation: 1, test: 1 } : settings;
  const all = await loadData("sonnets"), shuffled = new Random(0, "small scale").shuffled(all.train);
  const validation = shuffled.slice(0, sizes.validation), test = all.test.slice(0, sizes.test);
  const train = shuffled.slice(sizes.validation, sizes.validation + sizes.train);
  const examples = [...train, ...validation, ...test], maxTokens = sizes.tokens + 1;

  using whole = await loadModel(source, all, { maxTokens }) as LanguageModel;
  const cut = whole.network.blocks.length - sizes.blocks,
    activations = await activationsAt(whole, cut, examples);
  const words = [...new Set(whole.prepare(examples).targets)],
    places = new Map(words.map((id, i) => [id, i]));
  const checkpoint = await topOf(whole, cut, words, `${name} (last ${sizes.blocks} blocks)`);
  const load = async (): Promise<Top> =>
    new Top(await buildModel(checkpoint, all, { maxTokens }) as LanguageModel, activations, places);
  return {
    model: { name: checkpoint.name, load },
    data: { ...all, train, test },
    validation: { ...all, train, test: validation },
    description: `${checkpoint.name} on ${train.length} training, ${validation.length} validation and ` +
      `${test.length} held-out sonnets, cut to ${sizes.tokens} tokens, with a softmax over their ${words.length} words`,
  };
}

/** One contender's row, with its run on each seed. */
export type Result = TunedRow & { runs: Run[] };

/** Each contender's result, by its label. Without `search`, each runs at the rate that it is given. */
export async function resultsOf(
  scale: Scale,
  methods: Contender[],
  search: Pick<TunedSettings, "factors" | "widen" | "seeds"> = {},
): Promise<Record<string, Result>> {
  const steps = scale.data.train.length;
  const { rows, runs } = await compareTuned({
    scale,
    methods,
    steps,
    evaluations: 1,
    factors: [1],
    ...search,
  });
  return Object.fromEntries(
    rows.map((row) => [row.method, { ...row, runs: runs.filter(({ method }) => method === row.method) }]),
  );
}

/** The mean over seeds of a's held-out loss less b's, and half the width of its 95% interval. */
export function pairedDifference(a: readonly Run[], b: readonly Run[]): { mean: number; margin: number } {
  const gaps = new Sample(
    a.map((run) => run.after.loss - b.find(({ seed }) => seed === run.seed)!.after.loss),
  );
  return { mean: gaps.mean, margin: marginOf(gaps) };
}
