/**
 * Writes the runs in `fixtures/misread`: format 1, on files that its release misread. They are never written again.
 *
 * Usage: deno run -A --config RELEASE/deno.json misread_runs.ts RELEASE/mod.ts TESTS_FOLDER
 */
import { join } from "node:path";

export const MISREAD: Record<string, object> = {
  "alpaca-with-text.jsonl": {},
  "dolly-context.jsonl": {},
  "text-only.jsonl": {},
  "notes-folder": {},
  "code-labels.csv": { task: "classification" },
  "prices.csv": {},
  "nli-minus-one.jsonl": {},
  "multilabel-joined.csv": {},
  "ner-tabs.conll": {},
};

if (import.meta.main) {
  const [release, tests] = Deno.args,
    { tune } = await import(release),
    expected: Record<string, unknown> = {};
  for (const [name, dataOptions] of Object.entries(MISREAD)) {
    const [model, data] = ["tiny-llama", name].map((file) => join(tests, "data", "cases", file));
    const options = { rank: 1, batchSize: 2, learningRate: 0.01, targets: ["query"] };
    const out = join(tests, "saving", "fixtures", "misread", name.split(".")[0]);
    const run = await tune({ method: "lora", model, data, dataOptions, options, steps: 2, out, quiet: true });
    const [{ prediction }] = await run.predict(
      [{ text: "Where is the lamp?", pair: "In aisle 2." }],
      run.after.perplexity ? { maxTokens: 4 } : {},
    );
    const further = await tune({ resume: run, steps: 4, quiet: true });
    expected[name] = { prediction, losses: further.history.map(({ loss }: { loss: number }) => loss) };
  }
  Deno.writeTextFileSync(
    join(tests, "saving", "fixtures", "misread.json"),
    JSON.stringify(expected, null, 2) + "\n",
  );
}
