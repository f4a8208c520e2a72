import { needsGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Pass } from "../../models/site.ts";

/** A parameter that also owns tensors derived from it and others, so that disposing the model frees them all. */
export class MemoParameter extends Parameter {
  readonly #memos = new Map<number, Tensor>();
  #key = "";

  /** Whether a pass reads the stored `values` of `sources` and wants no gradient. What is out of date is freed. */
  settled(sources: readonly Parameter[], values: readonly Tensor[]): boolean {
    const settled = values.every((value, i) => value === sources[i].tensor && !needsGradient(value));
    const key = settled ? values.map(({ id }) => id).join() : "";
    if (key !== this.#key) this.#forget();
    this.#key = key;
    return settled;
  }

  /** For settled values: what `compute` gave the first time for this `slot`, borrowed. */
  remembered(slot: number, compute: () => Tensor): Tensor {
    if (!this.#memos.has(slot)) this.#memos.set(slot, tf.keep(tf.tidy(compute)));
    return this.#memos.get(slot)!;
  }

  /** `compute` of the `sources`, borrowed. It is reused while they are unchanged, unprobed and need no gradient. */
  derive(pass: Pass, sources: readonly Parameter[], compute: (values: Tensor[]) => Tensor): Tensor {
    const values = sources.map((source) => pass.read(source)), derived = (): Tensor => compute(values);
    return this.settled(sources, values) ? this.remembered(0, derived) : tf.tidy(derived);
  }

  override dispose(): void {
    this.#forget();
    super.dispose();
  }

  #forget(): void {
    tf.dispose([...this.#memos.values()]);
    this.#memos.clear();
  }
}
