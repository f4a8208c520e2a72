import { TunebookError } from "../base/errors.ts";

/** The most that is read. A data set is held in memory, at several times its size on disk. */
export const LIMITS = {
  bytes: 256 * 2 ** 20,
  rows: 2_000_000,
  columns: 10_000,
  cells: 50_000_000,
  classes: 5000,
  depth: 100,
  files: 500_000,
  /** In one picture. */
  pixels: 50_000_000,
  /** In all pictures, once they are resized. */
  values: 250_000_000,
};

/** Refuses a source that has more than the limit of something. */
export function checkLimit(name: string, what: keyof typeof LIMITS, count: number): void {
  if (count <= LIMITS[what]) return;
  const limit = what === "bytes"
    ? `${LIMITS.bytes / 2 ** 20} MiB`
    : `${LIMITS[what].toLocaleString("en")} ${what}`;
  const fixes: Record<string, string> = {
    classes: 'name another column as "label"',
    pixels: "scale it down",
    values: 'use a part of it, or set "shape" to a smaller one',
  };
  const fix = fixes[what] ?? "use a part of it";
  throw new TunebookError(`Cannot read ${name}: it holds more than ${limit}, so ${fix}`);
}
