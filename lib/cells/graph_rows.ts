import { type CellState, graphRows as rows } from "./reactive/mod.ts";

/**
 * The cells and controls as they stand, in the order of first definition.
 *
 * @example
 * ```ts
 * import { graphRows, table } from "../../mod.ts";
 *
 * table(graphRows());
 * ```
 */
export function graphRows(): { name: string; dependencies: string[]; state: CellState }[] {
  return rows();
}
