/**
 * Saved runs that every later release must open. `deno run -A tests/saving/kept_runs.ts METHOD…` adds one for a
 * new method; none is ever written again.
 */
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Dataset } from "../../lib/data/dataset.ts";
import { describeMethod } from "../../lib/methods/resolve.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";

export const KEPT_RUNS = join(import.meta.dirname!, "fixtures", "methods");

const texts = ["one two", "three", "four five", "six", "seven", "eight nine", "ten", "zero"];
const DATA: Dataset = {
  name: "words",
  task: "language",
  labels: [],
  train: texts.map((text) => ({ text })),
  test: [{ text: "two six" }, { text: "nine" }],
  report: { rows: 0, dropped: {}, notes: [] },
};

const SMALL = {
  rank: 2,
  blocks: 2,
  groups: 2,
  mapWindow: 8,
  mapRank: 2,
  adapterRank: 2,
  dimensions: 8,
  clients: 2,
};

/** Opens a kept run and trains on: the losses of the next steps, then the held-out loss. */
export async function continuation(method: string): Promise<number[]> {
  const run = await train({ resume: await loadRun(join(KEPT_RUNS, method)), data: DATA, steps: 4 });
  return [...run.history.slice(2).map(({ loss }) => loss), run.after.loss];
}

if (import.meta.main) {
  const config = { hidden_size: 8, intermediate_size: 16, num_hidden_layers: 2, num_attention_heads: 2 };
  for (const method of Deno.args) {
    if (existsSync(join(KEPT_RUNS, `${method}.json`))) continue;
    const options = Object.fromEntries(
      Object.entries(SMALL).filter(([key]) => key in describeMethod(method).options),
    );
    const stop = new AbortController();
    const run = await train(
      { model: "random", modelOptions: { config }, data: DATA, method, options, steps: 4, evaluateEvery: 0 },
      { signal: stop.signal, onProgress: ({ history }) => history.length === 2 ? stop.abort() : undefined },
    );
    await run.save(join(KEPT_RUNS, method));
    Deno.writeTextFileSync(join(KEPT_RUNS, `${method}.json`), JSON.stringify(await continuation(method)));
  }
}
