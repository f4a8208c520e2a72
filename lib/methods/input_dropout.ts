/** Dropout on what an adapter reads. The frozen layer beside it still sees the whole input. */
import { Random } from "../base/random.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Pass } from "../models/site.ts";

/** Zeroes each entry with chance `rate` and scales the rest up, if the pass has a seed for it. */
export function dropInput({ options: { dropoutSeed } }: Pass, x: Tensor, rate: number, name: string): Tensor {
  if (rate === 0 || dropoutSeed === undefined) return x;
  const { uniform } = new Random(dropoutSeed, "dropout", name);
  const mask = Float32Array.from({ length: x.size }, () => uniform() < rate ? 0 : 1 / (1 - rate));
  return tf.mul(x, tf.tensor(mask, x.shape));
}
