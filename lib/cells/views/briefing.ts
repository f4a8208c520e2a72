import { type Briefing, briefingLines } from "../../train/briefing.ts";
import { oneLine, tag } from "../markup.ts";
import { card, heading, View } from "./view.ts";

/** What was understood of the data. */
export function briefingView(briefing: Briefing): View {
  const lines = briefingLines(briefing).map(oneLine);
  const items = lines.map((line) => tag("li", { style: "white-space:pre-wrap" }, line));
  return new View(
    card([heading(oneLine(briefing.data)), tag("ul", { style: "margin:0;font-size:13px" }, items)]),
    lines.join("\n"),
  );
}
