import { lookUp, TunebookError } from "../base/errors.ts";
import { checkOptions, rule } from "../base/options.ts";
import { RECORD } from "../base/schemas.ts";
import { describeColumns, matchColumns } from "./columns.ts";
import type { Columns, DataReport, Example } from "./dataset.ts";
import { inputReader, joinPrompt, missingInput } from "./examples.ts";
import { account } from "./from_tables.ts";
import { DATA_RULES, readOptions, type Rows, SOURCE_RULES, type SourceOptions } from "./options.ts";
import { findPictures, loadPictures } from "./pictures.ts";
import { readOne, splitTemplate } from "./sources.ts";
import { faultAt } from "./table.ts";
import { groupWords } from "./tags.ts";
import { arrange, templateColumns, TEMPLATES } from "./templates.ts";

/** How to read rows that a model is to be applied to. */
export interface InputOptions extends SourceOptions {
  /** The `columns` of the data set that was trained on. They are looked for first, and inferred if absent. */
  columns?: Columns;
  /** The shape that pictures were given. */
  shape?: number[];
}

/** Rows to apply a model to, in the order of their source. */
export interface Inputs {
  /** The source's column names, in order. */
  columns: string[];
  /** The source's cells, by column. */
  rows: Record<string, unknown>[];
  /** What the model reads of each row. A row without text keeps its place, with an empty text. */
  examples: Example[];
  report: DataReport;
}

/** A conversation without the answer that it ends in. */
function unanswered(example: Example): Example {
  const { messages } = example;
  if (!messages) return example;
  const asked = messages.slice(0, messages.findLastIndex(({ role }) => role !== "assistant") + 1);
  return asked.length > 0 ? { messages: asked } : { text: "" };
}

/** Reads rows that need no label. Only empty rows, repeated headers and a total are left out, and are counted. */
export async function readInputs(source: Rows, options: InputOptions = {}): Promise<Inputs> {
  checkOptions("data option", options, {
    ...SOURCE_RULES,
    columns: rule("the columns of a data set", RECORD),
    shape: DATA_RULES.shape,
  });
  if (typeof source !== "string" && !Array.isArray(source)) {
    throw new TunebookError("The inputs are of no known kind: give a path or an array of rows");
  }
  const { columns: { template: trained, ...known } = {}, shape, ...given } = options;
  const { rows, template = trained } = await splitTemplate(source);
  const form = template === undefined ? undefined : lookUp("template", template, TEMPLATES);
  const reading = readOptions(given);
  const names = [...reading.names!, ...Object.values(known).flat()];
  // Naming a task keeps a run on texts from taking a list of words for CoNLL.
  const task = known.tokens ? undefined : "classification";
  const read = await readOne(rows, "the rows", { ...reading, names, task, byLine: true }, template);
  const table = known.tokens ? groupWords(read) : read;
  if (!table.rows.length) throw faultAt(table.name, "there are no rows, so add some");
  const report: DataReport = { rows: 0, dropped: {}, notes: [] };
  account(table, report);

  // A single text needs no arranging, so a run on SST-2 or TREC can read any file of sentences.
  const arranged = form && given.text === undefined && Object.keys(form.inputs).length > 1;
  const shown = arranged ? arrange(table, form, false) : table;
  const columns = arranged ? templateColumns(form) : matchColumns(table, known, given, false);
  if (!arranged) report.notes.push(describeColumns(table, columns));
  const inputs = shown.rows.map(inputReader(shown, columns));
  const examples = known.completion || known.messages ? inputs.map(joinPrompt).map(unanswered) : inputs;
  if (columns.image) {
    await findPictures(table, examples.map((example, i) => ({ example, place: table.rows[i].place })));
    await loadPictures(table.name, examples, shape);
  }
  const lacking = table.rows.filter((_, i) => missingInput(examples[i]));
  const unanswerable = table.rows.find((_, i) => examples[i].choices?.length === 0);
  if (unanswerable) throw faultAt(unanswerable.place, "it has no choices, so add them or remove the row");
  if (lacking.length) {
    report.notes.push(`Rows kept with an empty input: ${lacking.length}, first ${lacking[0].place}`);
  }
  const record = (cells: unknown[]): Record<string, unknown> =>
    Object.fromEntries(table.columns.map((column, i) => [column, cells[i] ?? null]));
  return { columns: table.columns, rows: table.rows.map(({ cells }) => record(cells)), examples, report };
}
