/** Minimising as a notebook wants it: under Stop. */
import {
  minimize as run,
  type MinimizeSettings,
  type Minimum,
  type VectorFunction,
} from "../train/minimize.ts";
import { interruptible } from "./kernel/interrupt.ts";

export {
  MinimizeError,
  type MinimizeSettings,
  type Minimum,
  type VectorFunction,
} from "../train/minimize.ts";

/**
 * Minimises any function of a vector from its values alone, by one of the forward-only methods. Stop ends it at
 * its last whole step. Methods that work through layers, such as AGZO, Zoop and adapters, are refused.
 *
 * @example
 * ```ts
 * import { minimize } from "../../mod.ts";
 *
 * const { x, value } = await minimize(([a, b]) => (a - 1) ** 2 + (b + 2) ** 2, [0, 0], { steps: 200 });
 * ```
 */
export function minimize(
  f: VectorFunction,
  start: ArrayLike<number>,
  settings?: MinimizeSettings,
): Promise<Minimum> {
  return interruptible((signal) => run(f, start, { ...settings, signal }), settings?.signal);
}
