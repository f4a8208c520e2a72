/** A model in this process, behind the interface of a service. */
import type { Example } from "../../data/dataset.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Embedding } from "../../models/layers.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { range, type Rows } from "../../models/rows.ts";
import { Pass } from "../../models/site.ts";
import type { TextStem } from "../../models/stems.ts";
import type { DevicePrompt } from "./projector.ts";
import type { Description } from "./service.ts";
import { deviationOf } from "./space.ts";

/** The tokens that a prompt may hold, unless more candidates are asked for. */
export const VOCABULARY = 2000;

/** The texts that are read to rank them. */
const MOST_TEXTS = 2000;

/** A rarer pair of tokens has a high mutual information by chance. */
const LEAST_PAIRS = 5;

/** A model's table of token embeddings. */
export const wordsOf = ({ network }: NetworkModel): Embedding => (network.stem as TextStem).layers.words;

/** The tokens of neighbouring pairs, by the pairs' pointwise mutual information, as BDPL chooses; then the rest by count. */
export function rankTokens(texts: readonly (readonly number[])[]): number[] {
  const singles = new Map<number, number>(), pairs = new Map<string, number>();
  for (const ids of texts) {
    ids.forEach((id, i) => {
      singles.set(id, (singles.get(id) ?? 0) + 1);
      if (i > 0) pairs.set(`${ids[i - 1]} ${id}`, (pairs.get(`${ids[i - 1]} ${id}`) ?? 0) + 1);
    });
  }
  const paired = [...pairs].filter(([, count]) => count >= LEAST_PAIRS).map(([pair, count]) => {
    const ids = pair.split(" ").map(Number);
    return { ids, lift: count / (singles.get(ids[0])! * singles.get(ids[1])!) };
  }).sort((a, b) => b.lift - a.lift);
  return [
    ...new Set([
      ...paired.flatMap(({ ids }) => ids),
      ...[...singles].sort((a, b) => b[1] - a[1]).map(([id]) => id),
    ]),
  ];
}

/** The examples' tokens by rank, and then the model's first ones. Whole words come before pieces and marks. */
function vocabularyFor(model: NetworkModel, examples: readonly Example[], least: number): number[] {
  const { tokenizer } = model.network, size = Math.max(VOCABULARY, least);
  const texts = examples.slice(0, MOST_TEXTS)
    .map(({ text = "" }) => tokenizer.encode(text, { special: false, maxTokens: model.maxTokens }).ids);
  const markers = Object.values(tokenizer.special),
    first = range(0, Math.min(2 * size, wordsOf(model).weight.shape[0]));
  const ids = [...new Set([...rankTokens(texts), ...first])].filter((id) => !markers.includes(id));
  const words = ids.filter((id) => /^ ?\p{L}{2,}$/u.test(tokenizer.decode([id])));
  return (words.length >= Math.max(2, least) ? words : ids).slice(0, size);
}

/** All of a service but its `losses`, with at least `least` tokens if the model has them. */
export async function describeModel(
  model: NetworkModel,
  examples: readonly Example[],
  least = 0,
): Promise<Required<Omit<Description, "wholeBatch">>> {
  const { weight } = wordsOf(model),
    width = weight.shape[1],
    vocabulary = vocabularyFor(model, examples, least);
  const read = (ids: readonly number[]): Promise<Float32Array> =>
    valuesOf(() => takeRows(weight.tensor, Int32Array.from(ids)));
  return {
    vocabulary,
    offsets: { width, deviation: deviationOf(await read(vocabulary.slice(0, 256))) },
    async embed(tokens): Promise<Float32Array[]> {
      const values = await read(tokens);
      return tokens.map((_, i) => values.subarray(i * width, (i + 1) * width));
    },
  };
}

/** The embeddings of `ids`, where −1, −2, … are the tokens of the prompt of the row's example. */
export function embedWithPrompts(
  { weight }: Embedding,
  ids: Int32Array,
  owners: Int32Array,
  prompts: readonly DevicePrompt[],
): Tensor {
  const vectors = takeRows(
    weight.tensor,
    ids.map((id, row) => id >= 0 ? id : prompts[owners[row]].tokens[-1 - id]),
  );
  const { pending } = prompts[0];
  if (pending) {
    const rows = ids.map((id, row) => id < 0 ? prompts[owners[row]].pending!.first - id : 0); // row 0 is zeros
    return tf.add(vectors, tf.tidy(() => takeRows(tf.pad(pending.all(), [[1, 0], [0, 0]]), rows)));
  }
  if (prompts.every(({ offsets }) => !offsets)) return vectors;
  const width = weight.shape[1], offsets = new Float32Array(ids.length * width);
  ids.forEach((id, row) => id < 0 && offsets.set(prompts[owners[row]].offsets?.[-1 - id] ?? [], row * width));
  return tf.add(vectors, tf.tensor(offsets, vectors.shape));
}

/** A pass in which each example's virtual tokens are its prompt. No weight changes. */
export function promptPass(model: NetworkModel, prompts: readonly DevicePrompt[]): Pass {
  const words = wordsOf(model);
  return new Pass({
    hook: (site, input, rows: Rows, pass) =>
      site === words as unknown
        ? embedWithPrompts(words, input as Int32Array, rows.owners, prompts)
        : site.forward(pass, input, rows),
  });
}
