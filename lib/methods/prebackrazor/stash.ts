/** The forms in which an activation waits for the backward pass. */
import { Expand, Prune } from "../../gpu/ops/pruned.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** What is saved, and how the backward pass turns it into what it needs. `restore` must close over no tensor. */
export interface Stash {
  readonly saved: readonly Tensor[];
  restore(saved: Tensor[]): Tensor[];
}

/** Tensors as they are. */
export function whole(...saved: Tensor[]): Stash {
  return { saved, restore: (tensors) => tensors };
}

/** How many of `size` things are kept. There is always one. */
export function keptCount(size: number, sparsity: number): number {
  return Math.max(1, Math.round((1 - sparsity) * size));
}

/** BackRazor (§3.1): the largest entries of each tensor, and one bit for every entry. */
export function pruned(tensors: readonly Tensor[], sparsity: number): Stash {
  const shapes = tensors.map(({ shape }) => shape);
  return {
    saved: tensors.flatMap((x) => Prune({ x }, { count: keptCount(x.size, sparsity) })),
    restore: (saved) =>
      shapes.map((shape, i) => Expand({ values: saved[2 * i], bitmap: saved[2 * i + 1] }, { shape })),
  };
}

/** What `compute` makes of the tensor in `source`, at no cost in memory beyond that. */
export function derived({ saved, restore }: Stash, compute: (x: Tensor) => Tensor[]): Stash {
  return { saved, restore: (tensors) => tf.tidy(() => compute(restore(tensors)[0])) };
}

/** Its tensors as `withGradient` takes them. `Object.values` gives them back in order. */
export function named({ saved }: Stash): Record<string, Tensor> {
  return Object.fromEntries(saved.entries());
}

/** Carries the stash of one tensor from one site to a later one, past the `tf.tidy` between them. */
export class Slot implements Disposable {
  #held?: Stash & { id: number };

  /** The stash last put here, if it was for `tensor`. */
  find(tensor: Tensor): Stash | undefined {
    return this.#held?.id === tensor.id ? this.#held : undefined;
  }

  /** Shares the stash's buffers. Call it where nothing is recorded. */
  put({ id }: Tensor, { saved, restore }: Stash): Stash {
    const held = { id, saved: saved.map((tensor) => tf.keep(tensor.clone())), restore };
    this[Symbol.dispose]();
    return this.#held = held;
  }

  [Symbol.dispose](): void {
    tf.dispose([...this.#held?.saved ?? []]);
    this.#held = undefined;
  }
}
