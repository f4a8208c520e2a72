/** Applies a tuned model to rows that need no label. */
import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { listed } from "../data/cells.ts";
import type { Example } from "../data/dataset.ts";
import { type Inputs, readInputs, toCsv } from "../data/load.ts";
import type { Rows, SourceOptions } from "../data/options.ts";
import { splitWords } from "../data/tags.ts";
import { turnsOf } from "../models/heads/dialogue.ts";
import { owned } from "../gpu/memory.ts";
import { tf } from "../gpu/tf.ts";
import { headParameters } from "../methods/core/targets.ts";
import { describeMethod } from "../methods/resolve.ts";
import { complete, type GenerateOptions } from "../models/generate.ts";
import type { Model, Task } from "../models/model.ts";
import { Pass } from "../models/site.ts";
import { type Answer, answer, extraFields } from "./answers.ts";
import type { RunReport } from "./records.ts";
import type { TrainedRun } from "./trained.ts";

/** Which columns to read and how the file is written; by default as in training, or else inferred. */
export interface PredictOptions extends SourceOptions {
  /** The most tokens that a language model adds to each text. By default 64. */
  maxTokens?: number;
  /** After training on several tasks, the one that the rows belong to. Without it, no task's own adapter is used. */
  taskName?: string;
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A row's own cells, then the answer. A cell named like part of the answer gets `input_` before its name. */
export type Prediction = Answer & { [column: string]: unknown };

/** Predictions, with what was inferred, dropped and cut on the way. */
export interface Predictions {
  /** The names of the rows' own cells, in order. */
  columns: string[];
  rows: Prediction[];
  report: RunReport;
}

async function answerBatch(model: Model, task: Task, examples: Example[]): Promise<[Answer[], number]> {
  const batch = model.prepare(examples.map((example) => ({ ...example, label: 0 })));
  const output = tf.tidy(() => model.forward(new Pass(), batch));
  using _ = owned(output);
  const scores = output.logits;
  if (!scores) {
    throw new TunebookError(
      `Cannot predict with "${model.name}": it gives only a loss; return its outputs too`,
    );
  }
  const values = Array.from(await scores.data()), width = values.length / examples.length;
  const answers = examples.map((example, i) =>
    answer(task, example, values.slice(i * width, (i + 1) * width))
  );
  return [answers, batch.truncated ?? 0];
}

async function continueAll(
  model: Model,
  examples: Example[],
  options: GenerateOptions,
): Promise<[Answer[], number]> {
  const answers: Answer[] = [];
  let cut = 0;
  for (const example of examples) {
    const { text, truncated } = await complete(
      model,
      example.messages || example.system ? turnsOf(example) : example.text ?? "",
      options,
    );
    answers.push({ prediction: text });
    cut += +truncated;
  }
  options.signal?.throwIfAborted();
  return [answers, cut];
}

/** Renames the columns that an answer would hide. */
function ownColumns(columns: readonly string[], task: Task): string[] {
  const added = new Set([
    "prediction",
    "confidence",
    "probabilities",
    ...extraFields(task),
    ...task.labels.map((label) => `p(${label})`),
  ]);
  const taken = new Set([...columns, ...added]);
  return columns.map((name) => {
    if (!added.has(name)) return name;
    while (taken.has(name)) name = `input_${name}`;
    taken.add(name);
    return name;
  });
}

/** Refuses rows that are not what the model was trained on. */
function checkInputs(task: Task, inputs: Inputs, { text: chosen }: SourceOptions): void {
  const width = task.shape?.reduce((product, side) => product * side, 1);
  const misfit = inputs.examples.findIndex(({ values }) => width !== undefined && values?.length !== width);
  if (misfit >= 0) {
    const found = inputs.examples[misfit].values?.length ?? 0;
    throw new TunebookError(
      `Cannot predict for row ${misfit + 1}: it has ${found} values, expected ${width}`,
    );
  }
  // With the trained column gone, the likeliest one left may hold only dates or ids.
  const trained = task.columns?.text;
  const guessed = trained && chosen === undefined && inputs.columns.length > 1 &&
    !inputs.columns.includes(trained);
  if (!guessed || inputs.examples.some(({ text = "", messages }) => messages || /\p{L}/u.test(text))) return;
  throw new TunebookError(
    `Cannot predict: there is no column ${
      JSON.stringify(trained)
    }, and no other has words; name one with the option "text"`,
  );
}

/** What to note when no task is named. It throws where the answers would then mean nothing. */
function withoutTask({ config }: TrainedRun, model: Model, { examples }: Inputs): string[] {
  const { taskNames = [], taskClasses } = config.data;
  const { rows, combination } = describeMethod(config.method, config.definitions?.rows);
  const perTask = taskNames.length > 1 && rows[combination.schedule].perTask;
  const own = perTask && headParameters(model).length > 0
    ? "head"
    : taskClasses && examples.some(({ choices }) => !choices) && "classes";
  if (own) {
    throw new TunebookError(
      `Cannot predict without a task, since each has its own ${own}: set "taskName" to one of ${
        listed(taskNames)
      }`,
    );
  }
  return perTask ? ["No task was named, so only the weights that all tasks share were used"] : [];
}

/** Predicts for every row of a source, in its order. */
export async function predictRows(
  run: TrainedRun,
  source: Rows,
  options: PredictOptions = {},
): Promise<Predictions> {
  const { signal, maxTokens, taskName, ...reading } = options,
    task = run.config.data,
    size = run.config.options.batchSize as number;
  if (maxTokens !== undefined && task.task !== "language") {
    throw new TunebookError(`Cannot use "maxTokens": this run generates no text, so leave it out`);
  }
  const inputs = await readInputs(source, {
    ...reading,
    columns: task.columns,
    shape: task.columns?.image ? task.shape : undefined,
  });
  for (const example of task.task === "tokens" ? inputs.examples : []) {
    example.words ??= splitWords(example.text ?? "");
  }
  checkInputs(task, inputs, reading);
  let truncated = 0;
  using model = await run.open({ taskName });
  if (taskName === undefined) inputs.report.notes.push(...withoutTask(run, model, inputs));
  // A task whose classes became choices is asked, and answers, as it would alone.
  const { labels, choices } = task.taskClasses?.find(({ name }) => name === taskName) ?? {};
  const asked: Task = labels ? { ...task, task: "classification", labels } : task;
  const columns = ownColumns(inputs.columns, asked), rows: Prediction[] = [];
  for (let start = 0; start < inputs.examples.length; start += size) {
    await yieldToEventLoop();
    signal?.throwIfAborted();
    const examples = inputs.examples.slice(start, start + size);
    const [answers, cut] = task.task === "language"
      ? await continueAll(model, examples, { maxTokens, signal })
      : await answerBatch(model, asked, choices ? examples.map((one) => ({ ...one, choices })) : examples);
    truncated += cut;
    for (const made of answers) {
      if (typeof made.prediction !== "string" && !Number.isFinite(made.prediction)) {
        throw new TunebookError(
          `Cannot predict for row ${
            rows.length + 1
          }: the model's output is not finite; tune again with a lower "learningRate"`,
        );
      }
      const cells = inputs.rows[rows.length];
      rows.push({
        ...Object.fromEntries(columns.map((name, i) => [name, cells[inputs.columns[i]]])),
        ...made,
      });
    }
  }
  return { columns, rows, report: { ...inputs.report, truncated } };
}

/** Predictions as CSV, with a column `p(class)` for each class. No text in it can become a formula. */
export function predictionsCsv({ columns, rows }: Predictions): string {
  const flat = rows.map(({ probabilities = {}, ...row }) => ({
    ...row,
    ...Object.fromEntries(Object.entries(probabilities).map(([label, chance]) => [`p(${label})`, chance])),
  }));
  return toCsv(flat, [...new Set([...columns, ...Object.keys(flat[0] ?? {})])]);
}
