/** How a head's outputs are scored against a task's targets. */
import type { Example, TargetScale } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import type { Linear } from "../layers.ts";
import type { Output, Task } from "../model.ts";
import type { Parameter } from "../parameter.ts";
import { labelLosses, labelsOf } from "./losses.ts";

/** The loss of a task with a label for each example, or several. */
export class Targets {
  readonly #weights?: readonly number[];
  readonly #several: boolean;
  readonly #scale?: TargetScale;
  /** Whether the last layer gives a regression in the targets' own unit, and not in standard deviations. */
  #inUnits = false;

  /** `last` is the layer whose outputs are scored. */
  constructor({ task, classWeights, scale }: Partial<Task> = {}, readonly last?: Linear) {
    this.#weights = classWeights;
    this.#several = task === "multilabel";
    // A layer with no bias could not take the mean into its weights.
    this.#scale = scale && !last?.bias ? { mean: 0, spread: Math.hypot(scale.mean, scale.spread) } : scale;
  }

  get weighted(): boolean {
    return this.#weights !== undefined;
  }

  /** The cross-entropy of each row, times the weight of its class. */
  classLosses(logits: Tensor, classes: Int32Array): Tensor {
    const losses = crossEntropy(logits, classes), weights = this.#weights;
    return weights ? tf.mul(losses, Float32Array.from(classes, (label) => weights[label])) : losses;
  }

  score(logits: Tensor, examples: readonly Example[]): Output {
    if (this.#several) return { losses: this.#binaryLosses(logits, examples), logits };
    if (this.#weights) return { losses: this.classLosses(logits, labelsOf(examples)), logits };
    if (!this.#scale) return { losses: labelLosses(logits, examples), logits };
    const { mean, spread } = this.#scale;
    const standard = examples.map(({ label = mean }) => ({ label: (label - mean) / spread }));
    return this.#inUnits
      ? { losses: labelLosses(tf.div(tf.sub(logits, mean), spread), standard), logits }
      : { losses: labelLosses(logits, standard), logits: tf.add(tf.mul(logits, spread), mean) };
  }

  /** The mean over the classes of the binary cross-entropy, which is that of the logits (0, z). */
  #binaryLosses(logits: Tensor, examples: readonly Example[]): Tensor {
    const [count, classes] = logits.shape, column = tf.reshape(logits, [-1, 1]);
    const present = new Int32Array(count * classes), weights = new Float32Array(count * classes).fill(1);
    examples.forEach(({ labels = [] }, i) => {
      for (const label of labels) {
        present[i * classes + label] = 1;
        weights[i * classes + label] = this.#weights?.[label] ?? 1;
      }
    });
    const losses = crossEntropy(tf.concat([tf.zeros([count * classes, 1]), column], 1), present);
    return tf.mean(tf.reshape(tf.mul(losses, weights), [count, classes]), 1);
  }

  /** Makes the last layer of a regression answer in the targets' unit by itself, as an exported one must. */
  foldUnits(): void {
    if (!this.#scale || this.#inUnits) return;
    const { mean, spread } = this.#scale, { weight, bias } = this.last!;
    weight.assign(tf.mul(weight.tensor, spread));
    bias?.assign(tf.tidy(() => tf.add(tf.mul(bias.tensor, spread), mean)));
    this.#inUnits = true;
  }

  /** The factor and shift that bring a parameter which was saved in the targets' unit to the unit of training. */
  fromUnits(parameter: Parameter): [factor: number, shift: number] {
    const { mean = 0, spread = 1 } = this.#scale ?? {};
    if (parameter === this.last?.bias) return [1 / spread, -mean / spread];
    return [parameter === this.last?.weight ? 1 / spread : 1, 0];
  }
}

/** The targets of a model that scores by them. */
export function targetsOf(model: object): Targets | undefined {
  return "targets" in model && model.targets instanceof Targets ? model.targets : undefined;
}
