/** The curve of sorted scores, from bins that each give a score and the rank of their last value. */

type Bins = readonly { score: number; rank: number }[];

/** One point of the curve of sorted scores. */
export interface SortedScore {
  /** The share of all values that score at least this much. */
  share: number;
  /** To within 0.4%. */
  score: number;
}

/** About 130 points of the curve: evenly spaced, and closer where the share is small. */
export function sortedCurve(bins: Bins): SortedScore[] {
  const size = bins.at(-1)!.rank;
  const shares = Array.from({ length: 80 }, (_, i) => [(i + 1) / 80, 10 ** -(1 + i / 10)]).flat();
  const ranks = [...new Set(shares.map((share) => Math.ceil(share * size)))].sort((a, b) => a - b);
  return ranks.map((rank) => ({ share: rank / size, score: bins.find((bin) => bin.rank >= rank)!.score }));
}

/** The number of values above the knee: the point of the curve furthest below the line between its ends. */
export function kneeOf(bins: Bins): number {
  const top = bins[0].score, { score: bottom, rank: size } = bins.at(-1)!;
  let knee = size, deepest = 0;
  for (let i = 1; i < bins.length; i++) {
    const above = bins[i - 1].rank, depth = top + (bottom - top) * above / size - bins[i].score;
    if (depth > deepest) [knee, deepest] = [above, depth];
  }
  return knee;
}
