/**
 * The keys of all of a seed's streams, sent to the device in one table. A pass asks for the streams one at a time, so
 * the table is made for the names that came together under an earlier seed. A name that was not foreseen costs a copy.
 */
import { type Stream, stream } from "../noise.ts";

/** Every table has this many rows, since a kernel is compiled for its size. */
const TABLE_ROWS = 1024;
const MOST_NAMES = 2 ** 14, MOST_SEEDS = 64;

/** Names that share seeds, in the order of their rows, and their tables for recent seeds. */
interface Family {
  names: string[];
  tables: Map<number | string, { keys: Int32Array; rows: number }>;
}

const places = new Map<string, { family: Family; row: number }>();
let latest: Family | undefined;

function placeOf(name: string, seed: number | string): { family: Family; row: number } {
  if (!places.has(name)) {
    if (places.size >= MOST_NAMES) places.clear();
    const joins = latest?.tables.has(seed) && latest.names.length < TABLE_ROWS;
    const family: Family = joins ? latest! : { names: [], tables: new Map() };
    places.set(name, { family, row: family.names.push(name) - 1 });
  }
  const place = places.get(name)!;
  latest = place.family;
  return place;
}

/** A table of `key0` and `key1` in turn, and the row that holds those of `source`. */
export function keysOf({ key0, key1, origin }: Stream): { keys: Int32Array; row: number } {
  if (origin) {
    const { seed, name } = origin, { family: { names, tables }, row } = placeOf(name, seed);
    let { keys, rows } = tables.get(seed) ?? { keys: new Int32Array(2 * TABLE_ROWS), rows: 0 };
    if (row >= rows) {
      for (keys = keys.slice(); rows < names.length; rows++) {
        const { key0, key1 } = stream(seed, names[rows]);
        keys.set([key0, key1], 2 * rows);
      }
      tables.set(seed, { keys, rows });
      if (tables.size > MOST_SEEDS) tables.delete(tables.keys().next().value!);
    }
    if (keys[2 * row] === key0 && keys[2 * row + 1] === key1) return { keys, row };
  }
  const keys = new Int32Array(2 * TABLE_ROWS);
  keys.set([key0, key1]);
  return { keys, row: 0 };
}
