import { capabilities } from "../../gpu/capabilities.ts";
import { TakeRows, takeRows } from "../../gpu/ops/rows.ts";
import type { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass, type PassOptions } from "../../models/site.ts";
import { LazyStored } from "./lazy_tensor.ts";

/** The gradients of some parameters, summed over their uses. It owns their tensors. */
export class Gradients extends Map<Parameter, LazyStored> implements Disposable {
  /** Adds a gradient, which is borrowed. */
  add(parameter: Parameter, gradient: LazyStored): void {
    const earlier = this.get(parameter), { shape, values, rows, factor } = gradient;
    if (!earlier) {
      return void this.set(parameter, new LazyStored(shape, tf.keep(values.clone()), rows, factor));
    }
    this.set(
      parameter,
      new LazyStored(shape, tf.keep(tf.tidy(() => gradient.addTo(earlier.dense(), 1, true)))),
    );
    earlier.values.dispose();
  }

  /** Lends a parameter's gradient to `use`, if it has one, and frees it. */
  spend(parameter: Parameter, use: (gradient: LazyStored) => void): void {
    const gradient = this.get(parameter);
    if (!gradient) return;
    tf.tidy(() => use(gradient));
    gradient.values.dispose();
    this.delete(parameter);
  }

  [Symbol.dispose](): void {
    for (const { values } of this.values()) values.dispose();
    this.clear();
  }
}

/**
 * A pass that records on `tape` and reports the gradients of `trainable` to `receive`, once for each way a
 * parameter was read. A table that is only looked up gets a gradient of just those rows.
 */
export function recordingPass(
  tape: Tape,
  trainable: ReadonlySet<Parameter>,
  receive: (parameter: Parameter, gradient: LazyStored) => void,
  options: PassOptions = {},
): Pass {
  return new Pass({
    ...options,
    read(parameter: Parameter): undefined {
      if (!trainable.has(parameter)) return;
      tape.watch(parameter.tensor, (values) => receive(parameter, new LazyStored(parameter.shape, values)));
    },
    readRows(parameter: Parameter, rows: Int32Array): Tensor | undefined {
      if (!trainable.has(parameter)) return;
      const distinct = Int32Array.from(new Set(rows)),
        place = new Map([...distinct].map((row, i) => [row, i]));
      const places = rows.map((row) => place.get(row)!);
      capabilities().foresee?.([distinct, places]);
      const picked = TakeRows({ x: parameter.tensor }, { rows: distinct });
      tape.watch(picked, (values) => receive(parameter, new LazyStored(parameter.shape, values, distinct)));
      return takeRows(picked, places);
    },
  });
}
