import { TunebookError } from "../base/errors.ts";
import { dataAdvice } from "./advice.ts";
import { isNumber, listed } from "./cells.ts";
import { describeColumns, matchColumns } from "./columns.ts";
import type { Columns, DataReport, Dataset, Example, TaskKind } from "./dataset.ts";
import { shapeOf } from "./examples.ts";
import { checkSharedClasses, dropWithheld, labelTask, removeUnits } from "./label_kinds.ts";
import { hasSpans, type LabelReading, usableRows } from "./labelled_rows.ts";
import {
  assignAmounts,
  assignChoices,
  assignClasses,
  assignParts,
  inferLabelTask,
  type Labelled,
} from "./labels.ts";
import { findColumns } from "./layouts.ts";
import { type DataOptions, refuseOptions } from "./options.ts";
import { findPictures, loadPictures } from "./pictures.ts";
import { classReader } from "./several_labels.ts";
import { drop } from "./split.ts";
import { faultAt, type Table } from "./table.ts";

/** Adds a table's rows, and what its reader skipped and noted, to a report. */
export function account(table: Table, report: DataReport): void {
  report.rows += table.rows.length;
  report.notes.push(...table.notes);
  for (const [reason, count] of Object.entries(table.skipped)) {
    report.rows += count;
    drop(report, reason, count);
  }
}

function labelReading(table: Table, columns: Columns, options: DataOptions): LabelReading {
  const { edition, labels } = options;
  if (edition === 1 || !columns.label || columns.tokens || columns.choices) return { edition, labels };
  return hasSpans(table, columns) ? { spans: true } : { classes: classReader(table, columns.label, options) };
}

function chooseTask(columns: Columns, rows: Labelled[], { task, labels, edition }: DataOptions): TaskKind {
  const labelled = columns.label ?? columns.indicators, { example, parts } = rows[0];
  const several = parts && !example.words && rows.find((row) => row.parts!.length !== 1);
  if (several && task && task !== "multilabel") {
    throw faultAt(
      several.place,
      `it has ${several.parts!.length} classes, so give each row one label or use ${
        dataAdvice({ task: "multilabel" })
      }`,
    );
  }
  const implied = columns.choices ? "choice" : example.words ? "tokens" : labelled ? undefined : "language";
  const fits = task === undefined ||
    (implied ? task === implied : !["choice", "language", "tokens"].includes(task));
  if (
    !fits || (labelled && (columns.completion || columns.messages || columns.system)) ||
    (columns.choices && !columns.label)
  ) {
    throw new TunebookError(
      `The columns found (${Object.keys(columns).join(", ")}) do not fit ${
        task ? `the task "${task}"` : "one task"
      }: ` +
        "choice needs choices and a label, language takes no label, and the other tasks need a label alone",
    );
  }
  if (task ?? implied) return (task ?? implied)!;
  if (several) return "multilabel";
  if (labels || columns.indicators) return "classification";
  return (edition === 1 ? inferLabelTask : labelTask)(rows, columns.label!);
}

/** Drops the rows whose label only says that there is none. */
function withoutUnlabelled(sides: Labelled[][], options: DataOptions, report: DataReport): Labelled[][] {
  if (sides[0][0].parts) return sides;
  // R writes a missing value as NA, which among numbers cannot be a class.
  if (
    sides.flat().every(({ label }) => label === "NA" || isNumber(label)) &&
    sides[0].some(({ label }) => label !== "NA")
  ) {
    drop(report, "no label", sides.flat().filter(({ label }) => label === "NA").length);
    sides = sides.map((side) => side.filter(({ label }) => label !== "NA"));
  }
  return options.edition === 1 ? sides : dropWithheld(sides, options, report);
}

/** How a language task is written, and the system prompt that all its examples share. */
function languageStyle(
  rows: Labelled[],
  options: DataOptions,
  report: DataReport,
): Pick<Dataset, "format" | "system"> {
  if (options.edition === 1) return {};
  const examples = rows.map(({ example }) => example);
  if (examples[0].completion === undefined && !examples[0].messages) {
    refuseOptions(options, ["chatTemplate", "system"], "to texts with no answers");
    return { format: "text" };
  }
  const given = rows.filter(({ example: { text, completion = "" } }) =>
    completion.length > 3 && text?.replace(/(<\S+>|\s)+$/, "").endsWith(completion.trim())
  );
  if (given.length > rows.length / 2) {
    report.notes.push(
      `Warning: ${given.length} of ${rows.length} prompts already hold their answer, first at ${
        given[0].place
      }; ` +
        "the model would learn to copy it, so take it out of the prompts",
    );
  }
  const systems = new Set(
    examples.map(({ system, messages }) => messages?.[0].role === "system" ? messages[0].content : system),
  );
  const [system] = systems;
  return {
    format: options.chatTemplate === false ? "plain" : "chat",
    ...systems.size === 1 && system && { system },
  };
}

