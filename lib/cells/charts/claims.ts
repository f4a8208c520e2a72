import type { ClaimChart } from "../../theory/records.ts";
import type { Chart } from "./chart.ts";
import { type ChartOptions, type Series, seriesChart } from "./series.ts";
import { seriesStyle } from "./theme.ts";

/** Measurements as dots with their tolerances, on the lines that theory predicts. Controls are crosses. */
export function measuredVsPredicted(chart: ClaimChart, options: ChartOptions = {}): Chart {
  const groups = [...Map.groupBy(chart.points, ({ series }) => series)];
  const [lines, dots]: Series[][] = [[], []];
  groups.forEach(([name, rows], index) => {
    const style = seriesStyle(index);
    const control = rows.some((row) => row.control);
    const sorted = rows.toSorted((a, b) => a.x - b.x);
    dots.push({
      name: control && !/control/i.test(name) ? `${name} (control)` : name,
      kind: "dots",
      style: control ? { ...style, symbol: "times" } : style,
      points: sorted.map((
        { x, measured: y, error },
      ) => (error ? { x, y, low: y - error, high: y + error } : { x, y })),
    });
    const points = sorted.flatMap((
      { x, predicted },
    ) => (predicted === undefined ? [] : [{ x, y: predicted }]));
    if (points.length > 0) {
      lines.push({ kind: "guide", style: control ? { ...style, dash: "4 3" } : style, points });
    }
  });
  const caption = [
    options.caption,
    chart.points.length > 0 &&
    (lines.length > 0 ? "Points are measured; lines are predicted." : "Points are measured."),
    chart.points.some(({ error }) => error) && "Bars show the tolerance of the test.",
    chart.points.some(({ control }) => control) && "Crosses are controls, which are meant to miss.",
  ].filter(Boolean).join(" ");
  return seriesChart([...lines, ...dots], {
    title: chart.title,
    ...options,
    caption,
    x: chart.x,
    y: chart.y,
  });
}
