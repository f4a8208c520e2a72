/** Evaluating the loss at θ + ε·direction without changing θ: each weight is shifted as it is read. */
import { takeRows } from "../gpu/ops/rows.ts";
import type { Parameter } from "../models/parameter.ts";
import { Pass } from "../models/site.ts";
import type { Field } from "./field.ts";

/** A direction in weight space. It is asked for a parameter's part only when that is needed. */
export type Direction = (parameter: Parameter) => Field;

/** A pass that sees `trainable` moved by `distance` along `direction`. */
export function shiftedPass(trainable: readonly Parameter[], direction: Direction, distance: number): Pass {
  const moved = new Set(trainable);
  return new Pass({
    read: (parameter) =>
      moved.has(parameter) ? direction(parameter).addTo(parameter.tensor, distance) : undefined,
    readRows: (parameter, rows) =>
      moved.has(parameter)
        ? direction(parameter).addToRows(takeRows(parameter.tensor, rows), rows, distance)
        : undefined,
  });
}
