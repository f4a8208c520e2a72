/** Where a classifier goes wrong on its held-out examples. */
import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { checkOptions, COUNT, rule } from "../base/options.ts";
import type { Example } from "../data/dataset.ts";
import { type DataSource, loadData } from "../data/load.ts";
import { scoreExamples } from "./evaluate.ts";
import { softmax } from "./answers.ts";
import { sameData } from "./same_data.ts";
import { argMax, classesAbove, tagsOf } from "./task_scores.ts";
import type { TrainedRun } from "./trained.ts";

/** What to review. */
export interface ReviewOptions {
  /** The most errors to list. By default 10. */
  limit?: number;
  /** The run's data again, if it has moved or was made in code and the run was loaded from a folder. */
  data?: DataSource;
}

/** A classifier's answers on the held-out examples. */
export class Review {
  /** Reviews come from `run.review()`. */
  constructor(
    /** The classes, in the order of the matrix. */
    readonly labels: string[],
    /** How often the class of each row was taken for that of each column. Empty for several labels or choices. */
    readonly confusion: number[][],
    /** The wrong answers, most confident first. */
    readonly errors: { input: string; label: string; prediction: string; confidence: number }[],
  ) {}
}

/** One decision of the model: on an example, or on a word of it. */
interface Decision {
  input: string;
  truth: number[];
  said: number[];
  confidence: number;
  names: readonly string[];
}

function decisions(example: Example, logits: number[], labels: string[]): Decision[] {
  const { text, pair, image, values, words, tags, choices: names = labels } = example;
  if (words) {
    return tagsOf(logits, words.length, labels.length).map((said, at) => ({
      input: words.with(at, `⟦${words[at]}⟧`).slice(Math.max(0, at - 5), at + 6).join(" "),
      truth: [tags![at]],
      said: [said],
      confidence: softmax(logits.slice(at * labels.length, (at + 1) * labels.length))[said],
      names,
    }));
  }
  const input = image ??
    (text === undefined
      ? Array.from(values!).slice(0, 8).join(", ")
      : [text, pair].filter(Boolean).join(" | "));
  if (!example.labels) {
    const said = argMax(logits);
    return [{ input, truth: [example.label!], said: [said], confidence: softmax(logits)[said], names }];
  }
  const wrong = logits.filter((logit, label) => logit > 0 !== example.labels!.includes(label));
  const confidence = softmax([0, Math.max(0, ...wrong.map(Math.abs))])[1];
  return [{
    input,
    truth: example.labels.toSorted((a, b) => a - b),
    said: classesAbove(logits),
    confidence,
    names,
  }];
}

/** Refuses a task that has no right and wrong answers. */
export function checkReviewable(task: string): void {
  if (task !== "language" && task !== "regression") return;
  throw new TunebookError(`Cannot list the errors of the task "${task}", which has no classes: use predict`);
}

/** Runs the kept weights on the held-out examples. A loaded run reads them again, since it saved none. */
export async function reviewRun(run: TrainedRun, options: ReviewOptions = {}): Promise<Review> {
  checkOptions("review option", options, { limit: COUNT, data: rule("data", v.unknown()) });
  checkReviewable(run.config.data.task);
  const { data: { task, labels, test } } = await sameData(
    run.config,
    { data: options.data },
    loadData,
    "review",
  );
  const all: Decision[] = [];
  for (const [taskName, examples] of Map.groupBy(test, ({ taskName }) => taskName)) {
    using model = await run.open({ taskName });
    const scored = await scoreExamples(model, examples, run.config.options.batchSize as number);
    if (!scored[0].logits) throw new TunebookError(`Cannot review "${model.name}": it gives only a loss`);
    scored.forEach(({ logits }, i) => all.push(...decisions(examples[i], logits!, labels)));
  }
  const confusion = task === "multilabel" ? [] : labels.map(() => labels.map(() => 0));
  for (const { truth, said } of confusion.length > 0 ? all : []) confusion[truth[0]][said[0]]++;
  const errors = all.filter(({ truth, said }) => String(truth) !== String(said))
    .sort((a, b) => b.confidence - a.confidence).slice(0, options.limit ?? 10)
    .map(({ input, truth, said, confidence, names }) => {
      const [label, prediction] = [truth, said].map((classes) => classes.map((one) => names[one]).join(", "));
      return { input, label, prediction, confidence };
    });
  return new Review(labels, confusion, errors);
}
