/** What was understood of the data, said before training starts. */
import { BUILT_IN } from "../data/built_in.ts";
import { quoted } from "../data/cells.ts";
import type { Columns, Dataset, Example, TaskKind } from "../data/dataset.ts";
import { classCounts } from "../data/weighting.ts";
import type { Tokenizer } from "../models/checkpoint.ts";
import type { AnswerBatch } from "../models/heads/language.ts";
import type { Model } from "../models/model.ts";
import { NetworkModel } from "../models/network_model.ts";
import type { RunReport } from "./records.ts";
import { reportLines } from "./report.ts";

/** One row of `tune --dry-run --json`. */
export interface Briefing {
  data: string;
  task: TaskKind;
  columns?: Columns;
  examples: { train: number; test: number; validation?: number };
  /** The training examples of each class; in token classification, the words. */
  classes: { label: string; count: number }[];
  /** A training example as the model reads it, with what is scored between ⟦ and ⟧. */
  example?: string;
  report: RunReport;
}

const TASKS: Record<TaskKind, string> = {
  classification: "classification",
  choice: "multiple choice",
  regression: "regression",
  language: "language modelling",
  multilabel: "multi-label classification",
  tokens: "token classification",
};

const MOST_CLASSES = 12;

/** Tokens as text, with `marks[i]` put before token i. Markers that decode to nothing are named. */
function spell(tokenizer: Tokenizer, ids: readonly number[], marks: readonly string[] = []): string {
  const silent = new Map(
    Object.entries(tokenizer.special).flatMap(([role, id]) =>
      id === undefined || tokenizer.decode([id]) ? [] : [[id, `<${role}>`]]
    ),
  );
  const whole = tokenizer.decode(ids);
  let text = "", done = 0;
  for (let at = 0; at <= ids.length; at++) {
    const insert = (marks[at] ?? "") + (silent.get(ids[at]) ?? "");
    if (!insert) continue;
    const reached = Math.max(done, tokenizer.decode(ids.slice(0, at)).length);
    text += whole.slice(done, reached) + insert;
    done = reached;
  }
  return text + whole.slice(done);
}

function targetOf({ task, labels }: Dataset, example: Example): string {
  if (task === "multilabel") return example.labels!.map((label) => labels[label]).join(", ");
  return String((task === "choice" ? example.choices! : labels)[example.label!] ?? example.label);
}

/** An example from the very tokens that a step would get. */
function shown(model: Model, data: Dataset, example: Example): string | undefined {
  const target = (): string => ` → ⟦${targetOf(data, example)}⟧`;
  if (example.values) {
    const first = Array.from(example.values).slice(0, 6).map((value) => Number(value.toPrecision(4))).join(
      ", ",
    );
    const source = example.image ? `${example.image} as ` : "";
    return `${source}[${data.shape ?? example.values.length}] values ${first}${
      example.values.length > 6 ? ", …" : ""
    }${target()}`;
  }
  if (!(model instanceof NetworkModel)) return undefined;
  const { tokenizer } = model.network, batch = model.prepare([example], { lossOnly: true }) as AnswerBatch;
  const { rows: { offsets }, ids: packed } = batch.tokens, marks: string[] = [];
  // Of several sequences, one for each choice, the right one is shown.
  const s = data.task === "choice" && offsets.length > 2 ? example.label! : 0;
  const all = data.task === "tokens" ? [...packed] : [...packed.subarray(offsets[s], offsets[s + 1])];
  const ids = all.filter((id) => id >= 0);
  const place = (row: number): number => all.slice(0, row).filter((id) => id >= 0).length;
  if (data.task === "tokens") {
    batch.predicting.indices.forEach((row, i) => marks[place(row)] = ` ⟦${data.labels[batch.targets[i]]}⟧`);
  } else if (data.task === "language") {
    const scored = new Set(Array.from(batch.predicting.indices, (row) => place(row + 1)));
    ids.push(batch.targets.at(-1)!);
    for (let at = 0; at <= ids.length; at++) {
      if (scored.has(at) !== scored.has(at - 1)) marks[at] = scored.has(at) ? "⟦" : "⟧";
    }
  } else return spell(tokenizer, ids) + target();
  return spell(tokenizer, ids, marks);
}

/** Describes the data. `data.train` is without the `validation` rows, and the example needs a `model`. */
export function brief(data: Dataset, report: RunReport, validation = 0, model?: Model): Briefing {
  const { name, task, columns, train, test, labels } = data;
  // Of the first few, one with every optional part shows the most.
  const parts = ({ messages, system, text }: Example): number =>
    messages?.length ?? +Boolean(system) + +Boolean(text?.includes("\n\n"));
  const example = train.slice(0, 20).reduce((a, b) => parts(b) > parts(a) ? b : a, train[0]);
  return {
    data: name,
    task,
    columns,
    examples: { train: train.length, test: test.length, ...validation > 0 && { validation } },
    classes: classCounts(train, labels).map((count, i) => ({ label: labels[i], count })),
    example: model && example && shown(model, data, example),
    report,
  };
}

/** Whether anything was inferred. A built-in set, or one made in code, is as it is known to be. */
export function wasInferred({ data, columns, report }: Briefing): boolean {
  return !Object.hasOwn(BUILT_IN, data) && (columns !== undefined || report.notes.length > 0);
}

/** A briefing as lines. Line breaks in the example are written as \n. */
export function briefingLines({ task, examples, classes, example, report }: Briefing): string[] {
  const { train, test, validation } = examples;
  const listed = classes.length > MOST_CLASSES ? classes.toSorted((a, b) => b.count - a.count) : classes;
  const counts = listed.slice(0, MOST_CLASSES).map(({ label, count }) => `${quoted(label)} ${count}`);
  const rest = classes.length > MOST_CLASSES
    ? ` and ${classes.length - MOST_CLASSES} more, down to ${listed.at(-1)!.count}`
    : "";
  return [
    `Task: ${TASKS[task]}, with ${train} training${
      validation ? `, ${validation} validation` : ""
    } and ${test} held-out examples`,
    ...reportLines(report).filter((line) => !line.startsWith("Inferred the task")),
    ...classes.length > 0 ? [`${classes.length} classes in training: ${counts.join(", ")}${rest}`] : [],
    ...example === undefined
      ? []
      : [`Example, with what is scored in ⟦ ⟧: ${example.replaceAll("\n", "\\n")}`],
  ];
}
