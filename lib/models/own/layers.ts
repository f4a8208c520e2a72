/** A TensorFlow.js `LayersModel`, as a model. */
import type * as layers from "@tensorflow/tfjs-layers";
import { TunebookError } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import type { Example } from "../../data/dataset.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { type Batch, Model, type Output, type Task } from "../model.ts";
import type { Pass } from "../site.ts";
import {
  type Diversion,
  divert,
  isDense,
  type Layer,
  type LayerWeight,
  weightedLayers,
  withMethods,
} from "./layer_sites.ts";
import { copyWeight, needsDenseLayers, type OwnModel, perExample, taskOutputs } from "./source.ts";

/** @internal */
type LayersModel = layers.LayersModel;

/** How a `LayersModel` meets the data. */
export interface LayersOptions {
  /** What tables and charts call it. */
  name?: string;
  /** The model's input for some examples. By default their `values`, in the shape that it takes. */
  encode?(examples: readonly Example[]): Tensor | Tensor[];
  /** The loss of each example. By default cross-entropy, or the squared error of a regression. */
  loss?(output: Tensor, examples: readonly Example[]): Tensor;
  /** Whether class scores are probabilities. By default, whether the last layer is a softmax or a sigmoid. */
  probabilities?: boolean;
  /** Train although layers have regularisers or constraints, which are not applied. */
  ignorePenalties?: boolean;
}

const OPTIONS: (keyof LayersOptions)[] = ["name", "encode", "loss", "probabilities", "ignorePenalties"];

/** Keeps the logarithm of a probability that has rounded to zero finite. */
const FLOOR = 1e-20;

function endsInProbabilities(model: LayersModel): boolean {
  const last = model.outputs[0].sourceLayer;
  if ("layers" in last) return endsInProbabilities(last as LayersModel);
  return last.getClassName() === "Softmax" ||
    ["softmax", "sigmoid"].includes(String(last.getConfig().activation));
}

class OwnLayers extends Model {
  constructor(
    name: string,
    readonly model: LayersModel,
    readonly diversions: Diversion[],
    readonly task: Task,
    readonly options: LayersOptions,
  ) {
    super(name, "layers", diversions.map(({ site }) => site));
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(pass: Pass, { examples }: Batch): Output {
    const { name, task, options, diversions } = this;
    if (pass.options.hook && !diversions.some(({ layer }) => isDense(layer))) throw needsDenseLayers(name);
    const input = options.encode?.(examples) ?? this.#values(examples);
    const [output] = withMethods(
      diversions.map(({ layer, call }) => [layer, "call", call.bind(undefined, pass)]),
      () => [this.model.call(input, { training: false })].flat(),
    );
    const scores = task.task === "classification" ? this.#logits(output) : output;
    if (options.loss) {
      const fits = scores.size === examples.length * (task.task === "regression" ? 1 : task.labels.length);
      const losses = perExample(name, options.loss(output, examples), examples.length);
      return { losses, ...fits && taskOutputs(name, task, scores, examples.length) };
    }
    const outputs = taskOutputs(name, task, scores, examples.length),
      labels = examples.map(({ label }) => label ?? 0);
    const losses = task.task === "regression"
      ? tf.square(tf.sub(tf.reshape(output, [-1]), labels))
      : crossEntropy(outputs.logits!, Int32Array.from(labels));
    return { losses, ...outputs };
  }

  /** A single output for two classes is the score of the second. */
  #logits(output: Tensor): Tensor {
    const single = this.task.labels.length === 2 && output.size === output.shape[0];
    const x = tf.reshape(output, [output.shape[0], -1]);
    if (!this.options.probabilities) return single ? tf.concat([tf.zerosLike(x), x], 1) : x;
    return tf.log(tf.add(single ? tf.concat([tf.sub(1, x), x], 1) : x, FLOOR));
  }

