/** Stacks a title, a legend, a drawing and a caption into one standalone SVG. */
import { type Markup, oneLine, tag } from "../markup.ts";
import { Chart } from "./chart.ts";
import { shifted, type Spot } from "./hover.ts";
import { shorten, textWidth, wrap } from "./text.ts";
import { FONT, INK, MUTED, PAPER, RULE, type SeriesStyle, SHADE, WIDTH } from "./theme.ts";

/** The words around a chart. */
export interface Titles {
  /** The heading. */
  title?: string;
  /** A line under the heading. */
  subtitle?: string;
  /** A note underneath. */
  caption?: string;
}

/** A piece of a chart, drawn from its own top left corner. */
export interface Block {
  content: unknown;
  height: number;
  /** What it shows on hover. */
  spots?: Spot[];
}

/** One key of a legend. Its swatch fills a box 18 wide and 15 high. */
export interface LegendEntry {
  label: string;
  swatch: Markup;
}

const PADDING = 18;

const SYMBOL_PATHS: Record<SeriesStyle["symbol"], string> = {
  circle: "M5,7.5a4,4 0 1 0 8,0a4,4 0 1 0-8,0",
  square: "M5.5,4h7v7h-7z",
  triangle: "M9,3l4.5,8h-9z",
  diamond: "M9,2l3.5,5.5L9,13L5.5,7.5z",
  times: "M5.5,4l7,7m0-7l-7,7",
};

export function lineSwatch({ color, dash }: Omit<SeriesStyle, "symbol">): Markup {
  return tag("path", { d: "M0,7.5h18", stroke: color, "stroke-width": 2.5, "stroke-dasharray": dash });
}

export function dotSwatch({ color, symbol }: SeriesStyle): Markup {
  const paint = symbol === "times" ? { stroke: color, "stroke-width": 2 } : { fill: color };
  return tag("path", { d: SYMBOL_PATHS[symbol], ...paint });
}

export function boxSwatch(color: string, opacity?: number): Markup {
  return tag("rect", { x: 4, y: 1.5, width: 12, height: 12, rx: 2, fill: color, "fill-opacity": opacity });
}

/** Lays keys out in as many lines as they need. */
export function legend(entries: readonly LegendEntry[], width = WIDTH): Block {
  let [x, y] = [0, 2];
  const content = entries.map(({ label, swatch }) => {
    const text = shorten(label, width - 30, 12);
    const length = 23 + textWidth(text, 12);
    if (x > 0 && x + length > width) [x, y] = [0, y + 19];
    const key = tag("g", { transform: `translate(${x},${y})` }, swatch, tag("text", { x: 23, y: 12 }, text));
    x += length + 14;
    return key;
  });
  return { content, height: entries.length === 0 ? 0 : y + 21 };
}

/** Wrapped text: a bold heading, or a quiet note. */
export function paragraph(text: string | undefined, width: number, heading = false): Block {
  const [size, leading] = heading ? [15, 21] : [12, 17];
  const look = heading ? { "font-size": size, "font-weight": "bold" } : { fill: MUTED };
  const lines = wrap(text ?? "", heading ? width / 1.12 : width, size);
  return {
    content: lines.map((line, index) => tag("text", { y: size + index * leading, ...look }, line)),
    height: lines.length === 0 ? 0 : lines.length * leading + 3,
  };
}

/** What stands in for a drawing when there are no rows. */
export function placeholder(message = "Nothing to draw", width = WIDTH, height = 90): Block {
  const look = { x: width / 2, y: height / 2 + 4, "text-anchor": "middle", fill: MUTED };
  return {
    content: [
      tag("rect", { y: 4, width, height: height - 4, rx: 6, fill: SHADE }),
      tag("text", look, message),
    ],
    height,
  };
}

/** Puts blocks on paper, top to bottom. `summary` holds the lines of the text form that follow the titles, or is all of it. */
export function frame(
  titles: Titles,
  blocks: readonly Block[],
  summary: string[] | string,
  width = WIDTH,
): Chart {
  const { title, subtitle, caption } = titles;
  const stack = [
    paragraph(title, width, true),
    paragraph(subtitle, width),
    ...blocks,
    paragraph(caption, width),
  ];
  let top = PADDING - 3;
  const allSpots: Spot[][] = [];
  const placed = stack.filter(({ height }) => height > 0).map(({ content, height, spots }) => {
    allSpots.push(shifted(spots, PADDING, top));
    const group = tag("g", { transform: `translate(${PADDING},${top})` }, content);
    top += height;
    return [group, "\n"];
  });
  const size = { width: Math.ceil(width + 2 * PADDING), height: Math.ceil(top + PADDING - 6) };
  const root = {
    xmlns: "http://www.w3.org/2000/svg",
    ...size,
    viewBox: `0 0 ${size.width} ${size.height}`,
    role: "img",
    "font-family": FONT,
    "font-size": 12,
    color: INK,
    fill: INK,
  };
  const paper = { x: 0.5, y: 0.5, width: size.width - 1, height: size.height - 1, rx: 8 };
  const name = title || "Chart";
  const svg = tag(
    "svg",
    root,
    tag("title", {}, name),
    tag("rect", { ...paper, fill: PAPER, stroke: RULE }),
    placed,
  );
  const lines = typeof summary === "string"
    ? [summary]
    : [name, subtitle, ...summary.map((line) => `  ${line}`), caption];
  return new Chart(svg.source, lines.filter(Boolean).map(oneLine).join("\n"), allSpots.flat());
}
