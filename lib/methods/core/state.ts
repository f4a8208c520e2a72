import { sum } from "../../base/statistics.ts";
import { bytesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/**
 * All that a method keeps between steps, and so all that is saved to resume it. Randomness needs no place here:
 * it is drawn from the run's seed and the step's number.
 */
export class State implements Disposable {
  /** Small things, as JSON. */
  values: Record<string, unknown> = {};
  readonly #tensors = new Map<string, Tensor>();

  /** The tensors by name, borrowed. */
  get tensors(): ReadonlyMap<string, Tensor> {
    return this.#tensors;
  }

  get bytes(): number {
    return sum(this.#tensors.values(), (tensor) => bytesOf(tensor));
  }

  /** The tensor called `name`, borrowed. The first time, `initial` makes it. */
  tensor(name: string, initial: () => Tensor): Tensor {
    if (!this.#tensors.has(name)) this.set(name, tf.tidy(initial));
    return this.#tensors.get(name)!;
  }

  /** Takes `tensor` over and frees the one it replaces. */
  set(name: string, tensor: Tensor): void {
    if (this.#tensors.get(name) !== tensor) this.delete(name);
    this.#tensors.set(name, tf.keep(tensor));
  }

  delete(name: string): void {
    this.#tensors.get(name)?.dispose();
    this.#tensors.delete(name);
  }

  [Symbol.dispose](): void {
    for (const name of [...this.#tensors.keys()]) this.delete(name);
  }
}
