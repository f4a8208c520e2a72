/** What the kernel writes into a cell's output about that cell. */
import { NO_MATH } from "../cells/kernel/bundle.ts";
import { html, Markup } from "../cells/markup.ts";
import { runButton } from "../cells/page/markup.ts";
import type { Json } from "./wire/message.ts";

export interface Note {
  text: string;
  /** What becomes of the cell's other outputs. */
  outputs: "kept" | "dimmed" | "hidden";
  /** The cell that a Run button runs. */
  run?: string;
}

/** A note is the last output, so that adding it redraws no control. In JupyterLab it then moves to the top. */
const STYLE = new Markup(
  `<style>.jp-OutputArea:has(.tunebook-outdated){display:flex;flex-direction:column}
.jp-OutputArea-child:has(.tunebook-outdated){order:-1}
.jp-OutputArea:has(.tunebook-outdated)>:not(:has(.tunebook-outdated,[data-tunebook-control])){opacity:.45}</style>`,
);

export function noteData({ text, outputs, run }: Note, kernelId: string): Json {
  const outdated = outputs !== "kept";
  const look = `margin:2px 0;padding:2px 8px;border-left:3px solid ${outdated ? "#e07b14" : "#8a94a4"}`;
  const button = run !== undefined && runButton(kernelId, { run });
  const classes = outdated ? `${NO_MATH} tunebook-outdated` : NO_MATH;
  const page = html`<div class="${classes}" style="${look}">${
    outdated && STYLE
  }${button}<em>${text}</em></div>`;
  return { "text/plain": text, "text/html": page.source };
}
