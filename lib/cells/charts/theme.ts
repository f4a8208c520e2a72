/** Every chart brings its own paper, because an image cannot see the theme of the page around it. */

export const PAPER = "#fff";
export const INK = "#1f2633";
export const MUTED = "#5d6778";
export const RULE = "#dde1e8";
export const FONT = "Helvetica,Arial,DejaVu Sans Condensed,sans-serif";

export const BLUE = "#3563d4";
export const ORANGE = "#e07b14";
export const GREEN = "#14936b";
export const RED = "#d23c50";
export const PURPLE = "#8a55cc";
export const GREY = "#6b7686";
export const PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, "#1a9fc2", "#94613c", "#db5fb0", "#8f9a1b", GREY];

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
