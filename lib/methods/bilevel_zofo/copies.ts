/** Several adapters of one shape, on a model that has room for one. */
import { tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Gradient, Optimizer, Step } from "../core/parts.ts";
import { State } from "../core/state.ts";

/**
 * A working copy of one adapter and its optimiser's state. The run sees none of its changes until `save`, so a
 * step that fails half way leaves nothing behind. A copy shares its buffers with the original until it changes.
 */
export class AdapterCopy implements Disposable {
  readonly #weights = new Map<Parameter, Parameter>();
  readonly #moments = new State();

  /** Reads what `store` has under `prefix`. An adapter that is not there yet starts as the `attached` one. */
  constructor(attached: readonly Parameter[], readonly store: State, readonly prefix: string) {
    for (const parameter of attached) {
      const values = store.tensors.get(prefix + parameter.name) ?? parameter.tensor;
      this.#weights.set(parameter, new Parameter(parameter.name, values.clone(), parameter.role));
    }
    const weights = new Set(attached.map(({ name }) => prefix + name));
    for (const [key, tensor] of store.tensors) {
      if (key.startsWith(prefix) && !weights.has(key)) {
        this.#moments.set(key.slice(prefix.length), tensor.clone());
      }
    }
  }

  /** Gives the model's adapter these values. */
  attach(): void {
    for (const [attached, own] of this.#weights) attached.assign(own.tensor.clone());
  }

  /** Attaches it until the result is disposed, or for good once that is kept. */
  wear(): Disposable & { keep(): void } {
    const before = [...this.#weights.keys()].map((attached) => [attached, attached.tensor.clone()] as const);
    this.attach();
    return {
      keep: () => before.splice(0).forEach(([, values]) => values.dispose()),
      [Symbol.dispose]: () => before.splice(0).forEach(([attached, values]) => attached.assign(values)),
    };
  }

  /** Steps this copy of an attached parameter. */
  update(optimizer: Optimizer, attached: Parameter, gradient: Gradient, step: Step): void {
    tf.tidy(() =>
      optimizer.update(this.#weights.get(attached)!, gradient, { ...step, state: this.#moments })
    );
  }

  /** Writes the optimiser's state to the store, and the weights to the store or to the model. */
  save(weightsTo: "store" | "model" = "store"): void {
    const { store, prefix } = this;
    for (const [key, tensor] of this.#moments.tensors) store.set(prefix + key, tensor.clone());
    if (weightsTo === "model") return this.attach();
    for (const { name, tensor } of this.#weights.values()) store.set(prefix + name, tensor.clone());
  }

  [Symbol.dispose](): void {
    for (const own of this.#weights.values()) own.dispose();
    this.#moments[Symbol.dispose]();
  }
}
