import { mean } from "../../base/statistics.ts";
import { type Markup, tag } from "../markup.ts";
import type { Chart } from "./chart.ts";
import { boxSwatch, frame, legend, placeholder, type Titles } from "./frame.ts";
import { extent } from "./numbers.ts";
import { shorten, textWidth } from "./text.ts";
import { BLUE, GREEN, GREY, MUTED, ORANGE, PAPER, PURPLE, RED } from "./theme.ts";

/** One cell of a dependency graph. */
export interface GraphNode {
  name: string;
  dependencies: readonly string[];
  /** Written under the name, and shown as a colour. */
  state: string;
}

interface Box {
  x: number;
  y: number;
  width: number;
}

const [BOX_HEIGHT, ROW, GUTTER] = [38, 54, 52];

const STATE_COLORS: [RegExp, string][] = [
  [/^(error|undefined)$/, RED],
  [/^(running|streaming|pending)$/, BLUE],
  [/^(stale|stopped)$/, ORANGE],
  [/^ready$/, GREEN],
  [/^input$/, PURPLE],
];

function colorOf(state: string): string {
  return STATE_COLORS.find(([pattern]) => pattern.test(state))?.[1] ?? GREY;
}

/** Each node's column: one past its deepest dependency. The edge that closes a cycle does not count. */
function depths(nodes: ReadonlyMap<string, GraphNode>): Map<string, number> {
  const depth = new Map<string, number>();
  const visit = (name: string): number => {
    if (!depth.has(name)) {
      depth.set(name, -1);
      depth.set(name, 1 + Math.max(-1, ...nodes.get(name)!.dependencies.map(visit)));
    }
    return depth.get(name)!;
  };
  for (const name of nodes.keys()) visit(name);
  return depth;
}

/** Fills columns from left to right, each ordered by where its dependencies stand so that few edges cross. */
function layOut(nodes: ReadonlyMap<string, GraphNode>): { columns: Box[][]; byName: Map<string, Box> } {
  const depth = depths(nodes);
  const columns = [...Map.groupBy(nodes.values(), ({ name }) => depth.get(name)!)].sort(([a], [b]) => a - b);
  const tallest = extent(columns.map(([, column]) => column.length))[1];
  const byName = new Map<string, Box>();
  let x = 1;
  const boxes = columns.map(([, column]) => {
    const pull = (node: GraphNode): number =>
      mean(node.dependencies.map((name) => byName.get(name)?.y ?? 0)) || 0;
    const widths = column.flatMap(({ name, state }) => [1.12 * textWidth(name, 12), textWidth(state, 10)]);
    const width = Math.ceil(Math.min(180, Math.max(44, ...widths))) + 24;
    const placed = column.sort((a, b) => pull(a) - pull(b)).map(({ name }, row) => {
      byName.set(name, { x, y: 10 + ROW * (row + (tallest - column.length) / 2), width });
      return byName.get(name)!;
    });
    x += width + GUTTER;
    return placed;
  });
  return { columns: boxes, byName };
}

/** An arrow that steps around the boxes of any column it passes. One that runs backwards closes a cycle. */
function edge(from: Box, to: Box, columns: readonly Box[][]): Markup {
  const middle = BOX_HEIGHT / 2;
  const end = { x: to.x - 7, y: to.y + middle };
  let [x, y] = [from.x + from.width, from.y + middle];
  let d = `M${x},${y}`;
  const curveTo = (toX: number, toY: number): string => `C${x + 24},${y} ${toX - 24},${toY} ${toX},${toY}`;
  const backwards = to.x <= from.x;
  if (backwards) {
    const under = Math.max(from.y, to.y) + BOX_HEIGHT + 8;
    d += `C${x + 16},${y} ${x + 16},${under} ${x},${under}H${end.x}C${end.x - 9},${under} ${
      end.x - 9
    },${end.y} ${end.x},${end.y}`;
  } else {
    for (const column of columns.filter(([box]) => box.x > from.x && box.x < to.x)) {
      const wanted = (y + end.y) / 2;
      const hit = column.find((box) => Math.abs(box.y + middle - wanted) <= ROW / 2);
      const lane = hit ? hit.y + middle + (wanted < hit.y + middle ? -ROW : ROW) / 2 : wanted;
      d += `${curveTo(column[0].x, lane)}h${column[0].width}`;
      [x, y] = [column[0].x + column[0].width, lane];
    }
    d += curveTo(end.x, end.y);
  }
  const color = backwards ? RED : "#8a94a4";
  return tag(
    "g",
    { stroke: color, "stroke-width": 1.3 },
    tag("path", { d, fill: "none" }),
    tag("path", { d: `M${end.x},${end.y - 3}l5,3l-5,3z`, fill: color }),
  );
}

function box({ name, state }: GraphNode, { x, y, width }: Box): Markup {
  const shape = { width, height: BOX_HEIGHT, rx: 7 };
  return tag(
    "g",
    { transform: `translate(${x},${y})`, "text-anchor": "middle" },
    tag("rect", { ...shape, fill: PAPER }),
    tag("rect", { ...shape, fill: colorOf(state), "fill-opacity": 0.12, stroke: colorOf(state) }),
    tag("text", { x: width / 2, y: 17, "font-weight": "bold" }, shorten(name, 160, 12)),
    tag("text", { x: width / 2, y: 30, "font-size": 10, fill: MUTED }, shorten(state, 180, 10)),
  );
}

/** Cells and their dependencies, flowing from left to right. A name that no row defines is marked so. */
export function graphChart(rows: readonly GraphNode[], options: Titles = {}): Chart {
  const titles = { title: "Cells and their dependencies", ...options };
  if (rows.length === 0) return frame(titles, [placeholder("No cells")], []);
  const nodes = new Map(rows.map((row) => [row.name, row]));
  for (const name of rows.flatMap(({ dependencies }) => dependencies)) {
    if (!nodes.has(name)) nodes.set(name, { name, dependencies: [], state: "undefined" });
  }
  const { columns, byName } = layOut(nodes);
  const at = (name: string): Box => byName.get(name)!;
  const all = [...nodes.values()];
  const content = [
    all.map(({ name, dependencies }) => dependencies.map((source) => edge(at(source), at(name), columns))),
    all.map((node) => box(node, at(node.name))),
  ];
  const width = Math.max(320, extent(columns.flat().map((box) => box.x + box.width))[1] + 2);
  const height = extent(columns.flat().map((box) => box.y))[1] + BOX_HEIGHT + 10;
  const keys = [...new Set(all.map(({ state }) => state))]
    .map((state) => ({ label: state, swatch: boxSwatch(colorOf(state)) }));
  const summary = all.map(({ name, state, dependencies }) =>
    `${name} (${state})${dependencies.length > 0 ? ` ← ${dependencies.join(", ")}` : ""}`
  );
  return frame(titles, [legend(keys, width), { content, height }], summary, width);
}
