import "./guest.ts";

export { type Cell, cell } from "./cell.ts";
export type { Input } from "./input.ts";
export type { CellContext, CellOptions, CellState } from "./node.ts";
export { cellGraph, graphRows } from "./overview.ts";
