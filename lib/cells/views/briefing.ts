import { type Briefing, briefingLines } from "../../train/briefing.ts";
import { oneLine, tag } from "../markup.ts";
import { card, heading, View } from "./view.ts";

/** What was understood of the data. */
export function briefingView(briefing: Briefing): View {
  // A notebook is shared with its outputs, so files go by their names alone.
  const notes = briefing.report.notes.map((note) => note.replace(/"\/[^"]*\/(?=[^"/]+")/g, '"'));
  const lines = briefingLines({ ...briefing, report: { ...briefing.report, notes } }).map(oneLine);
  const items = lines.map((line) => tag("li", { style: "white-space:pre-wrap" }, line));
  return new View(
    card([heading(oneLine(briefing.data)), tag("ul", { style: "margin:0;font-size:13px" }, items)]),
    lines.join("\n"),
  );
}
