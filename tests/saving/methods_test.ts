import { assertEquals, assertNotEquals } from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, outcome, points, REVIEWS, scratch } from "./support.ts";

await useBackend("cpu");

const config = { hidden_size: 16, intermediate_size: 32, initializer_range: 0.3 };
const TINY = { model: "random", modelOptions: { config }, data: REVIEWS };
const PROMPTED = {
  ...TINY,
  modelOptions: { config, head: "prompt" },
  dataOptions: { prompt: { template: "{text}:{mask}", words: ["b", "g"] } },
} as Partial<TuneSettings>;

for (const method of Object.keys(CATALOGUE)) {
  Deno.test(`${method} resumes from a folder bit for bit, and predicts without its data`, async () => {
    using folder = scratch();
    const settings = { ...PROMPTED, method, steps: 4, options: { batchSize: 4 } },
      stop = new AbortController();
    const stopped = await train({ ...settings, out: folder.root }, {
      signal: stop.signal,
      onProgress: ({ history }) => void (history.length === 2 && stop.abort()),
    });
    const whole = await train(settings), texts = ["A fine film"];
    assertNotEquals(outcome(stopped).snapshot, outcome(whole).snapshot);
    assertEquals(outcome(await train({ resume: folder.root, data: REVIEWS })), outcome(whole));
    assertEquals(await (await loadRun(folder.root)).predict(texts), await whole.predict(texts));
  });
}

Deno.test("a saved run of each task predicts its own kind of answer", async () => {
  const predict = async (settings: Partial<TuneSettings>, rows: (object | string)[], options = {}) => {
    using folder = scratch();
    await train({
      ...TINY,
      method: "full",
      steps: 60,
      options: { learningRate: 0.02 },
      ...settings,
      out: folder.root,
    });
    return (await (await loadRun(folder.root)).predict(rows, options)).map(({ prediction }) => prediction);
  };
  const numbers = { model: "mlp", modelOptions: { hidden: [] }, steps: 300 };
  const lines = points().train.map(({ values }) => ({ values, target: values![0] + 0.25 }));
  const [value] = await predict({ ...numbers, data: lines }, [{ values: [1, 0, 0, 0] }]);
  assertEquals((value as number).toFixed(2), "1.25");

  const questions = [..."abcdefgh"].map((text, i) => ({
    text,
    choices: i % 2 ? ["no", "yes"] : ["yes", "no"],
    label: i % 2,
  }));
  const asked = [{ text: "a", choices: ["no", "no", "yes"] }, { text: "b", choices: ["yes", "no"] }];
  assertEquals(await predict({ data: questions, steps: 20 }, asked), ["yes", "yes"]);

  const sums = [..."abcdefgh"].map((letter) => ({ prompt: `${letter}:`, completion: " ok" }));
  assertEquals(
    (await predict({ data: sums, steps: 40 }, ["a:"], { maxTokens: 6 })).map((text) => String(text).trim()),
    ["ok"],
  );
});

Deno.test("predictions say which column was read and how many texts were cut", async () => {
  const run = await train({ ...TINY, modelOptions: { config, maxTokens: 8 }, method: "lora", steps: 0 });
  const { report } = await run.predict([{ id: 1, review: "Short" }, { id: 2, review: "A good deal longer" }]);
  assertEquals([report.notes, report.truncated], [['Took text from "review"; left out "id"'], 1]);
  const dated = [{ id: 1, date: "2024-01-05" }, { id: 2, date: "2024-02-11" }];
  await assertRefused(() => run.predict(dated), 'no column "text"');
  await assertRefused(() => run.predict(["Short"], { maxTokens: 4 }), "generates no text");
});
