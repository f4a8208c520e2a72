import { Random } from "../base/random.ts";
import type { Example } from "../data/dataset.ts";
import type { CommonOptions } from "../methods/resolve.ts";

/**
 * Whole batches from a fresh shuffle of each epoch. A batch depends only on the seed and its number, so a run's
 * position in the data is its step count.
 */
export class BatchOrder {
  #epoch = -1;
  #shuffled: Example[] = [];

  constructor(
    readonly examples: readonly Example[],
    readonly size: number,
    readonly seed: number,
    readonly purpose: string,
  ) {}

  batch(index: number): Example[] {
    const size = Math.min(this.size, this.examples.length),
      perEpoch = Math.floor(this.examples.length / size);
    const epoch = Math.floor(index / perEpoch), start = index % perEpoch * size;
    if (epoch !== this.#epoch) {
      this.#shuffled = new Random(this.seed, "order", this.purpose, epoch).shuffled(this.examples);
      this.#epoch = epoch;
    }
    return this.#shuffled.slice(start, start + size);
  }
}

/** The examples in one step. As in `transformers`, accumulation multiplies the batch. */
export function examplesPerStep({ batchSize, gradientAccumulation = 1 }: CommonOptions): number {
  return batchSize * gradientAccumulation;
}
