import { TunebookError, unknownName } from "../../base/errors.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { isTensor, readTensor } from "./tensors.ts";

/**
 * The name of a row's field, or a function of the row.
 *
 * @internal
 */
export type Field<Row, Value = unknown> = (keyof Row & string) | ((row: Row) => Value);

/** Every key of any row, in order of first appearance. */
export function keysOf(rows: readonly object[]): string[] {
  return [...new Set(rows.flatMap((row) => Object.keys(row)))];
}

/** Reads a field from a row. A name that no row has is refused, with the nearest one. */
export function reader<Row extends object>(rows: readonly Row[], field: Field<Row>): (row: Row) => unknown {
  if (typeof field === "function") return field;
  if (rows.length > 0 && !rows.some((row) => field in row)) {
    throw unknownName("field", String(field), keysOf(rows));
  }
  return (row) => row[field];
}

/** Like {@link reader}, for numbers. A blank is NaN, never zero. */
export function numberReader<Row extends object>(
  rows: readonly Row[],
  field: Field<Row>,
): (row: Row) => number {
  const read = reader(rows, field);
  return (row) => {
    const value = read(row);
    if (isTensor(value)) {
      throw new TunebookError(
        `Cannot draw a tensor as ${
          nameOf(field) ?? "that field"
        }: only "y" and "value" take them; read it with await tensor.array()`,
      );
    }
    return value === null || value === "" ? NaN : Number(value);
  };
}

/** A field's name, to label its axis. */
export function nameOf<Row>(field: Field<Row>): string | undefined {
  return typeof field === "string" ? field : undefined;
}

/**
 * A field whose values are tensors of one number each.
 *
 * @internal
 */
export type TensorField<Row> =
  | {
    [Key in keyof Row & string]: 0 extends 1 & Row[Key] ? never : Row[Key] extends Tensor ? Key : never;
  }[keyof Row & string]
  | ((row: Row) => Tensor);

/** Calls `draw` with a field's numbers: at once or, if they are tensors, when they have been read. */
export function withNumbers<Row extends object, Drawn>(
  rows: readonly Row[],
  field: Field<Row>,
  draw: (numbers: (row: Row) => number) => Drawn,
): Drawn | Promise<Drawn> {
  const values = rows.map(reader(rows, field));
  const drawFrom = (numbers: unknown[]): Drawn => {
    const byRow = new Map(rows.map((row, i) => [row, numbers[i] as number]));
    return draw((row) => byRow.get(row)!);
  };
  if (!values.some(isTensor)) return drawFrom(values);
  const numberOf = async (value: unknown): Promise<unknown> =>
    isTensor(value) ? (await readTensor(value, [0], "row"))[0] : value;
  return Promise.all(values.map(numberOf)).then(drawFrom);
}
