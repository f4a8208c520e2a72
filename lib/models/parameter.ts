import { sum } from "../base/statistics.ts";
import { bytesOf } from "../gpu/memory.ts";
import { AddScaled } from "../gpu/ops/update.ts";
import { type Tensor, tf } from "../gpu/tf.ts";

/**
 * What a parameter is for, which decides who trains it. A `head` has no pretrained values, so every method trains
 * it. A `fixed` one is part of the task, such as embedded label descriptions, and only head tuning moves it.
 */
export type ParameterRole = "embedding" | "backbone" | "head" | "fixed" | "adapter";

/**
 * A named weight. Unlike `tf.Variable` it is in no global registry, so a notebook cell can make it twice.
 *
 * @internal
 */
export class Parameter {
  readonly shape: number[];
  #tensor: Tensor;

  /** Takes `tensor` over. `name` is the Hugging Face name where there is one. */
  constructor(readonly name: string, tensor: Tensor, readonly role: ParameterRole) {
    this.shape = tensor.shape;
    this.#tensor = tf.keep(tensor);
  }

  /** The stored values, borrowed. Forward passes read through `Pass.read` instead. */
  get tensor(): Tensor {
    return this.#tensor;
  }

  get size(): number {
    return this.#tensor.size;
  }

  /** The memory that its values take. */
  get bytes(): number {
    return bytesOf(this.tensor);
  }

  /** Takes `tensor` over as the new values and frees the old. */
  assign(tensor: Tensor): void {
    if (!tf.util.arraysEqual(tensor.shape, this.shape)) {
      throw new RangeError(`Cannot assign [${tensor.shape}] to "${this.name}", which is [${this.shape}]`);
    }
    if (tensor !== this.#tensor) this.#tensor.dispose();
    this.#tensor = tf.keep(tensor);
  }

  /** Holds the values as float32 from now on, if they are still in their file's format. */
  widen(): void {
    const base = this.tensor;
    if (base.dtype !== "float32" || bytesOf(base) === 4 * base.size) return;
    this.assign(AddScaled({ base, x: base }, { keep: 1, scale: 0 }));
  }

  dispose(): void {
    this.#tensor.dispose();
  }
}

/** The number of values in some parameters. */
export function countValues(parameters: Iterable<Parameter>): number {
  return sum(parameters, ({ size }) => size);
}
