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
