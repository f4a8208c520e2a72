import { mean } from "../../base/statistics.ts";

/** The least and greatest finite values; `[Infinity, -Infinity]` when there are none. */
export function extent(values: Iterable<number | undefined>): [number, number] {
  let [least, greatest] = [Infinity, -Infinity];
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    least = Math.min(least, value!);
    greatest = Math.max(greatest, value!);
  }
  return [least, greatest];
}

/** About `limit` points that keep the look of a line: its ends, and each stretch's peak, trough and gap. */
export function thin<Point extends { y: number }>(points: readonly Point[], limit: number): readonly Point[] {
  if (points.length <= limit) return points;
  const stretch = Math.ceil(2 * points.length / limit);
  const kept = new Set([0, points.length - 1]);
  for (let start = 0; start < points.length; start += stretch) {
    let [low, high, gap] = [-1, -1, -1];
    for (let index = start; index < Math.min(start + stretch, points.length); index++) {
      const { y } = points[index];
      if (!Number.isFinite(y)) gap = index;
      else {
        if (low < 0 || y < points[low].y) low = index;
        if (high < 0 || y > points[high].y) high = index;
      }
    }
    kept.add(low).add(high).add(gap);
  }
  kept.delete(-1);
  return [...kept].sort((a, b) => a - b).map((index) => points[index]);
}

/**
 * Groups runs that differ only in their seed, under their method's name. A method that comes again with a
 * seed it has had already must differ in something else, so it starts a group of its own: "lora (2)".
 */
export function groupSeeds<Run extends { method: string; seed: number }>(
  runs: readonly Run[],
): Map<string, Run[]> {
  return Map.groupBy(runs, ({ method, seed }, index) => {
    const repeats = runs.slice(0, index).filter((run) => run.method === method && run.seed === seed).length;
    return repeats === 0 ? method : `${method} (${repeats + 1})`;
  });
}

/** The mean of repeated measurements, and their range when there are several. */
export function summarize(values: readonly number[]): { y: number; low?: number; high?: number } {
  if (values.length === 1) return { y: values[0] };
  const [low, high] = extent(values);
  return { y: mean(values), low, high };
}
