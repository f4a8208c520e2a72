/** `deno task predict`: applies a saved run to a file. */
import { dirname, extname } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { formatPercent } from "../cells/charts/format.ts";
import "../cells/device_warning.ts";
import "../cells/downloads.ts";
import { oneLine } from "../cells/markup.ts";
import { type Column, table } from "../cells/views/table.ts";
import { useBackend } from "../gpu/backend.ts";
import { stat, writeAtomically } from "../models/files/disk.ts";
import { type Prediction, type Predictions, predictionsCsv, predictRows } from "../train/predict.ts";
import { unwritable } from "../train/saving/folder.ts";
import { loadRun } from "../train/saving/load.ts";
import { advisingFlags } from "./advice_flags.ts";
import { runCommand } from "./command.ts";
import { enterUsersFolder, SOURCE_FLAGS, sourceOptions, tell, tellReports } from "./data_flags.ts";

const CELL_LETTERS = 60;

/** Parquet's 64-bit integers have no JSON form, and become their digits. */
function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, (_, cell) => typeof cell === "bigint" ? String(cell) : cell, indent);
}

const WRITERS: Record<string, (predictions: Predictions) => string> = {
  // Without the mark, Excel reads UTF-8 as a legacy code page.
  ".csv": (predictions) => predictionsCsv(predictions).replace(/^(?=.*[^\0-\x7f])/s, "\ufeff"),
  ".json": ({ rows }) => `${toJson(rows, 2)}\n`,
  ".jsonl": ({ rows }) => rows.map((row) => `${toJson(row)}\n`).join(""),
};

function toTable({ columns, rows }: Predictions): string {
  const brief = (cell: unknown): string => {
    const letters = [...oneLine(cell ?? "")];
    return letters.length > CELL_LETTERS
      ? `${letters.slice(0, CELL_LETTERS - 1).join("")}…`
      : letters.join("");
  };
  const shown: Column<Prediction>[] = [
    ...columns.slice(0, 4).map((name) => ({ label: name, value: (row: Prediction) => brief(row[name]) })),
    { value: "prediction" },
    ...rows[0].confidence === undefined ? [] : [{ value: "confidence", format: formatPercent }],
  ];
  return String(table(rows, { columns: shown, limit: Infinity }));
}

async function checkTarget(path: string, overwrite: boolean): Promise<void> {
  const refuse = (problem: string): never => {
    throw new TunebookError(`Cannot write to "${path}": ${problem}`);
  };
  const info = await stat(path);
  if (info?.isDirectory) refuse("it is a folder; name a file");
  if (!Object.hasOwn(WRITERS, extname(path).toLowerCase())) refuse("end its name in .csv, .json or .jsonl");
  if (info && !overwrite) refuse("it exists; choose another name, or add --overwrite");
  if (!(await stat(dirname(path)))?.isDirectory) refuse("its folder does not exist; make it first");
}

await runCommand(
  {
    name: "predict",
    summary: "Applies a saved run to a file. It prints a table in a terminal, and CSV to a pipe.",
    flags: {
      from: { type: "string", value: "DIR", help: "The run's folder" },
      data: { type: "string", value: "FILE", help: "The rows to predict for; they need no label" },
      json: { type: "boolean", help: "Print one JSON array, with a row for each row of the file" },
      out: { type: "string", value: "FILE", help: "Write to a .csv, .json or .jsonl file" },
      overwrite: { type: "boolean", help: "Replace the file named by --out" },
      model: { type: "string", value: "M", help: "The base model, if it has moved" },
      backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
      "max-tokens": { type: "whole", help: "The most tokens that a language model adds to each text (64)" },
      "task-name": { type: "string", value: "NAME", help: "The task of the rows, after training on several" },
      ...SOURCE_FLAGS,
    },
  },
  advisingFlags(async ({ flags }) => {
    enterUsersFolder();
    const { from, data, json, out, model, backend } = flags,
      options = { ...sourceOptions(flags), maxTokens: flags["max-tokens"], taskName: flags["task-name"] };
    if (!from) throw new TunebookError("No run is named: add --from DIR, the folder that tune --out wrote");
    if (!data) throw new TunebookError("No file is named: add --data FILE");
    if (out) await checkTarget(out, flags.overwrite);
    const run = await loadRun(from, { model });
    await useBackend(backend);
    if (run.steps < run.plannedSteps && !run.stoppedEarly) {
      tell(`The run stopped at step ${run.steps} of ${run.plannedSteps}`);
    }
    const predictions = await predictRows(run, data, options);
    tellReports([predictions]);
    if (out) {
      const bytes = new TextEncoder().encode(WRITERS[extname(out).toLowerCase()](predictions));
      await writeAtomically(out, [bytes]).catch((error) => Promise.reject(unwritable(out, error)));
      tell(`Wrote ${out}`);
    }
    if (json) console.log(toJson(predictions.rows, 2));
    else if (!out) {
      console.log(Deno.stdout.isTerminal() ? toTable(predictions) : predictionsCsv(predictions).slice(0, -1));
    }
  }),
);
