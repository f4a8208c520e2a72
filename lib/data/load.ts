import { unknownName } from "../base/errors.ts";
import type { DataReport, Dataset } from "./dataset.ts";
import { drop, splitExamples } from "./split.ts";

export type DataSource = string | Dataset;
export interface DataOptions {
  splitSeed?: number;
}

/** Reads a source into training and held-out examples. */
export async function loadData(source: DataSource, options: DataOptions = {}): Promise<Dataset> {
  if (typeof source !== "string") return source;
  if (source !== "reviews") throw unknownName("data set", source, ["reviews"]);
  const files = await Promise.all([
    import("sentiment/test/fixtures/amazon.json", { with: { type: "json" } }),
    import("sentiment/test/fixtures/imdb.json", { with: { type: "json" } }),
    import("sentiment/test/fixtures/yelp.json", { with: { type: "json" } }),
  ]);
  const rows = files.flatMap((file) =>
    (Array.isArray(file.default) ? file.default : Object.values(file.default)[0]) as {
      text: string;
      class: number | null;
    }[]
  );
  const report: DataReport = { rows: rows.length, dropped: {}, notes: [] };
  const examples = rows.filter((row) => row.class !== null)
    .map((row) => ({ text: row.text.replace(/[\s\u0085]+/g, " ").trim(), label: row.class! }));
  drop(report, "empty", rows.length - examples.length);
  return {
    name: source,
    task: "classification",
    ...splitExamples(examples, { seed: options.splitSeed ?? 0, stratify: true }, report),
    labels: ["negative", "positive"],
    descriptions: ["It was terrible.", "It was great."],
    prompt: { template: "{text} It was {mask}.", words: ["terrible", "great"] },
    report,
  };
}
