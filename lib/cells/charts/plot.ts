import * as Plot from "@observablehq/plot";
import { TunebookError } from "../../base/errors.ts";
import { oneLine, tag } from "../markup.ts";
import type { Chart } from "./chart.ts";
import { createDocument, createSerializer, type DomNode } from "./dom.ts";
import { type Block, frame, legend, paragraph } from "./frame.ts";
import { shifted, withSpots } from "./hover.ts";
import { extent } from "./numbers.ts";
import { textWidth } from "./text.ts";
import { INK } from "./theme.ts";

/** @internal */
type PlotOptions = Plot.PlotOptions;

const FONT_SIZE = 11;
const TICK_GAP = 9;

/** A specification's legends and drawing, ready for {@link frame}. */
export interface Drawing {
  blocks: Block[];
  width: number;
  scale: Plot.Plot["scale"];
}

/** How far the labels of the vertical axes stick out on each side; Plot's margins do not grow to fit them. */
function overhang(svg: DomNode, width: number): [number, number] {
  const edges = svg.querySelectorAll('[aria-label$="y-axis tick label"] text').flatMap((label) => {
    const anchor = Number(/translate\(([-\d.]+)/.exec(label.getAttribute("transform") ?? "")?.[1]);
    const lines = label.children.length > 0 ? label.children : [label];
    const length = TICK_GAP + extent(lines.map((line) => textWidth(line.textContent, FONT_SIZE)))[1];
    return anchor < width / 2 ? anchor - length : anchor + length;
  });
  const [left, right] = extent([0, width, ...edges]);
  return [Math.ceil(-left), Math.ceil(right - width)];
}

/** Plot's swatches are HTML, and its ramps are SVG. */
function redrawLegend(node: DomNode, width: number, serialize: ReturnType<typeof createSerializer>): Block[] {
  if (node.localName === "svg") {
    const content = tag("g", { transform: "translate(8,2)" }, serialize(node));
    return [{ content, height: Number(node.getAttribute("height")) + 2 }];
  }
  const entries = node.children.filter((item) => item.querySelector("svg"))
    .map((item) => ({ label: item.textContent, swatch: serialize(item.querySelector("svg")!) }));
  const heading = node.children.find((item) => item.localName !== "style" && !item.querySelector("svg"));
  return [paragraph(heading?.textContent, width), legend(entries, width)];
}

/** Runs Plot in a private document. Titles are left to {@link frame}. */
export function draw(spec: Plot.PlotOptions): Drawing {
  const untitled = { title: undefined, subtitle: undefined, caption: undefined };
  const document = createDocument() as Plot.PlotOptions["document"];
  const [figure, spots] = withSpots(
    spec.marks,
    () => Plot.plot({ ...spec, ...untitled, figure: true, document }),
  );
  const legends = [...(figure as unknown as DomNode).children];
  const svg = legends.pop()!;
  svg.setAttribute("font-size", String(FONT_SIZE));
  const serialize = createSerializer();
  const [left, right] = overhang(svg, Number(svg.getAttribute("width")));
  const width = left + Number(svg.getAttribute("width")) + right;
  const height = Number(svg.getAttribute("height"));
  // A nested SVG paints no CSS background, and light marks would vanish without it.
  const fill = /background(?:-color)?:([^;]+)/.exec(svg.getAttribute("style") ?? "")?.[1].trim();
  const content = [
    fill && tag("rect", { y: 6, width, height, fill }),
    tag("g", { transform: `translate(${left},6)`, color: fill && INK }, serialize(svg)),
  ];
  const body = { content, height: height + 12, spots: shifted(spots, left, 6) };
  const blocks = [...legends.flatMap((node) => redrawLegend(node, width, serialize)), body];
  return { blocks, width, scale: figure.scale };
}

function describeScale(name: string, scale: Plot.Scale | undefined): string[] {
  const domain = [...scale?.domain ?? []].map((
    value,
  ) => (value instanceof Date ? value.toISOString() : value));
  if (scale === undefined || domain[0] === undefined) return [];
  const discrete = ["band", "point", "ordinal"].includes(scale.type!);
  const listed = domain.slice(0, 8).join(", ") + (domain.length > 8 ? ", …" : "");
  return [`${name}: ${discrete ? listed : `${domain[0]} to ${domain.at(-1)}`}`];
}

/**
 * Draws any Observable Plot specification as one standalone SVG, with its titles, legends and facets.
 *
 * @example
 * ```ts
 * import { Plot, plot } from "../../../mod.ts";
 *
 * plot({ title: "Squares", marks: [Plot.lineY([0, 1, 4, 9])] });
 * ```
 */
export function plot(spec: PlotOptions): Chart {
  if (typeof spec !== "object" || spec === null || Array.isArray(spec) || spec instanceof Plot.Mark) {
    throw new TunebookError(
      "Cannot draw the plot: pass a specification, such as { marks: [Plot.dot(rows)] }",
    );
  }
  let drawing: Drawing;
  try {
    drawing = draw(spec);
  } catch (cause) {
    throw new TunebookError(`Cannot draw the plot: ${oneLine((cause as Error)?.message ?? cause)}`, {
      cause,
    });
  }
  const [title, subtitle, caption] = [spec.title, spec.subtitle, spec.caption].map((words) =>
    words == null ? undefined : String((words as unknown as DomNode).textContent ?? words)
  );
  const summary = (["x", "y", "fx", "fy", "color"] as const)
    .flatMap((name) => describeScale(name, drawing.scale(name)));
  return frame({ title, subtitle, caption }, drawing.blocks, summary, drawing.width);
}
