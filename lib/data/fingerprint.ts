import { createHash } from "node:crypto";
import type { Dataset } from "./dataset.ts";

/** A SHA-256 digest of all that training sees, in order. A set's name, file format and report do not enter it. */
export function fingerprint({ task, labels, descriptions, prompt, shape, train, test }: Dataset): string {
  const hash = createHash("sha256");
  hash.update(
    JSON.stringify([task, labels, descriptions, prompt?.template, prompt?.words, shape, train.length]),
  );
  for (const { text, pair, choices, completion, label, values, taskName } of [...train, ...test]) {
    hash.update(JSON.stringify([text, pair, choices, completion, label, values?.length]));
    if (taskName !== undefined) hash.update(JSON.stringify(taskName));
    if (values) hash.update(new Uint8Array(Float32Array.from(values).buffer));
  }
  return hash.digest("hex");
}
