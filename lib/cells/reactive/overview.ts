/** The whole graph: `cell()`s, controls and, in the `tunebook` kernel, plain cells. */
import type { Chart } from "../charts/chart.ts";
import { graphChart } from "../charts/graph.ts";
import { showLastValueBy } from "../kernel/execution.ts";
import type { PlainGraph } from "../kernel/host.ts";
import { LiveDisplay } from "../kernel/live.ts";
import { nodes } from "./graph.ts";
import { type CellState, watchers } from "./node.ts";

/** States that pass sooner than this are not drawn, and cost a drag no time. */
const REDRAW_DELAY_MS = 150;

let plain: PlainGraph = { rows: [], nodeDependencies: [] };
let display: LiveDisplay | undefined;
let drawnRows = "";
let timer: ReturnType<typeof setTimeout> | undefined;

/**
 * The graph as it stands: `cell()`s and controls in the order of first definition, and then plain notebook cells,
 * each named by the variables that it defines or else by its first line.
 *
 * @example
 * ```ts
 * import { graphRows, table } from "../../../mod.ts";
 *
 * table(graphRows());
 * ```
 */
export function graphRows(): { name: string; dependencies: string[]; state: CellState }[] {
  const inherited = new Map(plain.nodeDependencies);
  const rows = [...nodes.values()].filter(({ removed }) => !removed).map(({ name, dependencies, state }) => ({
    name,
    dependencies: [
      ...new Set([...Object.values(dependencies).map(({ name }) => name), ...inherited.get(name) ?? []]),
    ],
    state,
  }));
  return [...rows, ...structuredClone(plain.rows) as typeof rows];
}

function redraw(): void {
  timer = undefined;
  const rows = graphRows();
  if (JSON.stringify(rows) !== drawnRows) display?.show(() => graphChart(rows));
  drawnRows = JSON.stringify(rows);
}

function redrawSoon(): void {
  if (display) timer ??= setTimeout(redraw, REDRAW_DELAY_MS);
}

export function showGraph(graph: PlainGraph): void {
  plain = graph;
  redrawSoon();
}

/** A drawing of the cells, their dependencies and their states. As a notebook cell's last value, it stays current. */
export function cellGraph(): Chart {
  const chart = graphChart(graphRows());
  showLastValueBy(chart, () => {
    (display ??= new LiveDisplay({ standalone: true })).moveHere();
    watchers.add(redrawSoon);
    drawnRows = "";
    redraw();
  });
  return chart;
}
