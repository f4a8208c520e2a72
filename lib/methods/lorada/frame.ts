/**
 * Lines packed sequences up under the map, whose entries belong to positions. A token's slot is its place in its
 * own sequence's window, so the other sequences of a batch, and their lengths, never matter to it.
 */
import type { AttentionLayout } from "../../gpu/ops/attention.ts";
import { sumRows, takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** One token: its packed row, its sequence, and its slot, which is outside [0, n) if the window misses it. */
export interface Token {
  row: number;
  sequence: number;
  slot: number;
}

/** The queries and keys of a batch. With a cache the queries are the last of their sequence's keys. */
export function tokensOf(
  { queryOffsets, keyOffsets }: AttentionLayout,
  window: number,
  placement: "leading" | "trailing",
): { queries: Token[]; keys: Token[] } {
  const list = (offsets: Int32Array): Token[] => {
    const tokens: Token[] = [];
    for (let sequence = 0; sequence + 1 < offsets.length; sequence++) {
      const length = keyOffsets[sequence + 1] - keyOffsets[sequence], end = offsets[sequence + 1];
      const after = placement === "leading" ? length : Math.min(length, window); // Eq. 14 and 15, or Eq. 16
      for (let row = offsets[sequence]; row < end; row++) {
        tokens.push({ row, sequence, slot: after + row - end });
      }
    }
    return tokens;
  };
  return { queries: list(queryOffsets), keys: list(keyOffsets) };
}

/** The sizes that queries and keys share. */
export interface FrameShape {
  sequences: number;
  heads: number;
  mapHeads: number;
}

/** Some tokens as [map heads, slots, lanes · head size]. A lane is one sequence in one head that uses the map. */
export class Frame {
  /** The lowest slot, and the number from there to the highest. */
  readonly first: number;
  readonly slots: number;
  readonly lanes: number;
  readonly #places: Int32Array;

  /** There is at least one token. */
  constructor(readonly tokens: readonly Token[], readonly shape: FrameShape) {
    const { sequences, heads, mapHeads } = shape;
    this.first = tokens.reduce((least, { slot }) => Math.min(least, slot), Infinity);
    this.slots = tokens.reduce((most, { slot }) => Math.max(most, slot), -Infinity) - this.first + 1;
    this.lanes = sequences * heads / mapHeads;
    // Eq. 17 tiles the maps, so head i uses map i mod h_s.
    this.#places = this.#byHead(({ sequence, slot }, head) =>
      (head % mapHeads * this.slots + slot - this.first) * this.lanes +
      Math.floor(head / mapHeads) * sequences + sequence
    );
  }

  /** From packed rows of `ownHeads` heads, which consecutive query heads share. Empty places are zero. */
  spread(x: Tensor, ownHeads: number): Tensor {
    const { mapHeads } = this.shape;
    const picked = takeRows(tf.reshape(x, [x.shape[0] * ownHeads, -1]), this.#packed(ownHeads));
    const count = mapHeads * this.slots * this.lanes;
    return tf.reshape(sumRows(picked, this.#places, count), [mapHeads, this.slots, -1]);
  }

  /** Back to `rows` packed rows, which are zero for the tokens that the frame lacks. */
  pack(x: Tensor, rows: number): Tensor {
    const { heads, mapHeads } = this.shape;
    const picked = takeRows(tf.reshape(x, [mapHeads * this.slots * this.lanes, -1]), this.#places);
    return tf.reshape(sumRows(picked, this.#packed(heads), rows * heads), [rows, -1]);
  }

  #packed(ownHeads: number): Int32Array {
    return this.#byHead(({ row }, head) => row * ownHeads + Math.floor(head * ownHeads / this.shape.heads));
  }

  #byHead(index: (token: Token, head: number) => number): Int32Array {
    const { heads } = this.shape, indices = new Int32Array(this.tokens.length * heads);
    this.tokens.forEach((token, t) => {
      for (let head = 0; head < heads; head++) indices[t * heads + head] = index(token, head);
    });
    return indices;
  }
}

/** [query slots, key slots]: 1 where the key is not after the query (Eq. 11). */
export function causalMask(queries: Frame, keys: Frame): Tensor {
  const mask = Float32Array.from(
    { length: queries.slots * keys.slots },
    (_, i) => +(keys.first + i % keys.slots <= queries.first + Math.floor(i / keys.slots)),
  );
  return tf.tensor(mask, [queries.slots, keys.slots]);
}
