import { assertAlmostEquals, assertEquals } from "@std/assert";
import { join } from "node:path";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { brought } from "../data/support.ts";
import { MISREAD } from "./misread_runs.ts";
import { scratch } from "./support.ts";

const fixture = (...parts: string[]) => join(import.meta.dirname!, "fixtures", ...parts);
const model = brought("tiny-llama");
const expected = JSON.parse(Deno.readTextFileSync(fixture("misread.json")));

for (const name of Object.keys(MISREAD)) {
  Deno.test(`a run of format 1 on ${name} is saved again, and predicts and resumes as it was trained`, async () => {
    using folder = scratch();
    await (await loadRun(fixture("misread", name.split(".")[0]), { model })).save(folder.root);
    const run = await loadRun(folder.root), { prediction, losses } = expected[name];
    const row = { text: "Where is the lamp?", pair: "In aisle 2." };
    const [answer] = await run.predict([row], run.after.perplexity ? { maxTokens: 4 } : {});
    if (typeof prediction === "number") assertAlmostEquals(answer.prediction as number, prediction, 1e-4);
    else assertEquals(answer.prediction, prediction);
    const { history } = await train({ resume: run, data: brought(name), steps: 4 });
    assertEquals(history.length, 4);
    history.forEach(({ loss }, i) => assertAlmostEquals(loss / losses[i], 1, 1e-4));
  });
}

Deno.test("a run of format 2 opens with its best step, and goes on from its last", async () => {
  const run = await loadRun(fixture("version-2"), { model });
  const { bestStep, prediction, losses } = JSON.parse(Deno.readTextFileSync(fixture("version-2.json")));
  assertEquals([run.bestStep, bestStep < run.steps], [bestStep, true]);
  assertAlmostEquals((await run.predict(["A gold lamp"]))[0].prediction as number / prediction, 1, 1e-4);
  const { history } = await train({ resume: run, data: brought("prices.csv"), steps: losses.length });
  history.forEach(({ loss }, i) => assertAlmostEquals(loss / losses[i], 1, 1e-3));
});
