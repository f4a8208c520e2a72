import type { Review } from "../../train/review.ts";
import { formatPercent } from "../charts/format.ts";
import { heatMap } from "../charts/heat_map.ts";
import { oneLine } from "../markup.ts";
import { table } from "./table.ts";
import { card, figure, View } from "./view.ts";

/** With more classes than this, a matrix is too wide to read, and its largest mistakes are listed. */
const MOST_CLASSES = 12;
const MOST_LETTERS = 80;

function confusionTable({ labels, confusion }: Review): View {
  if (labels.length <= MOST_CLASSES) {
    return table(confusion.map((counts, i) => ({ label: labels[i], counts })), {
      title: "Confusion matrix",
      columns: [
        { label: "Label ↓  Prediction →", value: "label" },
        ...labels.map((label, column) => ({
          label,
          value: ({ counts }: { counts: number[] }) => counts[column],
        })),
      ],
    });
  }
  const mistakes = confusion.flatMap((row, i) =>
    row.flatMap((count, j) =>
      count > 0 && i !== j ? [{ Label: labels[i], Prediction: labels[j], Count: count }] : []
    )
  );
  return table(mistakes.sort((a, b) => b.Count - a.Count), {
    title: "Commonest confusions",
    limit: MOST_CLASSES,
  });
}

/** A confusion matrix and the worst errors. */
export function reviewView(review: Review): View {
  const { labels, confusion, errors } = review;
  const short = (text: string): string => {
    const letters = [...oneLine(text)];
    return letters.length > MOST_LETTERS
      ? `${letters.slice(0, MOST_LETTERS - 1).join("")}…`
      : letters.join("");
  };
  const worst = table(errors, {
    title: "Worst held-out errors",
    limit: Infinity,
    columns: [
      { label: "Input", value: ({ input }) => short(input) },
      { label: "Label", value: "label" },
      { label: "Prediction", value: "prediction" },
      { label: "Confidence", value: "confidence", format: formatPercent },
    ],
  });
  const parts = confusion.length > 0 ? [confusionTable(review), worst] : [worst];
  const map = confusion.length > MOST_CLASSES &&
    heatMap(confusion, {
      rows: labels,
      columns: labels,
      xLabel: "Prediction",
      yLabel: "Label",
      valueLabel: "Count",
    });
  return new View(card([map && figure(map), parts.map(figure)]), parts.join("\n\n"));
}
