/** Dropout on an adapter's input. The mask is drawn from the step's seed, and drawn again in the backward pass. */
import { type Option, real } from "../../base/options.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Pass } from "../../models/site.ts";
import type { Addition } from "./footprint.ts";

/** The option for its rate. */
export const DROPOUT: Option<number> = real(
  0,
  "The share of the adapter's inputs zeroed in each step. It is off in evaluation and in forward-only methods",
  { min: 0, below: 1 },
);

/** Zeroes each value with probability `rate`, and scales the rest up. Each `name` has a mask of its own. */
export function dropout(pass: Pass, x: Tensor, rate: number, name: string): Tensor {
  const seed = pass.options.dropoutSeed;
  if (rate === 0 || seed === undefined) return x;
  const masked = (values: Tensor): Tensor =>
    tf.tidy(() => {
      // erf(z/√2) is uniform on (−1, 1).
      const uniform = tf.tidy(() =>
        tf.erf(noise(stream(seed, `dropout ${name}`), values.shape, Math.SQRT1_2))
      );
      return tf.mul(values, tf.tidy(() => tf.div(tf.step(tf.sub(uniform, 2 * rate - 1)), 1 - rate)));
    });
  return withGradient({ x }, () => masked(x), () => ({ backward: (dy) => ({ x: masked(dy) }) }));
}

/** An adapter's cost with dropout: it keeps a masked copy of the input, which no other layer can share. */
export function withDropout(
  cost: Omit<Addition, "site">,
  rate: number,
  { inputs }: Linear,
  rows: number,
): Omit<Addition, "site"> {
  if (rate === 0) return cost;
  return { ...cost, savesInput: false, savedFloats: (cost.savedFloats ?? 0) + rows * inputs };
}
