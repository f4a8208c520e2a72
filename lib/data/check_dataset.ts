import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { checkOptions } from "../base/options.ts";
import { listOf, TEXT, WORDS } from "../base/schemas.ts";
import { conversationFault } from "./conversations.ts";
import type { Dataset, Example } from "./dataset.ts";
import { DATA_RULES } from "./options.ts";

const TURNS = listOf(v.looseObject({ role: WORDS, content: TEXT }));

function exampleFault(example: Example, { task, labels }: Dataset): string | undefined {
  const { text, values, messages, words, tags, labels: several } = { ...example };
  const areClasses = (list: unknown): boolean =>
    Array.isArray(list) && list.every((label) => Number.isInteger(label) && label in labels);
  if (task === "tokens") {
    const fits = v.is(listOf(TEXT), words) && words!.length > 0 && areClasses(tags) &&
      tags!.length === words!.length;
    return fits ? undefined : 'needs "words", and in "tags" an index into the labels for each';
  }
  if (task === "language" && messages !== undefined) {
    const fault = v.is(TURNS, messages)
      ? conversationFault(messages)
      : "turns that are not { role, content }";
    return fault && `has ${fault}: give it the user's turns and the assistant's`;
  }
  if (typeof text !== "string" && !values?.length) return 'has no input: give it "text" or "values"';
  if (task === "language") return undefined;
  if (task === "multilabel") {
    return areClasses(several) ? undefined : 'needs "labels": a list of indices into the classes';
  }
  if (task === "regression") {
    return Number.isFinite(example.label) ? undefined : "has no target: give it a finite label";
  }
  const count = task === "choice" ? example.choices?.length ?? 0 : labels.length;
  if (Number.isInteger(example.label) && example.label! >= 0 && example.label! < count) return undefined;
  return `has the label ${example.label}: make it an index into its ${count} ${
    task === "choice" ? "choices" : "labels"
  }`;
}

/** Checks a data set made in code, and fills in its name, labels and report where it has none. */
export function checkDataset(given: Dataset): Dataset {
  checkOptions("data option", { task: given.task }, DATA_RULES);
  for (const side of ["train", "test"] as const) {
    if (!Array.isArray(given[side]) || !given[side].length) {
      throw new TunebookError(
        `The data set has no "${side}" examples: add some, or pass plain rows to have them split`,
      );
    }
  }
  const {
    name = "data",
    labels = [],
    report = { rows: given.train.length + given.test.length, dropped: {}, notes: [] },
  } = given;
  const data = { ...given, name, labels, report: structuredClone(report) };
  for (const side of ["train", "test"] as const) {
    data[side].forEach((example, i) => {
      const fault = exampleFault(example, data);
      if (fault) throw new TunebookError(`The example ${side}[${i}] ${fault}`);
    });
  }
  const converses = [...data.train, ...data.test].some(({ messages, system }) => messages || system);
  return converses && data.task === "language" ? { ...data, format: data.format ?? "chat" } : data;
}
