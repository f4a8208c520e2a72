/** One example as a task reads it. Each task says which fields it needs. */
export interface Example {
  /** The input of a text task. */
  text?: string;
  /** The second text of a pair. */
  pair?: string;
  /** The options of a multiple-choice question. */
  choices?: string[];
  /** The text to be generated after `text`, which is then a prompt and is not trained on. */
  completion?: string;
  /** Numeric input: a feature vector, or an image as [channels, height, width] laid flat. */
  values?: ArrayLike<number>;
  /** An index into the set's `labels` or the example's `choices`, or the target of a regression. */
  label?: number;
  /** The task that it belongs to, in a set of several. */
  taskName?: string;
}

/** What a model is to learn from a data set. */
export type TaskKind = "classification" | "choice" | "regression" | "language";

/** What happened to the rows of a source on the way in. */
export interface DataReport {
  /** Rows read. */
  rows: number;
  /** Rows left out, counted by reason, such as `{ "no label": 3, duplicate: 21 }`. */
  dropped: Record<string, number>;
  /** What was detected or assumed: the encoding, the columns. */
  notes: string[];
}

/**
 * The column that plays each role in a source.
 *
 * @internal
 */
export interface Columns {
  text?: string;
  pair?: string;
  label?: string;
  completion?: string;
  choices?: string[];
  values?: string[];
  /** The benchmark template that arranged the columns. */
  template?: string;
}

/** Examples split for training and held-out evaluation. */
export interface Dataset {
  /** The built-in name or the file's. */
  name: string;
  /** "classification", "choice", "regression" or "language". */
  task: TaskKind;
  /** The examples to learn from. */
  train: Example[];
  /** The held-out examples. */
  test: Example[];
  /** Class names; empty unless the task is classification. */
  labels: string[];
  /** A sentence for each class, for the label-description head. */
  descriptions?: string[];
  /** A prompt with `{text}`, `{pair}` and `{mask}` slots, and the word that fills the mask for each class. */
  prompt?: { template: string; words: string[] };
  /** The shape of each example's `values`. */
  shape?: number[];
  /** The tasks that are trained on, in a set of several. */
  taskNames?: string[];
  /** The tasks whose classes became choices, with the text that stands for each class. */
  taskClasses?: { name: string; labels: string[]; choices: string[] }[];
  /** The columns that were read. Save them with a run, for `readInputs`. */
  columns?: Columns;
  /** What was inferred and dropped while reading. */
  report: DataReport;
}
