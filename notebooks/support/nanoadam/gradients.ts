/** §2.1 and §2.2: where the large gradients lie among the weights. */
import { Random } from "../../../lib/base/random.ts";
import type { Dataset } from "../../../lib/data/dataset.ts";
import { loadModel, type ModelOptions } from "../../../lib/models/load.ts";
import type { Model } from "../../../lib/models/model.ts";
import { Problem } from "../../../lib/theory/shared/problem.ts";
import { train } from "../../../lib/train/train.ts";
import { isQuick } from "../small_scale.ts";

/** One tensor's weights and gradients at one moment. */
export interface TensorView {
  name: string;
  stage: string;
  weights: Float32Array;
  gradients: Float32Array;
}

const WATCHED = /(self\.value|v_proj|position_embeddings|classifier)\.weight$/;

/** The gradients are of 16 held-out examples. */
async function viewsOf(model: Model, { test }: Dataset, stage: string): Promise<TensorView[]> {
  const watched = model.parameters.filter(({ name, role }) => WATCHED.test(name) && role !== "fixed");
  const gradients = await new Problem(model, test.slice(0, isQuick() ? 2 : 16), watched).gradient();
  return await Promise.all(watched.map(async ({ name, tensor }, i) => ({
    name,
    stage,
    weights: (await tensor.data<"float32">()).slice(),
    gradients: gradients[i],
  })));
}

/** MiniLM's value matrices and positions with random weights, pretrained and after AdamW; and a newly trained head. */
export async function snapshotsOf(data: Dataset, steps: number): Promise<TensorView[]> {
  const after = async (
    stage: string,
    method: string,
    steps: number,
    own: ModelOptions,
  ): Promise<TensorView[]> => {
    const run = await train({
      data: { ...data, train: data.train.slice(0, 8 * steps + 8), test: data.test.slice(0, 2) },
      method,
      steps: isQuick() ? Math.min(steps, 1) : steps,
      options: { batchSize: 8, ...method === "full" && { embeddings: false } },
      modelOptions: { head: "descriptions", ...own, ...isQuick() && { config: { num_hidden_layers: 1 } } },
    });
    using model = await run.open();
    return await viewsOf(model, data, stage);
  };
  return [
    ...await after("random weights", "head", 0, { pretrained: false }),
    ...await after("pretrained", "head", 0, {}),
    ...await after("fine-tuned", "full", steps, {}),
    ...(await after("new head", "head", steps, { head: "linear" })).slice(-1),
  ];
}

/** Figure 6: the value matrices of a pretrained decoder, with its own loss on the same texts. */
export async function decoderViews(source: string, data: Dataset, stage: string): Promise<TensorView[]> {
  const test = data.test.map(({ text }) => ({ text }));
  const texts: Dataset = { ...data, task: "language", labels: [], train: test, test };
  using model = await loadModel(source, texts);
  return await viewsOf(model, texts, stage);
}

const sizesOf = (values: Float32Array): Float32Array => values.map(Math.abs).sort();
const quantile = (sorted: ArrayLike<number>, share: number): number =>
  sorted[Math.floor(share * (sorted.length - 1))];

/** Equation 1 and Figure 2 for one tensor, each beside what unrelated weights and gradients would give. */
export interface Association {
  name: string;
  stage: string;
  /** The median |w| of the top 0.01% of |g|, over the largest |w| of the bottom 80%. */
  ratio: number;
  /** The same with each gradient given an unrelated weight: the mean of five draws. */
  shuffledRatio: number;
  /** The share of the top 1% of |g| that lies on the smallest 10% of |w|. Chance is 0.1. */
  overlap: number;
  /** The 150 largest gradients, and 350 others at random. */
  points: { weight: number; gradient: number }[];
}

/** How a tensor's large gradients and small weights go together. */
export function gradientsAndWeights({ name, stage, weights, gradients }: TensorView): Association {
  const random = new Random(0, "shuffle", name), { length } = weights, sizes = sizesOf(gradients);
  const where = (accepts: (size: number) => boolean): Int32Array =>
    new Int32Array(length).map((_, i) => i).filter((i) => accepts(Math.abs(gradients[i])));
  const top = (share: number): Int32Array => {
    const least = quantile(sizes, 1 - share);
    return where((size) => size >= least);
  };
  const bound = quantile(sizes, 0.8), [high, low] = [top(1e-4), where((size) => size <= bound)];
  const ratio = (place: (i: number) => number): number =>
    quantile(sizesOf(Float32Array.from(high, (i) => weights[place(i)])), 0.5) /
    low.reduce((most, i) => Math.max(most, Math.abs(weights[place(i)])), 0);
  // A turn by a random offset pairs each gradient with an unrelated weight, at a fraction of a shuffle's cost.
  const shuffled = Array.from({ length: 5 }, () => random.below(length)).map((turn) =>
    ratio((i) => (i + turn) % length)
  );
  const small = quantile(sizesOf(weights), 0.1), large = top(0.01);
  return {
    name,
    stage,
    ratio: ratio((i) => i),
    shuffledRatio: shuffled.reduce((sum, value) => sum + value) / shuffled.length,
    overlap: large.filter((i) => Math.abs(weights[i]) <= small).length / large.length,
    points: [...top(Math.min(1, 150 / length)), ...Array.from({ length: 350 }, () => random.below(length))]
      .map((i) => ({ weight: Math.abs(weights[i]), gradient: Math.abs(gradients[i]) })),
  };
}

/** Table 7: the mean |change| of each value matrix under AdamW, by the size of the pretrained weight. */
export function shiftBySize(views: readonly TensorView[]): { layer: number; group: string; shift: number }[] {
  const at = (moment: string): TensorView[] =>
    views.filter(({ stage, name }) => stage === moment && name.includes("value"));
  return at("pretrained").flatMap(({ weights }, layer) => {
    const after = at("fine-tuned")[layer].weights, sizes = sizesOf(weights);
    const groups = { "smallest 30%": [0, 0.3], "middle 40%": [0.3, 0.7], "largest 30%": [0.7, 1] };
    return Object.entries(groups).map(([group, shares]) => {
      const [low, high] = shares.map((share) => quantile(sizes, share));
      const shifts = weights.map((w, i) => Math.abs(after[i] - w))
        .filter((_, i) => Math.abs(weights[i]) >= low && Math.abs(weights[i]) <= high);
      return { layer: layer + 1, group, shift: shifts.reduce((sum, shift) => sum + shift) / shifts.length };
    });
  });
}
