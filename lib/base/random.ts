// @ts-types="@types/seedrandom"
import seedrandom from "seedrandom";

/** Host-side randomness for shuffles, splits and seeds. Tensor noise comes from `lib/gpu/noise.ts`. */
export class Random {
  /** A uniform number in [0, 1). */
  readonly uniform: () => number;

  /** Each `purpose` gives its own stream, so that one draw more in one place moves nothing elsewhere. */
  constructor(seed: number, ...purpose: (string | number)[]) {
    this.uniform = seedrandom(JSON.stringify([seed, ...purpose]));
  }

  /** A whole number in [0, count). */
  below(count: number): number {
    return Math.floor(this.uniform() * count);
  }

  /** A seed for another generator: 52 random bits. */
  seed(): number {
    return this.below(2 ** 52);
  }

  /** A standard normal number, by Box and Muller's transform. */
  normal(): number {
    return Math.sqrt(-2 * Math.log(1 - this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
  }

  /** A shuffled copy of `items`. */
  shuffled<T>(items: Iterable<T>): T[] {
    const result = [...items];
    for (let i = result.length - 1; i > 0; i--) {
      const j = this.below(i + 1);
      [result[i], result[j]] = [result[j], result[i]];
    }
    return result;
  }
}