  #values(examples: readonly Example[]): Tensor {
    const { inputs } = this.model, shape = inputs[0].shape.slice(1) as number[];
    const size = tf.util.sizeFromShape(shape),
      misfit = examples.find(({ values }) => values?.length !== size);
    if (misfit || inputs.length > 1) {
      const takes = inputs.map(({ shape }) => `[${shape.slice(1)}]`).join(" and ");
      const found = (misfit ?? examples[0]).values?.length ?? "no";
      throw new TunebookError(
        `"${this.name}" takes ${takes}, but examples of "${this.task.name}" have ${found} values: give fromLayers an "encode" function`,
      );
    }
    const flat = new Float32Array(examples.length * size);
    examples.forEach(({ values }, i) => flat.set(values!, i * size));
    // Images come as [channels, height, width], and TensorFlow.js usually wants channels last.
    const [channels, ...sides] = this.task.shape ?? [];
    const turn = sides.length === 2 && `${this.task.shape}` !== `${shape}` &&
      `${[...sides, channels]}` === `${shape}`;
    if (!turn) return tf.tensor(flat, [examples.length, ...shape]);
    return tf.transpose(tf.tensor(flat, [examples.length, channels, ...sides]), [0, 2, 3, 1]);
  }
}

function checkLayer(layer: Layer, { ignorePenalties }: LayersOptions): void {
  if (layer.stateful) {
    throw new TunebookError(
      `Cannot tune the stateful layer "${layer.name}": passes must not depend on one another`,
    );
  }
  const penalised = layer.losses.length > 0 || layer.weights.some(({ constraint }) => constraint);
  if (!penalised || ignorePenalties) return;
  throw new TunebookError(
    `The layer "${layer.name}" has a regulariser or constraint, which tuning does not apply: pass { ignorePenalties: true }, and use "weightDecay"`,
  );
}

/** TensorFlow.js numbers unnamed layers afresh each time a model is built, so those are named for their place. */
function siteNames(layers: readonly Layer[]): string[] {
  const automatic = (layer: Layer): boolean => new RegExp(`_${layer.getClassName()}\\d+$`).test(layer.name);
  return layers.map((layer, i) =>
    automatic(layer) || layers.some((other) => other !== layer && other.name === layer.name)
      ? `layers.${i}`
      : layer.name
  );
}

/**
 * Makes a model of a `LayersModel`, with its weights as they are now. It is run as `predict` runs it: dropout is
 * off, and batch normalisation keeps its statistics. Frozen layers stay frozen. Only `run.apply()` changes it.
 */
export function fromLayers(model: LayersModel, given: LayersOptions = {}): OwnModel {
  checkKeys("option", given, OPTIONS);
  if (!Array.isArray(model?.layers) || model.outputs?.length !== 1) {
    throw new TunebookError(
      "Cannot make a model: give a LayersModel with one output, from tf.sequential or tf.model",
    );
  }
  if (!model.built) model.build(model.inputs[0].shape);
  const options = { ...given, probabilities: given.probabilities ?? endsInProbabilities(model) };
  const { name = "layers model" } = options, layers = weightedLayers(model), names = siteNames(layers);
  const checkAlive = (): void => {
    try {
      for (const { weights } of layers) weights.forEach((variable) => variable.read());
    } catch {
      throw new TunebookError(`Cannot use "${name}": it has been disposed; build it again`);
    }
  };
  checkAlive();
  for (const layer of layers) checkLayer(layer, options);
  const trainable = new Set(model.trainableWeights);
  const copy = (variable: LayerWeight["variable"]): Promise<LayerWeight> =>
    copyWeight(variable.originalName, variable.read())
      .then((weight) => ({ ...weight, variable, trainable: trainable.has(variable) }));
  const copies = Promise.all(layers.map(({ weights }) => Promise.all(weights.map(copy))));
  return {
    name,
    async load(task): Promise<Model> {
      checkAlive();
      if (!options.loss && task.task !== "classification" && task.task !== "regression") {
        throw new TunebookError(
          `"${name}" has no loss for the task "${task.task}": give fromLayers a "loss" function`,
        );
      }
      const diversions = (await copies).map((weights, i) => divert(names[i], layers[i], weights));
      return new OwnLayers(name, model, diversions, task, options);
    },
    async apply(tuned): Promise<void> {
      checkAlive();
      const weights = await copies;
      tf.tidy(() =>
        (tuned as OwnLayers).diversions.forEach(({ layer, parameters }, i) =>
          parameters.forEach(({ tensor }, j) =>
            (weights[i][j].variable.read() as tf.Variable).assign(
              isDense(layer) && j === 0 ? tf.transpose(tensor) : tensor,
            )
          )
        )
      );
    },
  };
}
