/** The rows of a batch in two streams: the chosen ones, S, which get a gradient, and the ditched ones, U. */
import { AddRows, TakeRows, takeRows } from "../../gpu/ops/rows.ts";
import { untaped, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { range, type Rows, type Selection, selectRows } from "../../models/rows.ts";

/** Rows keep their original positions, from which the causal mask and the rotary angles are built. */
function subset(rows: Rows, has: (row: number) => boolean): Selection {
  const { indices, rows: packed } = selectRows(rows, (start, end) => range(start, end).filter(has));
  return { indices, rows: { ...packed, positions: indices.map((row) => rows.positions[row]) } };
}

/** One division of some rows. Its methods borrow their tensors. */
export class Split {
  readonly chosen: Selection;
  readonly ditched: Selection;

  constructor(readonly rows: Rows, readonly isChosen: (row: number) => boolean) {
    this.chosen = subset(rows, isChosen);
    this.ditched = subset(rows, (row) => !isChosen(row));
  }

  /** The split that chooses these positions in each sequence. */
  static at(rows: Rows, positions: readonly (readonly number[])[]): Split {
    const chosen = new Set(positions.flatMap((some, s) => some.map((at) => rows.offsets[s] + at)));
    return new Split(rows, (row) => chosen.has(row));
  }

  /** The rows of S, through which a gradient passes. */
  chosenOf(whole: Tensor): Tensor {
    return takeRows(whole, this.chosen.indices);
  }

  /** The rows of U, as constants. */
  ditchedOf(whole: Tensor): Tensor {
    return TakeRows({ x: whole }, { rows: this.ditched.indices });
  }

  /** Both streams in the original order, as a constant. */
  merge(chosen: Tensor, ditched: Tensor): Tensor {
    const attrs = { count: this.rows.owners.length, scale: 1, overwrite: true };
    return tf.tidy(() => {
      const base = AddRows({ values: ditched }, { ...attrs, rows: this.ditched.indices });
      return AddRows({ base, values: chosen }, { ...attrs, rows: this.chosen.indices });
    });
  }

  /** `whole`, a merge of `chosen`, with the gradient of Eq. 6: that of its rows in S, and nothing for U. */
  link(chosen: Tensor, whole: Tensor): Tensor {
    return withGradient({ chosen }, () => whole.clone(), () => ({
      backward: (dy) => ({ chosen: TakeRows({ x: dy }, { rows: this.chosen.indices }) }),
    }));
  }

  /** Runs a step that treats each row by itself on both streams. U goes first, and records nothing. */
  rowwise(run: (stream: Selection) => Tensor): Tensor {
    if (this.ditched.indices.length === 0) return run(this.chosen);
    const ditched = untaped(() => tf.tidy(() => run(this.ditched)));
    if (this.chosen.indices.length === 0) return ditched;
    const chosen = run(this.chosen);
    return this.link(chosen, this.merge(chosen, ditched));
  }
}
