import { TunebookError, unknownName } from "../base/errors.ts";
import { listed } from "./cells.ts";
import type { Dataset } from "./dataset.ts";
import { labelKey } from "./labels.ts";
import { type DataOptions, refuseOptions } from "./options.ts";

/** One text for each class, in the order of `labels`. */
function perClass(what: string, given: string[] | Record<string, string>, labels: string[]): string[] {
  const texts = Array.isArray(given) ? given : [];
  for (const [label, text] of Array.isArray(given) ? [] : Object.entries(given)) {
    const index = labels.map(labelKey).indexOf(labelKey(label));
    if (index < 0) throw unknownName(`class in the ${what},`, label, labels);
    texts[index] = text;
  }
  if (texts.length === labels.length && new Set(texts.filter(Boolean)).size === labels.length) return texts;
  throw new TunebookError(
    `The ${what} do not fit the classes: give a different one for each of ${listed(labels)}`,
  );
}

function checkTemplate(template: string, paired: boolean): void {
  const needed = ["text", "mask", ...paired ? ["pair"] : []];
  const slots = [...template.matchAll(/\{(\w+)\}/g)].map(([, slot]) => slot);
  const stray = slots.find((slot) => !needed.includes(slot));
  if (stray) throw unknownName("prompt slot", stray, needed);
  const absent = needed.find((slot) => !slots.includes(slot));
  if (absent) throw new TunebookError(`The prompt has no {${absent}}: add it, as in "{text} It was {mask}."`);
  if (slots.indexOf("mask") !== slots.lastIndexOf("mask")) {
    throw new TunebookError("The prompt has more than one {mask}: keep one");
  }
}

/** The descriptions and prompt that `options` give a data set, checked against its classes. */
export function wording(data: Dataset, options: DataOptions): Pick<Dataset, "descriptions" | "prompt"> {
  if (data.task !== "classification") {
    refuseOptions(options, ["descriptions", "prompt"], `to the task "${data.task}"`);
  }
  const result: Pick<Dataset, "descriptions" | "prompt"> = {};
  if (options.descriptions) result.descriptions = perClass("descriptions", options.descriptions, data.labels);
  if (options.prompt) {
    const { template, words = data.prompt?.words ?? data.labels } = typeof options.prompt === "string"
      ? { template: options.prompt }
      : options.prompt;
    checkTemplate(template, data.train[0].pair !== undefined);
    result.prompt = { template, words: perClass("prompt words", words, data.labels) };
  }
  return result;
}
