import type { Chart } from "../charts/chart.ts";
import { graphChart } from "../charts/graph.ts";
import { graphRows } from "./cell.ts";

export { type Cell, cell, type GraphRow, graphRows } from "./cell.ts";
export type { Input } from "./input.ts";
export type { CellContext, CellOptions, CellState } from "./node.ts";

/** A drawing of the cells, their dependencies and their states as they stand. */
export function cellGraph(): Chart {
  return graphChart(graphRows());
}
