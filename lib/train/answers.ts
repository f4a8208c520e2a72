/** A model's outputs as the answer to a row. */
import { sum } from "../base/statistics.ts";
import type { Example } from "../data/dataset.ts";
import { entitiesOf } from "../data/tags.ts";
import type { Task } from "../models/model.ts";
import { classesAbove, marksEntities, tagsOf } from "./task_scores.ts";

/**
 * What the model made of one row.
 *
 * @internal
 */
export interface Answer {
  /** The class, the chosen option, the number, the generated text, or several classes or tags as one text. */
  prediction: string | number;
  /** The probability of the predicted class or option. */
  confidence?: number;
  /** The probability of each class. */
  probabilities?: Record<string, number>;
  /** In multi-label classification, the classes whose probability is above a half. */
  classes?: string[];
  /** In token classification, each word with its tag. */
  tagged?: { word: string; tag: string }[];
  /** The entities that the tags spell, each from word `start` up to `end`, counted from 0. */
  entities?: { type: string; text: string; start: number; end: number }[];
}

/** Logits as probabilities. */
export function softmax(logits: readonly number[]): number[] {
  const top = Math.max(...logits), weights = logits.map((logit) => Math.exp(logit - top));
  const total = sum(weights);
  return weights.map((weight) => weight / total);
}

function taggedAnswer(words: string[], outputs: number[], labels: string[]): Answer {
  const tags = tagsOf(outputs, words.length, labels.length).map((tag) => labels[tag]);
  const entities = entitiesOf(tags).map((one) => ({
    ...one,
    text: words.slice(one.start, one.end).join(" "),
  }));
  return {
    prediction: tags.join(" "),
    tagged: words.map((word, i) => ({ word, tag: tags[i] })),
    ...marksEntities(labels) && { entities },
  };
}

/** The fields that only this task's answers have. */
export function extraFields({ task }: Task): string[] {
  return task === "tokens" ? ["tagged", "entities"] : task === "multilabel" ? ["classes"] : [];
}

/** The answer that an example's logits give. It is NaN if they are no numbers. */
export function answer({ task, labels }: Task, { choices, words }: Example, outputs: number[]): Answer {
  if (outputs.some(Number.isNaN)) return { prediction: NaN };
  if (task === "tokens") return taggedAnswer(words!, outputs, labels);
  if (task === "multilabel") {
    const classes = classesAbove(outputs).map((label) => labels[label]);
    const chances = labels.map((label, i) => [label, 1 / (1 + Math.exp(-outputs[i]))]);
    return { prediction: classes.join(", "), classes, probabilities: Object.fromEntries(chances) };
  }
  if (task === "regression") return { prediction: outputs[0] };
  const names = task === "choice" ? choices! : labels, chances = softmax(outputs.slice(0, names.length));
  const confidence = Math.max(...chances),
    best = { prediction: names[chances.indexOf(confidence)], confidence };
  if (task === "choice") return best;
  return { ...best, probabilities: Object.fromEntries(names.map((name, i) => [name, chances[i]])) };
}
