/** One turn of a conversation. */
export interface Message {
  /** "system", "user" or "assistant". */
  role: string;
  /** What is said. */
  content: string;
  /** With 0, an assistant's turn is read and not trained on. */
  weight?: number;
}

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
  /** The system prompt that goes before `text` and its `completion`. */
  system?: string;
  /** A conversation, in place of `text`. The assistant's turns are trained on. */
  messages?: Message[];
  /** Whether `text` was cut from a longer one that goes on, so that no end token follows it. */
  unfinished?: boolean;
  /** The words of a sentence, in token classification. */
  words?: string[];
  /** For each word, an index into the set's `labels`. */
  tags?: number[];
  /** In multi-label classification, the indices of the example's classes. */
  labels?: number[];
  /** The file that `values` were read from. */
  image?: string;
  /** Numeric input: a feature vector, or an image as [channels, height, width] laid flat. */
  values?: ArrayLike<number>;
  /** An index into the set's `labels` or the example's `choices`, or the target of a regression. */
  label?: number;
  /** The task that it belongs to, in a set of several. */
  taskName?: string;
}

/** What a model is to learn from a data set. */
export type TaskKind = "classification" | "choice" | "regression" | "language" | "multilabel" | "tokens";

/** Every kind of task. */
export const TASK_KINDS: readonly TaskKind[] = [
  "classification",
  "choice",
  "regression",
  "language",
  "multilabel",
  "tokens",
];

/**
 * The mean and standard deviation of a regression's training targets.
 *
 * @internal
 */
export interface TargetScale {
  mean: number;
  spread: number;
}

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
  /** Columns that are put before the text. */
  context?: string[];
  system?: string;
  messages?: string;
  tokens?: string;
  image?: string;
  /** A column of 0 and 1 for each class. */
  indicators?: string[];
  /** The benchmark template that arranged the columns. */
  template?: string;
}

/** Examples split for training and held-out evaluation. */
export interface Dataset {
  /** The built-in name or the file's. */
  name: string;
  /** "classification", "choice", "regression", "language", "multilabel" or "tokens". */
  task: TaskKind;
  /** The examples to learn from. */
  train: Example[];
  /** The held-out examples. */
  test: Example[];
  /** Class names; empty if the task has no classes. */
  labels: string[];
  /** A sentence for each class, for the label-description head. */
  descriptions?: string[];
  /** A prompt with `{text}`, `{pair}` and `{mask}` slots, and the word that fills the mask for each class. */
  prompt?: { template: string; words: string[] };
  /** The shape of each example's `values`. */
  shape?: number[];
  /**
   * How a language task is written: "chat" by the model's chat template, "plain" as a prompt and its answer, and
   * "text" as whole texts, each with the end token. Without it, texts get no end token and prompts lose their start.
   */
  format?: "chat" | "plain" | "text";
  /** The system prompt that every training example has. A prompt that brings none is given it. */
  system?: string;
  /** What a regression's targets are standardised by, so that their unit makes no difference. */
  scale?: TargetScale;
  /** The weight of each class in the loss. */
  classWeights?: number[];
  /** The tasks that are trained on, in a set of several. */
  taskNames?: string[];
  /** The tasks whose classes became choices, with the text that stands for each class. */
  taskClasses?: { name: string; labels: string[]; choices: string[] }[];
  /** The columns that were read. Save them with a run, for `readInputs`. */
  columns?: Columns;
  /** What was inferred and dropped while reading. */
  report: DataReport;
}
