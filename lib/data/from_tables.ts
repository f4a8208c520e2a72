import { TunebookError } from "../base/errors.ts";
import { cellText, cleanText, isNumber, listed } from "./cells.ts";
import { describeColumns, inferColumns, matchColumns } from "./columns.ts";
import type { Columns, DataReport, Dataset, Example, TaskKind } from "./dataset.ts";
import { inputReader, joinPrompt, missingInput, shapeOf } from "./examples.ts";
import {
  assignAmounts,
  assignChoices,
  assignClasses,
  inferLabelTask,
  type Labelled,
  labelText,
} from "./labels.ts";
import { type DataOptions, refuseOptions } from "./options.ts";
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

function usableRows(table: Table, columns: Columns, report: DataReport): Labelled[] {
  const readInput = inputReader(table, columns);
  const [labelAt, completionAt] = [columns.label, columns.completion].map((name) =>
    table.columns.indexOf(name!)
  );
  const classNames = columns.choices ? undefined : table.classNames?.get(columns.label!);
  const rows: Labelled[] = [];
  const firstDropped = new Map<string, string>();
  for (const row of table.rows) {
    const example = columns.label ? readInput(row) : joinPrompt(readInput(row));
    // The space that opens a completion is part of its first token.
    if (columns.completion) {
      example.completion = cellText(row.cells[completionAt]).replace(/\r\n/g, "\n").trimEnd();
    }
    let label = columns.label ? labelText(row.cells[labelAt], row.place) : "";
    if (classNames && isNumber(label)) {
      label = cleanText(label === "-1" ? "" : classNames[Number(label)] ?? label);
    }
    const reason = missingInput(example) ??
      (columns.label && !label ? "no label" : example.completion === "" ? "no completion" : undefined);
    if (!reason) rows.push({ example, label, place: row.place });
    else {
      drop(report, reason);
      if (!firstDropped.has(reason)) firstDropped.set(reason, row.place);
    }
  }
  for (const [reason, place] of firstDropped) report.notes.push(`The first row with ${reason} is ${place}`);
  if (rows.length) return rows;
  throw faultAt(
    table.name,
    `every row has ${[...firstDropped.keys()].join(" or ")}, so fill them in or name other columns`,
  );
}

function chooseTask(columns: Columns, rows: Labelled[], { task, labels }: DataOptions): TaskKind {
  const implied = columns.choices ? "choice" : columns.label ? undefined : "language";
  const fits = task === undefined || (implied ? task === implied : task !== "choice" && task !== "language");
  if (!fits || (columns.label && columns.completion) || (columns.choices && !columns.label)) {
    throw new TunebookError(
      `The columns found (${Object.keys(columns).join(", ")}) do not fit ${
        task ? `the task "${task}"` : "one task"
      }: ` +
        "choice needs choices and a label, language takes no label, and the other tasks need a label alone",
    );
  }
  return task ?? implied ?? (labels ? "classification" : inferLabelTask(rows, columns.label!));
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
export function fromTables(
  name: string,
  train: Table,
  test: Table | undefined,
  options: DataOptions,
): Dataset {
  const report: DataReport = { rows: 0, dropped: {}, notes: [] };
  for (const table of test ? [train, test] : [train]) {
    if (!table.rows.length) throw faultAt(table.name, "there are no rows, so add some");
    account(table, report);
  }
  const columns = inferColumns(train, options);
  if (!train.arranged) report.notes.push(describeColumns(train, columns));
  let sides = [
    usableRows(train, columns, report),
    test ? usableRows(test, matchColumns(test, columns, {}, true), report) : [],
  ];

  // R writes a missing value as NA, which among numbers cannot be a class.
  if (
    sides.flat().every(({ label }) => label === "NA" || isNumber(label)) &&
    sides[0].some(({ label }) => label !== "NA")
  ) {
    drop(report, "no label", sides.flat().filter(({ label }) => label === "NA").length);
    sides = sides.map((side) => side.filter(({ label }) => label !== "NA"));
  }
  const rows = sides.flat();
  const order = options.labels?.map(String) ??
    (columns.choices ? undefined : train.classNames?.get(columns.label!));
  const task = chooseTask(columns, rows, { ...options, labels: order });
  if (task !== "classification") refuseOptions(options, ["labels"], `to the task "${task}"`);
  if (!columns.values) refuseOptions(options, ["shape"], "to text");
  const labels = task === "classification" ? assignClasses(rows, train.name, order) : [];
  if (task === "regression") assignAmounts(rows);
  const reading = task === "choice" ? assignChoices(rows) : undefined;
  if (reading && !train.arranged) report.notes.push(`Read the labels as ${reading}`);
  if (!options.task) {
    report.notes.push(`Inferred the task: ${task}${labels.length ? ` into ${listed(labels)}` : ""}`);
  }

  const [trainExamples, testExamples]: Example[][] = sides.map((side) => side.map(({ example }) => example));
  const shape = columns.values ? { shape: valuesShape(train, columns, rows, options.shape) } : {};
  return { name, task, train: trainExamples, test: testExamples, labels, ...shape, columns, report };
}