function valuesShape(table: Table, columns: Columns, rows: Labelled[], given?: number[]): number[] {
  const nested = shapeOf(table.rows[0].cells[table.columns.indexOf(columns.values![0])]);
  const shape = given ?? (nested.length > 1 ? nested : [rows[0].example.values!.length]);
  const size = shape.reduce((a, b) => a * b);
  const misfit = rows.find(({ example }) => example.values!.length !== size);
  if (!misfit) return shape;
  throw faultAt(
    misfit.place,
    `it has ${misfit.example.values!.length} values, so give it the ${size} of shape [${shape}]`,
  );
}

/** Turns a training table, and perhaps a held-out one, into examples that are not yet split or de-duplicated. */
export async function fromTables(
  name: string,
  train: Table,
  test: Table | undefined,
  options: DataOptions,
): Promise<Dataset> {
  const report: DataReport = { rows: 0, dropped: {}, notes: [] }, { edition } = options;
  const tables = test ? [train, test] : [train];
  for (const table of tables) {
    if (!table.rows.length) throw faultAt(table.name, "there are no rows, so add some");
    account(table, report);
  }
  const columns = findColumns(train, options), reading = labelReading(train, columns, options);
  if (!train.arranged) report.notes.push(describeColumns(train, columns));
  const sides = withoutUnlabelled(
    [
      usableRows(train, columns, reading, report),
      test ? usableRows(test, matchColumns(test, columns, {}, true), reading, report) : [],
    ],
    options,
    report,
  );
  if (test && !sides[1].length && edition !== 1) {
    if (options.test) {
      throw faultAt(test.name, "all its labels are withheld, so give other held-out rows, or none");
    }
    report.notes.push(`All labels of ${test.name} are withheld, so training rows are held out in its place`);
  }

  const rows = sides.flat();
  if (edition !== 1 && columns.label && !columns.choices && !rows[0].parts) {
    removeUnits(rows, columns.label, options, report);
  }
  const order = options.labels?.map(String) ?? columns.indicators ??
    (columns.choices ? undefined : train.classNames?.get(columns.label!));
  const task = chooseTask(columns, rows, { ...options, labels: order });
  const field = task === "tokens" ? "tags" : task === "multilabel" ? "labels" : undefined;
  const hasClasses = field !== undefined || task === "classification";
  if (!hasClasses) refuseOptions(options, ["labels"], `to the task "${task}"`);
  if (task !== "language") refuseOptions(options, ["chatTemplate"], `to the task "${task}"`);
  if (!columns.values && !columns.image) refuseOptions(options, ["shape"], "to text");
  if (hasClasses && test && edition !== 1) checkSharedClasses(sides, test.name);
  const labels = field
    ? assignParts(rows, field, train.name, order)
    : hasClasses
    ? assignClasses(rows, train.name, order, edition)
    : [];
  if (task === "regression") assignAmounts(rows);
  const naming = task === "choice" ? assignChoices(rows) : undefined;
  if (naming && !train.arranged) report.notes.push(`Read the labels as ${naming}`);
  if (!options.task) {
    report.notes.push(`Inferred the task: ${task}${labels.length ? ` into ${listed(labels)}` : ""}`);
  }
  if (task === "tokens" && labels.every(isNumber)) {
    report.notes.push(
      `The tags are numbers, so no entities are scored; name them in order with the data option "labels"`,
    );
  }

  const [trainExamples, testExamples]: Example[][] = sides.map((side) => side.map(({ example }) => example));
  for (const [i, table] of columns.image ? tables.entries() : []) await findPictures(table, sides[i]);
  const shape = columns.image
    ? await loadPictures(train.name, [...trainExamples, ...testExamples], options.shape)
    : columns.values && valuesShape(train, columns, rows, options.shape);
  return {
    name,
    task,
    train: trainExamples,
    test: testExamples,
    labels,
    ...shape && { shape },
    ...task === "language" && languageStyle(rows, options, report),
    columns,
    report,
  };
}
