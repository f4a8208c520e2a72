import { assert, assertEquals, assertNotEquals, assertRejects, assertThrows } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { dataSource } from "../../lib/cli/data_flags.ts";
import { fingerprint } from "../../lib/data/fingerprint.ts";
import { loadData } from "../../lib/data/load.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { bitsOf, TINY_DECODER } from "../support/tiny.ts";

await useBackend("cpu");

const rows = (topic: string, labels: (string | number)[]) =>
  Array.from({ length: 10 }, (_, i) => ({ text: `${topic} ${i}`, label: labels[i % labels.length] }));
const films = rows("film", ["bad", "good"]),
  phones = rows("phone", ["bad", "good"]),
  mail = rows("mail", ["ham", "spam"]);

Deno.test("tasks with the same classes share them, and each keeps the split that it has alone", async () => {
  const data = await loadData({ tasks: { phones, films } }), alone = await loadData(films);
  assertEquals([data.task, data.labels, data.taskNames], ["classification", ["bad", "good"], [
    "films",
    "phones",
  ]]);
  assertEquals(data.test.slice(0, 2), alone.test.map((example) => ({ ...example, taskName: "films" })));
  assertEquals([data.train.length, data.report.rows], [16, 20]);
  assertNotEquals(fingerprint(data), fingerprint(await loadData({ tasks: { phones, movies: films } })));
});

Deno.test("tasks with different classes become choices among their own", async () => {
  const { task, train } = await loadData({ tasks: { films, mail } });
  assertEquals(task, "choice");
  for (const { text, choices, label } of train) {
    assertEquals(choices![label!], [...films, ...mail].find((row) => row.text === text)!.label);
  }
});

Deno.test("tasks that cannot be joined are refused with the reason", async () => {
  const refused = (source: object, text: string, options = {}) =>
    assertRejects(() => loadData(source as never, options), TunebookError, text);
  await refused({ tasks: { films } }, "give two or more");
  await refused({ tasks: [films, phones] }, "Cannot tell the tasks apart");
  await refused({ tasks: { films, prices: rows("price", [0.5, 1.25, 7.5]) } }, "under one head");
  await refused({ tasks: { films, empty: [] } }, 'In the task "empty"');
  await refused({ tasks: { films, both: { tasks: { phones, mail } } } }, "has tasks of its own");
  await refused({ tasks: { films, phones } }, "each hold out their own", { test: films });
});

Deno.test("--tasks takes a list or names", () => {
  assertEquals(dataSource({ tasks: ["a.csv,b.csv"] }), { tasks: ["a.csv", "b.csv"] });
  assertEquals(dataSource({ tasks: ["x=a.csv", "y=b.csv"] }), { tasks: { x: "a.csv", y: "b.csv" } });
  assertThrows(() => dataSource({ data: "a.csv", tasks: ["b.csv", "c.csv"] }), TunebookError, "keep one");
});

Deno.test("a saved run of several tasks reads its files again, and answers each task in its own classes", async () => {
  const folder = await Deno.makeTempDir(), out = `${folder}/run`;
  try {
    const tasks = { films: `${folder}/films.json`, mail: `${folder}/mail.json` };
    await Deno.writeTextFile(tasks.films, JSON.stringify(films));
    await Deno.writeTextFile(tasks.mail, JSON.stringify(mail));
    const options = { innerSteps: 1, batchSize: 2 };
    const settings = { ...TINY_DECODER, data: { tasks }, method: "bilevel-zofo", options };
    await train({ ...settings, steps: 1, out });
    const whole = await train({ ...settings, steps: 2 });
    assertEquals(bitsOf(await train({ resume: true, out, steps: 2 })), bitsOf(whole));

    const loaded = await loadRun(out), [answer] = await loaded.predict(["mail 99"], { taskName: "mail" });
    assertEquals(Object.keys(answer.probabilities!), ["ham", "spam"]);
    assertEquals(answer, (await whole.predict(["mail 99"], { taskName: "mail" }))[0]);
    await assertRejects(
      () => loaded.predict(["mail 99"]),
      TunebookError,
      'set "taskName" to one of "films", "mail"',
    );
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});

Deno.test("with no task named, only a method with weights for each task says so or refuses", async () => {
  const settings = { ...TINY_DECODER, data: { tasks: { films, phones } }, steps: 0 };
  const notes = async (method: string, modelOptions: object) => {
    const run = await train({
      ...settings,
      method,
      modelOptions: { ...settings.modelOptions, ...modelOptions },
    });
    return (await run.predict(["film 99"])).report.notes.join();
  };
  await assertRejects(() => notes("bilevel-zofo", { head: "linear" }), TunebookError, "its own head");
  assert(!(await notes("lora", { head: "linear" })).includes("No task"));
});
