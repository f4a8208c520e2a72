/** The weights with which Pillow resizes one side of a picture. */

/** How far a filter reaches, and its weight at a distance. */
export type Filter = readonly [reach: number, weight: (x: number) => number];

export const BILINEAR: Filter = [1, (x) => Math.max(0, 1 - x)];

export const BICUBIC: Filter = [
  2,
  (x) => x < 1 ? (1.5 * x - 2.5) * x * x + 1 : x < 2 ? ((2.5 - 0.5 * x) * x - 4) * x + 2 : 0,
];

/** The first source pixel that a new pixel blends, and the weights from there. */
export interface Tap {
  first: number;
  weights: number[];
}

/** A tap for each of the middle `kept` pixels of a side that is resized. */
export function taps(from: number, to: number, [reach, weight]: Filter, kept = to): Tap[] {
  const step = from / to, blur = Math.max(1, step);
  return Array.from({ length: kept }, (_, i) => {
    const centre = (i + (to - kept >> 1) + 0.5) * step,
      first = Math.max(0, Math.round(centre - reach * blur));
    const length = Math.min(from, Math.round(centre + reach * blur)) - first;
    const weights = Array.from({ length }, (_, j) => weight(Math.abs(first + j + 0.5 - centre) / blur));
    const total = weights.reduce((sum, one) => sum + one, 0);
    return { first, weights: weights.map((one) => one / total) };
  });
}
