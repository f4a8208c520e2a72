/** Where HELENE keeps m and h between steps: in full, or as factors. */
import { signWords } from "../../gpu/ops/signs.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { State } from "../core/state.ts";
import { compress, decompress, worthFactoring } from "./factors.ts";
import { type HeleneOptions, keepsCurvature } from "./options.ts";

/** The momentum m has signs; the curvature h is a mean of squares. */
export type Moment = "momentum" | "curvature";

/** A moment in full, zero before its first step. Call it inside `tf.tidy`: the result may be borrowed or new. */
export function readMoment(state: State, { name, shape }: Parameter, moment: Moment): Tensor {
  const [whole, rows, columns, signs] = ["", ".rows", ".columns", ".signs"].map((ending) =>
    state.tensors.get(`${name}.${moment}${ending}`)
  );
  return rows && columns ? decompress({ rows, columns, signs }, shape) : whole ?? tf.fill(shape, 0);
}

/** Takes `values` over as a moment's new values. */
export function writeMoment(
  state: State,
  { name, shape }: Parameter,
  moment: Moment,
  values: Tensor,
  factored: boolean,
): void {
  if (!factored || !worthFactoring(shape)) return state.set(`${name}.${moment}`, values);
  for (const [ending, factor] of Object.entries(compress(values, moment === "momentum"))) {
    state.set(`${name}.${moment}.${ending}`, factor);
  }
}

/** The bytes of state that HELENE-F keeps for a tensor of this shape. */
export function factoredBytes(shape: readonly number[], options: HeleneOptions): number {
  const size = tf.util.sizeFromShape([...shape]), moments = keepsCurvature(options) ? 2 : 1;
  if (!worthFactoring(shape)) return 4 * moments * size;
  return 4 * (moments * (size / shape.at(-1)! + shape.at(-1)!) + signWords(size));
}
