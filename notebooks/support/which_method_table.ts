/** The contest of notebooks/which-method.ipynb, as it is shown. It is not part of the supported interface. */
import { formatBytes, formatNumber } from "../../lib/cells/charts/format.ts";
import { interruptible } from "../../lib/cells/kernel/interrupt.ts";
import { LiveDisplay } from "../../lib/cells/kernel/live.ts";
import { shownAs } from "../../lib/cells/shown.ts";
import { table, type View } from "../../lib/cells/views/mod.ts";
import { SCORE_COLUMNS } from "./papers.ts";
import { against, contest, type ContestSettings, type Standing } from "./which_method.ts";

export { sixClasses } from "./which_method.ts";

const BASELINES = ["lora", "mezo"];

function standingsTable(standings: readonly Standing[]): View {
  const [first] = standings[0]?.runs ?? [];
  const baselines = standings.filter(({ method }) => BASELINES.includes(method));
  return table(standings.toSorted((a, b) => a.loss - b.loss || 0), {
    title: first && `${first.model} on ${first.data}, by held-out loss`,
    caption: first &&
      `${first.examples.train} training and ${first.examples.test} held-out examples. Untrained: loss ` +
        `${first.before.loss.toFixed(3)}, accuracy ${
          (100 * first.before.accuracy!).toFixed(1)
        }%. Means and ` +
        "standard deviations over the seeds. * A rate at the edge of those tried. † Runs the whole model.",
    limit: Infinity,
    columns: [
      { label: "Method", value: ({ runs }) => runs[0].method },
      ...SCORE_COLUMNS,
      ...baselines.map((baseline) => ({
        label: `Against ${baseline.method}`,
        value: (row: Standing) => row === baseline ? undefined : against(row, baseline),
      })),
      { label: "Steps", value: "steps" },
      { label: "Passes", value: "passes" },
      { label: "Processor, s", value: "seconds", format: (seconds) => formatNumber(seconds, 2) },
      { label: "Peak", value: "peakBytes", format: formatBytes },
      { label: "Trained", value: "trainable" },
    ],
  });
}

/** Runs the contest, with a table that grows as methods finish. Stop returns those that have. */
export async function whichMethod(settings: ContestSettings): Promise<Standing[]> {
  const standings = shownAs<Standing[]>([], standingsTable), display = new LiveDisplay();
  try {
    await interruptible(async (signal) => {
      try {
        for await (const standing of contest(settings, { signal })) {
          standings.push(standing);
          display.show(standings);
        }
      } catch (error) {
        if (error !== signal.reason) throw error;
      }
    });
    return standings;
  } finally {
    await display.close(standings);
  }
}
