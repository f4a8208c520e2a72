/** The fixed random support of a sparse matrix. */
import { TunebookError } from "../../../base/errors.ts";
import type { Random } from "../../../base/random.ts";

/** k = ⌊δ · entries⌋. The nudge keeps a product such as 0.29 · 100 from falling short of its whole number. */
export function supportSize(entries: number, density: number): number {
  return Math.floor(density * entries * (1 + 2 * Number.EPSILON));
}

/** `count` distinct flat indices below `entries`, sorted, with every such set equally likely (Floyd's method). */
export function drawSupport(entries: number, count: number, random: Random): Int32Array {
  if (entries > 2 ** 31) {
    throw new TunebookError(
      `Cannot index a weight of ${entries} entries in int32: leave it out of "targets"`,
    );
  }
  const taken = new Uint8Array(Math.ceil(entries / 8)), indices = new Int32Array(count);
  for (let t = 0; t < count; t++) {
    const last = entries - count + t, drawn = random.below(last + 1);
    const index = indices[t] = taken[drawn >> 3] & 1 << (drawn & 7) ? last : drawn;
    taken[index >> 3] |= 1 << (index & 7);
  }
  return indices.sort();
}
