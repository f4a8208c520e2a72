/** The server's work on one activation: a single backward pass gives both g_s and λ (Eq. 12, 13). */
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Pass } from "../../models/site.ts";
import { backpropagate } from "../core/backprop.ts";
import type { LazyStored } from "../core/lazy_tensor.ts";
import { Objective } from "../core/objective.ts";
import type { Step } from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { demand } from "./labels.ts";
import type { Split } from "./split.ts";
import type { Labels, Message } from "./wire.ts";

/** The server's side as a model of its own, in which the activation is one more parameter (Eq. 5). */
export class Lifted extends Model {
  readonly z: Parameter;
  readonly #labels: Labels;

  /** It borrows the split's weights, and owns only the activation. */
  constructor(readonly split: Split, { values, ...labels }: Message<"activation">) {
    super("server", "split", split.serverSites);
    const rows = values.length / split.width;
    demand(rows > 0 && Number.isInteger(rows), `${values.length} values are not rows of ${split.width}`);
    this.z = new Parameter("activation", tf.tensor(values, [rows, split.width]), "fixed");
    this.#labels = labels;
  }

  prepare(): Batch {
    return { examples: Array.from(this.#labels.labels, (label) => ({ label })) };
  }

  forward(pass: Pass): Output {
    const { labels } = this.#labels, output = this.split.score(pass, pass.read(this.z), this.#labels);
    demand(output.losses.size === labels.length, "the labels do not fit the task");
    demand((output.logits?.shape[1] ?? 1) === 1 || labels.every(Number.isInteger), "a label is no class");
    return output;
  }

  override [Symbol.dispose](): void {
    this.z.dispose();
  }
}

/** What the server makes of one client's batch. The caller disposes `gradients`. */
export interface Feedback {
  loss: number;
  gradients: Gradients;
  /** λ for the batch's mean loss. It is empty unless it was asked for. */
  multiplier: Float32Array;
}

/** Backpropagates to `step.trainable` and, `withMultiplier`, to the activation. It changes no weight. */
export async function feedBack(
  split: Split,
  activation: Message<"activation">,
  step: Omit<Step, "objective">,
  withMultiplier = true,
): Promise<Feedback> {
  using lifted = new Lifted(split, activation);
  const objective = new Objective(lifted, lifted.prepare()), gradients = new Gradients();
  const trainable = withMultiplier ? [...step.trainable, lifted.z] : step.trainable;
  const estimate = await backpropagate({ ...step, objective, trainable });
  estimate.forEach((parameter, gradient) => gradients.add(parameter, gradient as LazyStored));
  estimate[Symbol.dispose]?.();
  const lazy = gradients.get(lifted.z);
  const multiplier = lazy ? await valuesOf((): Tensor => lazy.dense()) : new Float32Array();
  gradients.spend(lifted.z, () => {});
  return { loss: estimate.loss, gradients, multiplier };
}
