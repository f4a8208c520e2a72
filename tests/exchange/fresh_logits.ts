/** Run by fresh_process_test.ts. It prints the logits of each saved run and merged model under a folder. */
import { join } from "node:path";
import type { Dataset } from "../../lib/data/dataset.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { loadModel } from "../../lib/models/load.ts";
import type { Model } from "../../lib/models/model.ts";
import { Pass } from "../../lib/models/site.ts";
import { loadRun } from "../../lib/train/saving/load.ts";

const examples = ["film", "meal", "phone"].flatMap((thing) =>
  ["awful", "great", "poor", "fine"].map((word, i) => ({ text: `the ${thing} was ${word}`, label: i % 2 }))
);

export const DATA: Dataset = {
  name: "opinions",
  task: "classification",
  labels: ["bad", "good"],
  train: examples.slice(0, 8),
  test: examples.slice(8),
  report: { rows: 12, dropped: {}, notes: [] },
};

export async function logitsOf(model: Model) {
  return [...await valuesOf(() => model.forward(new Pass(), model.prepare(DATA.test)).logits!)];
}

if (import.meta.main) {
  const [root, ...methods] = Deno.args, found: Record<string, object> = {};
  for (const method of methods) {
    using saved = await (await loadRun(join(root, method, "run"))).open();
    using merged = await loadModel(join(root, method, "merged"), DATA);
    found[method] = { saved: await logitsOf(saved), merged: await logitsOf(merged) };
  }
  console.log(JSON.stringify(found));
}
