import { type Tensor, tf } from "../gpu/tf.ts";
import { Parameter } from "./parameter.ts";

/**
 * Stands in for a weight whose values were freed. It reads as a single zero, so that merging an adapter into it gives
 * the adapter's own matrix. Assigning a matrix brings the weight back, and assigning the zero frees it again.
 */
export class ReleasedWeight extends Parameter {
  #zero?: Tensor;

  /** Frees the values of `dense`. */
  constructor(readonly dense: Parameter) {
    super(dense.name, dense.tensor, dense.role);
    dense.dispose();
  }

  /** Whether the weight holds values again. */
  get restored(): boolean {
    return !this.dense.tensor.isDisposed;
  }

  override get tensor(): Tensor {
    return this.restored ? this.dense.tensor : this.#zero ??= tf.keep(tf.scalar(0));
  }

  override assign(tensor: Tensor): void {
    if (tensor.rank > 0) this.dense.assign(tensor);
    else tf.dispose([tensor, this.dense.tensor]);
    this.#zero?.dispose();
    this.#zero = undefined;
  }
}
