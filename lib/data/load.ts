import { basename } from "node:path";
import { lookUp, TunebookError } from "../base/errors.ts";
import { checkOptions } from "../base/options.ts";
import { isRecord } from "../base/schemas.ts";
import { BUILT_IN } from "./built_in.ts";
import { listed } from "./cells.ts";
import { checkDataset } from "./check_dataset.ts";
import type { Dataset } from "./dataset.ts";
import { fromTables } from "./from_tables.ts";
import {
  DATA_RULES,
  type DataOptions,
  type DataSource,
  readOptions,
  refuseOptions,
  type Rows,
  SOURCE_RULES,
} from "./options.ts";
import { readOne, readTraining, splitTemplate } from "./sources.ts";
import { fewShot, separate, splitExamples } from "./split.ts";
import { groupWords } from "./tags.ts";
import { isTaskSources, joinTasks, readTasks, taskNamesOf } from "./tasks.ts";
import { arrange, templateColumns, TEMPLATES } from "./templates.ts";
import { classCounts, weighting } from "./weighting.ts";
import { wording } from "./wording.ts";

export { toCsv } from "./csv.ts";
export { fingerprint } from "./fingerprint.ts";
export { type InputOptions, type Inputs, readInputs } from "./inputs.ts";
export type { DataOptions, DataSource } from "./options.ts";

const COLUMN_OPTIONS = [
  "text",
  "pair",
  "choices",
  "values",
  "label",
  "completion",
  "task",
  "labels",
  "shape",
  "context",
  "system",
  "messages",
  "tokens",
  "image",
  "chatTemplate",
];
const READING_OPTIONS = [...COLUMN_OPTIONS, ...Object.keys(SOURCE_RULES), "test"];

/**
 * Reads a source into training and held-out examples that share no input. What was inferred, and the rows that were
 * left out, are in the result's `report`.
 *
 * @example
 * ```ts
 * import { loadData } from "../../mod.ts";
 *
 * const { train, labels } = await loadData("reviews", { shots: 16 }); // 16 negative, 16 positive
 * ```
 */
export async function loadData(source: DataSource, options: DataOptions = {}): Promise<Dataset> {
  checkOptions("data option", options, DATA_RULES);
  if (isTaskSources(source)) {
    refuseOptions(options, ["test"], "to several tasks, which each hold out their own");
    const joined = joinTasks(
      await readTasks(source, (task) => loadData(task, { ...options, classWeights: undefined })),
    );
    return { ...joined, ...weighting(joined, options) };
  }
  const { splitSeed = 0, shots, shotSeed = splitSeed } = options;
  if (shots === undefined) refuseOptions(options, ["shotSeed"], 'without "shots"');
  let data: Dataset;
  if (isRecord(source) && "task" in source) {
    refuseOptions(options, [...READING_OPTIONS, "holdout"], "to a data set that is already split");
    data = checkDataset(source as Dataset);
  } else data = split(await readSource(source, options), options);

  if (shots !== undefined) {
    const all = data.train.length;
    data.train = fewShot(data.train, data.task === "classification" ? data.labels : [], shots, shotSeed);
    data.report.notes.push(`Drew ${data.train.length} of ${all} training examples with seed ${shotSeed}`);
  }
  const taskNames = taskNamesOf(data);
  return { ...data, ...wording(data, options), ...weighting(data, options), ...taskNames && { taskNames } };
}

function split(data: Dataset, { holdout, splitSeed: seed = 0 }: DataOptions): Dataset {
  const { train, test } = data.test.length
    ? separate(data, seed, data.report)
    : splitExamples(data.train, { holdout, seed, stratify: data.task === "classification" }, data.report);
  const trained = classCounts(train, data.labels);
  const untrained = data.labels.filter((_, label) => trained[label] === 0);
  if (untrained.length) data.report.notes.push(`No training example has the class ${listed(untrained)}`);
  const lone = [...Map.groupBy([...train, ...test], ({ label }) => data.labels[label!])]
    .flatMap(([label, members]) => label !== undefined && members.length === 1 ? [label] : []);
  if (lone.length) {
    data.report.notes.push(`Classes with a single example, which may be mistyped: ${listed(lone)}`);
  }
  return { ...data, train, test };
}

const isRows = (value: unknown): value is Rows =>
  (typeof value === "string" && value !== "") || Array.isArray(value);

async function readSource(source: unknown, options: DataOptions): Promise<Dataset> {
  if (typeof source === "string" && Object.hasOwn(BUILT_IN, source)) {
    refuseOptions(options, READING_OPTIONS, `to the built-in set "${source}"`);
    const data = await BUILT_IN[source]();
    return { ...data, name: source, test: [], report: { rows: data.train.length, dropped: {}, notes: [] } };
  }
  if (isRows(source)) return await readRows(source, options);
  if (isRecord(source) && isRows(source.train) && (source.test === undefined || isRows(source.test))) {
    for (const key of Object.keys(source)) lookUp("part of the data", key, { train: true, test: true });
    if (source.test) refuseOptions(options, ["test"], "when the source has held-out rows");
    return await readRows(source.train, { ...options, test: source.test ?? options.test });
  }
  throw new TunebookError(
    'The data is of no known kind: give a name such as "reviews", a path, rows or { train, test }',
  );
}

async function readRows(source: Rows, options: DataOptions): Promise<Dataset> {
  if (options.test) refuseOptions(options, ["holdout"], "when held-out rows are given");
  const { rows, template } = await splitTemplate(source);
  if (template) refuseOptions(options, COLUMN_OPTIONS, `to the template "${template}"`);
  const reading = readOptions(options);
  const heldOut = !options.test && options.holdout === undefined;
  const tables = await readTraining(rows, reading, { template, heldOut });
  if (options.test) {
    const names = [...reading.names!, ...tables.train.columns];
    const given = (await splitTemplate(options.test)).rows;
    tables.test = await readOne(given, "the held-out rows", {
      ...reading,
      names: options.header === false ? [] : names,
    }, template);
  }
  if (!template) {
    const [train, test] = [tables.train, tables.test].map((table) =>
      table && options.edition !== 1 && (options.task ?? "tokens") === "tokens" ? groupWords(table) : table
    );
    return fromTables(typeof rows === "string" ? basename(rows) : "rows", train!, test, options);
  }

  const form = TEMPLATES[template];
  const [labels, descriptions, prompt] = structuredClone(
    [form.labels, form.descriptions, form.prompt] as const,
  );
  const data = await fromTables(
    template,
    arrange(tables.train, form, true),
    tables.test && arrange(tables.test, form, true),
    {
      ...templateColumns(form),
      label: "label",
      edition: 1, // a template leaves nothing to infer
      ...labels.length ? { task: "classification", labels } : { task: "choice" },
    },
  );

  return {
    ...data,
    ...descriptions && { descriptions },
    ...prompt && { prompt },
    columns: { ...templateColumns(form), template },
  };
}
