import { needsGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Pass } from "../../models/site.ts";

/** A parameter that also owns one tensor derived from it and others, so that disposing the model frees both. */
export class MemoParameter extends Parameter {
  #memo?: { key: string; tensor: Tensor };

  /** `compute` of the `sources`, borrowed. It is reused while they are unchanged, unprobed and need no gradient. */
  derive(pass: Pass, sources: readonly Parameter[], compute: (values: Tensor[]) => Tensor): Tensor {
    const values = sources.map((source) => pass.read(source)), key = values.map(({ id }) => id).join();
    const settled = values.every((value, i) => value === sources[i].tensor && !needsGradient(value));
    if (settled && this.#memo?.key === key) return this.#memo.tensor;
    this.#forget();
    const tensor = tf.tidy(() => compute(values));
    if (settled) this.#memo = { key, tensor: tf.keep(tensor) };
    return tensor;
  }

  override dispose(): void {
    this.#forget();
    super.dispose();
  }

  #forget(): void {
    this.#memo?.tensor.dispose();
    this.#memo = undefined;
  }
}
