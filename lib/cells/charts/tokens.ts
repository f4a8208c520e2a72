import * as Plot from "@observablehq/plot";
import { tag } from "../markup.ts";
import type { Chart } from "./chart.ts";
import { formatNumber } from "./format.ts";
import { frame, placeholder, type Titles } from "./frame.ts";
import { colorRamp, inkOn } from "./heat_map.ts";
import { extent } from "./numbers.ts";
import { draw } from "./plot.ts";
import { shorten, textWidth } from "./text.ts";
import { PAPER, RULE, WIDTH } from "./theme.ts";

/** One token of `highlightTokens`. */
export interface ScoredToken {
  /** Its text. */
  token: string;
  /** Decides its shade. */
  score: number;
  /** The token was selected, and gets a line under it. */
  kept?: boolean;
}

/** The labels of `highlightTokens`. */
export interface TokenOptions extends Titles {
  /** What the values are, for the axis or the legend. */
  valueLabel?: string;
  /** The ends of the ramp, to put several texts on one scale. */
  domain?: [number, number];
}

/** A text with each token coloured by its score. It is an image, so its colours survive on GitHub. */
export function highlightTokens(tokens: readonly ScoredToken[], options: TokenOptions = {}): Chart {
  const titles = { title: "Token scores", ...options };
  if (tokens.length === 0) return frame(titles, [placeholder("No tokens")], []);
  const range = options.domain ?? extent([0, ...tokens.map(({ score }) => score)]);
  const color = colorRamp(
    range,
    options.valueLabel ?? "Score",
    range[0] < 0 && range[1] > 0 ? "burd" : "oranges",
  );
  const scale = Plot.scale({ color });
  let [x, y] = [0, 6];
  const content = tokens.map(({ token, score, kept }) => {
    const text = shorten(String(token).replaceAll("\n", "↵").trim() || "␣", WIDTH - 20, 13);
    const width = textWidth(text, 13) + 10;
    if (x > 0 && x + width > WIDTH) [x, y] = [0, y + 31];
    const fill = Number.isFinite(score) ? scale.apply(score) : PAPER;
    const chip = [
      tag("rect", { x, y, width, height: 22, rx: 4, fill, stroke: fill === PAPER ? RULE : undefined }),
      tag("text", { x: x + width / 2, y: y + 15.5, fill: inkOn(fill) }, text),
      kept && tag("rect", { x, y: y + 24, width, height: 2 }),
    ];
    x += width + 3;
    return chip;
  });
  const body = { content: tag("g", { "font-size": 13, "text-anchor": "middle" }, content), height: y + 34 };
  const [ramp] = draw({ color: { ...color, legend: true } }).blocks;
  const caption = [
    options.caption,
    tokens.some(({ kept }) => kept) && "Marked tokens were kept.",
  ];
  const summary = tokens.map(({ token, score, kept }) =>
    `${token}${kept ? "*" : ""}(${formatNumber(score, 2)})`
  );
  return frame({ ...titles, caption: caption.filter(Boolean).join(" ") }, [body, ramp], [summary.join(" ")]);
}
