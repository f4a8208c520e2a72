import { unknownName } from "../../base/errors.ts";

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
    return value === null || value === "" ? NaN : Number(value);
  };
}

/** A field's name, to label its axis. */
export function nameOf<Row>(field: Field<Row>): string | undefined {
  return typeof field === "string" ? field : undefined;
}
