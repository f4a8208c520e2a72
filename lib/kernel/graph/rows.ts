/** The plain cells as rows of the graph that `cellGraph()` draws. */
import type { PlainGraph } from "../../cells/kernel/host.ts";
import { plainName } from "../source/registered.ts";
import type { Notebook, PlainCell } from "./notebook.ts";
import type { Standings } from "./standing.ts";

const LONGEST_LINE = 22;

/** The variables of a cell that are neither imports, nor handles of nodes, which have rows of their own. */
function ownVariables({ gave, source }: PlainCell): string[] {
  return [...source.declares].filter((name) =>
    gave.get(name)?.node === undefined && !source.imports.has(name)
  );
}

function firstLine({ code }: PlainCell): string {
  const line =
    code.split("\n").map((text) => text.trim()).find((text) => text !== "" && !text.startsWith("//")) ?? "";
  return line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE - 1)}…` : line;
}

export function plainGraph(notebook: Notebook, standings: Standings): PlainGraph {
  const taken = new Set(notebook.nodes.values().filter(({ removed }) => !removed).map(({ name }) => name));
  const names = new Map<PlainCell, string>();
  const sourcesOf = (cell: PlainCell): [string, PlainCell][] =>
    [...notebook.wiring.parents(cell)].filter(([name, parent]) => ownVariables(parent).includes(name));
  for (const cell of notebook.cells.values()) {
    const reads = sourcesOf(cell).length + cell.sawNodes.size > 0 && notebook.nodesOf(cell).length === 0;
    const label = ownVariables(cell).map(plainName).join(", ") || (reads ? firstLine(cell) : "");
    if (label === "") continue;
    let name = label;
    for (let copy = 2; taken.has(name); copy++) name = `${label} (${copy})`;
    taken.add(name);
    names.set(cell, name);
  }
  const plainDependencies = (
    cell: PlainCell,
  ): string[] => [...new Set(sourcesOf(cell).map(([, parent]) => names.get(parent)!))];
  return {
    rows: [...names].map(([cell, name]) => ({
      name,
      dependencies: [...plainDependencies(cell), ...cell.sawNodes.keys()],
      state: standings.of(cell).state.replace(/due|waiting/, "pending"),
    })),
    nodeDependencies: [...notebook.cells.values()].flatMap((cell) =>
      notebook.nodesOf(cell).map(({ name }): [string, string[]] => [name, plainDependencies(cell)])
    ),
  };
}
