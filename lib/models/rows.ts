/**
 * What the rows of an activation are. Activations are always [rows, width], with the tokens of all sequences end
 * to end and no padding, so no arithmetic, noise or memory is spent on it.
 */
export interface Rows {
  /** Sequence s has the rows from `offsets[s]` up to `offsets[s + 1]`. */
  readonly offsets: Int32Array;
  /** The example of the batch that each row belongs to. An example may have several sequences. */
  readonly owners: Int32Array;
  /** Each row's place in its sequence, from 0. */
  readonly positions: Int32Array;
}

/** The rows of sequences of these lengths. Sequence s belongs to example `examples[s]`, by default s. */
export function packRows(lengths: readonly number[], examples?: readonly number[]): Rows {
  const offsets = new Int32Array(lengths.length + 1);
  lengths.forEach((length, s) => offsets[s + 1] = offsets[s] + length);
  const owners = new Int32Array(offsets.at(-1)!), positions = new Int32Array(owners.length);
  lengths.forEach((length, s) => {
    owners.fill(examples?.[s] ?? s, offsets[s], offsets[s + 1]);
    for (let t = 0; t < length; t++) positions[offsets[s] + t] = t;
  });
  return { offsets, owners, positions };
}

/** One row for each of `count` examples. */
export function rowPerExample(count: number): Rows {
  return packRows(new Array(count).fill(1));
}

/** The example that each sequence belongs to. */
export function sequenceOwners({ offsets, owners }: Rows): number[] {
  return Array.from(offsets.subarray(0, -1), (start) => owners[start]);
}

/** The sequence that each row lies in. */
export function rowSequences({ offsets, owners }: Rows): Int32Array {
  const sequences = new Int32Array(owners.length);
  for (let s = 0; s + 1 < offsets.length; s++) sequences.fill(s, offsets[s], offsets[s + 1]);
  return sequences;
}

/** Some rows of each sequence: where they are, and what they are once taken out. */
export interface Selection {
  indices: Int32Array;
  rows: Rows;
}

/** Selects, in each sequence, the rows whose numbers `pick` gives from the sequence's bounds. */
export function selectRows(rows: Rows, pick: (start: number, end: number, s: number) => number[]): Selection {
  const owners = sequenceOwners(rows),
    picked = owners.map((_, s) => pick(rows.offsets[s], rows.offsets[s + 1], s));
  return {
    indices: Int32Array.from(picked.flat()),
    rows: packRows(picked.map(({ length }) => length), owners),
  };
}

/** The whole numbers from `start` up to `end`. */
export function range(start: number, end: number): number[] {
  return Array.from({ length: end - start }, (_, i) => start + i);
}
