/** Sums, means and spreads, in float64. */

/** Standard errors allowed. A true prediction is missed about once in a million checks, so any seed passes. */
export const SIGMAS = 5;

/** The sum of some numbers, or of `term` of each item. */
export function sum(values: Iterable<number>): number;
export function sum<T>(items: Iterable<T>, term: (item: T, index: number) => number): number;
export function sum<T>(items: Iterable<T>, term?: (item: T, index: number) => number): number {
  let total = 0, index = 0;
  for (const item of items) total += term ? term(item, index++) : item as number;
  return total;
}

/** The mean of some numbers. */
export function mean(values: ArrayLike<number> & Iterable<number>): number {
  return sum(values) / values.length;
}

/** The value that a `share` of some numbers lie below, between two neighbours where it falls so. */
export function quantile(values: ArrayLike<number>, share: number): number {
  const sorted = Float64Array.from(values).sort(), at = share * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]];
  return below === above ? below : below + (at % 1) * (above - below);
}

/** The middle value. */
export function median(values: ArrayLike<number>): number {
  return quantile(values, 0.5);
}

/** Independent draws of one quantity. */
export class Sample {
  count = 0;
  mean = 0;
  #squares = 0;
  #least = Infinity;

  constructor(values: Iterable<number> = []) {
    for (const value of values) this.add(value);
  }

  add(value: number): void {
    const offset = value - this.mean; // Welford's update
    this.mean += offset / ++this.count;
    this.#squares += offset * (value - this.mean);
    this.#least = Math.min(this.#least, value);
  }

  get variance(): number {
    return this.#squares / (this.count - 1);
  }

  get standardError(): number {
    return Math.sqrt(this.variance / this.count);
  }

  /**
   * How far the mean may lie from a true `predicted`. Squared errors and the like are skewed: a sample that lacks
   * the rare large values has a low mean and a low spread together, so the spread is scaled up to the prediction.
   */
  tolerance(predicted: number = this.mean): number {
    const skewed = this.#least >= 0 && this.mean > 0 && predicted > this.mean;
    return SIGMAS * this.standardError * (skewed ? predicted / this.mean : 1);
  }
}
