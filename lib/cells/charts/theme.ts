/** Every chart brings its own paper, so that it can be read on any page. */

export const PAPER = "#fff";
export const INK = "#1f2633";
export const MUTED = "#5d6778";
export const RULE = "#dde1e8";
export const SHADE = "#f5f6f9";
export const FONT = "Helvetica,Arial,DejaVu Sans Condensed,sans-serif";

export const BLUE = "#3563d4";
export const ORANGE = "#e07b14";
export const GREEN = "#14936b";
export const RED = "#d23c50";
export const PURPLE = "#8a55cc";
export const GREY = "#6b7686";
export const PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, "#1a9fc2", "#94613c", "#db5fb0", "#8f9a1b", GREY];

const DARK_PAPER = "#1b1e24";
const DARK_INK = "#e3e7ee";
const DARK_RULE = "#3a404b";

/** Text that names its own ink lies on a colour, as in a heat map, and so keeps it. */
const DARK_PAINTS = [
  ["rect", "fill", PAPER, DARK_PAPER],
  ["", "stroke", PAPER, DARK_PAPER],
  ["", "stroke", INK, DARK_INK],
  ["", "stroke", "black", DARK_INK],
  ["g", "fill", "black", DARK_INK],
  ["", "fill", MUTED, "#a3adbd"],
  ["", "fill", SHADE, "#262a32"],
  ["", "fill", RULE, DARK_RULE],
  ["", "stroke", RULE, DARK_RULE],
];

/** A chart that turns dark in a dark page. An image sees its page's `color-scheme`, which JupyterLab's themes set. */
export function withDarkTheme(svg: string): string {
  const rules = DARK_PAINTS.filter(([, paint, light]) => svg.includes(`${paint}="${light}"`))
    .map(([element, paint, light, dark]) => `${element}[${paint}="${light}"]{${paint}:${dark}}`);
  const root = `:root{color:${DARK_INK};fill:${DARK_INK}}`;
  return svg.replace(
    /<\/svg>$/,
    `<style>@media(prefers-color-scheme:dark){${root}${rules.join("")}}</style></svg>`,
  );
}

/** The width of a chart's drawing, inside its padding. */
export const WIDTH = 640;

const DASHES = [undefined, "6 3", "1.5 3.5", "9 3 1.5 3"];
const SYMBOLS = ["circle", "square", "triangle", "diamond"] as const;

/** How one series is drawn. */
export interface SeriesStyle {
  color: string;
  dash?: string;
  symbol: typeof SYMBOLS[number] | "times";
}

/** The style of the series at `index`. When the colours run out, dashes and symbols tell series apart. */
export function seriesStyle(index: number): SeriesStyle {
  const round = Math.floor(index / PALETTE.length) % DASHES.length;
  return { color: PALETTE[index % PALETTE.length], dash: DASHES[round], symbol: SYMBOLS[round] };
}
