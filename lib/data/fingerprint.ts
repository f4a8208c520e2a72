import { createHash } from "node:crypto";
import type { Dataset } from "./dataset.ts";

/** A SHA-256 digest of all that training sees, in order. A set's name, file format and report do not enter it. */
export function fingerprint({ task, labels, descriptions, prompt, shape, train, test }: Dataset): string {
  const hash = createHash("sha256");
  hash.update(
    JSON.stringify([task, labels, descriptions, prompt?.template, prompt?.words, shape, train.length]),
  );
  for (const example of [...train, ...test]) {
    const { text, pair, choices, completion, label, values, taskName } = example;
    hash.update(JSON.stringify([text, pair, choices, completion, label, values?.length]));
    if (taskName !== undefined) hash.update(JSON.stringify(taskName));
    const more = [example.system, example.messages, example.words, example.tags, example.labels];
    if (more.some((field) => field !== undefined)) hash.update(JSON.stringify(more));
    if (values) hash.update(new Uint8Array(Float32Array.from(values).buffer));
  }
  return hash.digest("hex");
}
