/** The experiments of the MeZO notebook. */
import type { Example } from "../../lib/data/dataset.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { attachPrefix } from "../../lib/methods/baselines/prefix.ts";
import { randomWords } from "../../lib/methods/baselines/prompt.ts";
import type { TextClassifier } from "../../lib/models/heads/classifier.ts";
import { loadModel } from "../../lib/models/load.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { ModelSource } from "../../lib/models/model.ts";
import { Pass } from "../../lib/models/site.ts";
import { Tail } from "../../lib/theory/shared/tail.ts";
import type { Contender } from "../../lib/train/compare.ts";
import { train } from "../../lib/train/train.ts";
import { isQuick, type Scale } from "./small_scale.ts";

/**
 * Five prefix keys and values in each remaining block. The method "prefix" needs the blocks that were cut off to
 * compute them, so here they come with the model, as its new head: train them with "mezo+head".
 */
export function withPrefix(scale: Scale, start: "activations" | "random" = "activations"): Scale {
  const name = `${scale.model.name} with a ${start === "random" ? "random " : ""}prefix`;
  const load: ModelSource["load"] = async (task, seed) => {
    using original = await scale.model.load(task, seed) as Tail;
    const whole = await loadModel("minilm", task) as TextClassifier;
    for (const parameter of attachPrefix(whole.network, randomWords(whole, 5, seed))) {
      if (start === "random") parameter.assign(noise(stream(seed, parameter.name), parameter.shape));
      Object.assign(parameter, { role: "head" });
    }
    return new Tail(whole, original.cut, original.activations, name);
  };
  return { ...scale, model: { name, load } };
}

/** The examples with the input of the model's last layer as their values. */
async function withFeatures(tail: Tail, examples: readonly Example[]): Promise<Example[]> {
  const result: Example[] = [];
  for (let start = 0; start < examples.length; start += 32) {
    const some = examples.slice(start, start + 32);
    const flat = await valuesOf(() => {
      let features: Tensor | undefined;
      const pass = new Pass({
        hook(site, input, rows, pass): Tensor {
          if (site.name === "classifier") features = tf.keep((input as Tensor).clone());
          return site.forward(pass, input, rows);
        },
      });
      tail.forward(pass, tail.prepare(some));
      return features!;
    });
    const width = flat.length / some.length;
    result.push(...some.map(({ label }, i) => ({ label, values: flat.slice(i * width, (i + 1) * width) })));
  }
  return result;
}

/**
 * The last layer alone, on the pretrained model's sentence vectors: a setting cheap enough for long runs of many
 * variants. `prompted` starts from the embedded label descriptions, and `unprompted` from random rows as long.
 */
export async function lastLayer(scale: Scale): Promise<{ prompted: Scale; unprompted: Scale }> {
  using tail = await scale.model.load(scale.data, 0) as Tail;
  const { tensor } = tail.parameters.find(({ name }) => name === "classifier.weight")!;
  const [classes, width] = tensor.shape as number[], descriptions = Float32Array.from(await tensor.data());
  const data = {
    ...scale.data,
    train: await withFeatures(tail, scale.data.train),
    test: await withFeatures(tail, scale.data.test),
  };
  const validation = { ...data, test: await withFeatures(tail, scale.validation.test) };
  const startingFrom = (name: string, weight: (seed: number) => Tensor): Scale => ({
    model: {
      name,
      load(_task, seed): Mlp {
        const layer = new Mlp([width, classes], seed);
        layer.parameters[0].assign(weight(seed));
        return Object.assign(layer, { name });
      },
    },
    data,
    validation,
    description: scale.description.replace(scale.model.name, name),
  });
  return {
    prompted: startingFrom("minilm (last layer)", () => tf.tensor(descriptions, [classes, width])),
    unprompted: startingFrom(
      "minilm (new last layer)",
      (seed) => noise(stream(seed, "head"), [classes, width], width ** -0.5),
    ),
  };
}

/** The paper's k-shot setting: k training examples of each class, and k others to choose settings on. */
export function kShot(scale: Scale, k: number): Scale {
  const some = (examples: readonly Example[]): Example[] =>
    [...Map.groupBy(examples, ({ label }) => label).values()].flatMap((group) => group.slice(0, k));
  const train = some(scale.data.train);
  return {
    ...scale,
    data: { ...scale.data, train },
    validation: { ...scale.validation, train, test: some(scale.validation.test) },
  };
}

/** What one step costs. */
export interface StepCost {
  method: string;
  blocks: number;
  megabytes: number;
  /** Peak memory as a multiple of inference's on the same batch. */
  timesInference: number;
  secondsPerStep: number;
}

/** Takes two steps of each method on one batch of `scale`, with MiniLM cut to each number of blocks. */
export async function stepCosts(scale: Scale, methods: Contender[], depths: number[]): Promise<StepCost[]> {
  const batch = scale.data.train.slice(0, isQuick() ? 2 : 16), rows: StepCost[] = [];
  for (const blocks of isQuick() ? [1] : depths) {
    const data = { ...scale.data, train: batch, test: batch };
    const shared = { data, modelOptions: { config: { num_hidden_layers: blocks } }, evaluateEvery: 0 };
    const inference = await train({ ...shared, method: "mezo", steps: 0 });
    for (const contender of methods) {
      const { method, peakBytes, history: [first, second] } = await train({
        ...shared,
        ...contender,
        steps: 2,
      });
      rows.push({
        method,
        blocks,
        megabytes: peakBytes / 1e6,
        timesInference: peakBytes / inference.peakBytes,
        secondsPerStep: second.seconds - first.seconds,
      });
    }
  }
  return rows;
}
