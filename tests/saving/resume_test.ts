import { assert, assertEquals, assertRejects } from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { runsBefore, trainAll } from "../../lib/train/compare.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train, TrainingError } from "../../lib/train/train.ts";
import { assertRefused, mlp, namesIn, outcome, points, scratch } from "./support.ts";

await useBackend("cpu");

const model = mlp(), data = points();
const SETTINGS = { model, data, method: "lora", steps: 8, evaluateEvery: 2, options: { decay: "cosine" } };

function stoppedAt(step: number, settings: TuneSettings) {
  const stop = new AbortController();
  const onProgress = ({ history }: { history: readonly unknown[] }) =>
    void (history.length === step && stop.abort());
  return train(settings, { signal: stop.signal, onProgress });
}

Deno.test("a stopped run goes on from a Run, a folder or its own out, as if never stopped", async () => {
  using folder = scratch();
  const bytes = liveBytes(), whole = outcome(await train(SETTINGS));
  const stopped = await stoppedAt(4, { ...SETTINGS, out: folder.at("a") });
  assertEquals(stopped.steps, 4);
  for (const name of ["b", "c"]) await stopped.save(folder.at(name));
  assertEquals(outcome(await train({ resume: stopped })), whole);
  assertEquals(outcome(await train({ resume: stopped, out: folder.at("a") })), whole);
  assertEquals(outcome(await train({ resume: folder.at("b"), model, data })), whole);
  assertEquals(outcome(await train({ ...SETTINGS, resume: true, out: folder.at("c") })), whole);
  for (const name of ["a", "b", "c"]) {
    assertEquals(outcome(await loadRun(folder.at(name), { model })), whole);
    assertEquals(namesIn(folder.at(name)).length, 3);
  }
  assertEquals(liveBytes(), bytes);
});

Deno.test("a run stopped before its first evaluation saves and resumes", async () => {
  using folder = scratch();
  await train({ ...SETTINGS, out: folder.root }, { signal: AbortSignal.abort() });
  assertEquals((await loadRun(folder.root, { model })).before.loss, NaN);
  assertEquals(outcome(await train({ resume: folder.root, model, data })), outcome(await train(SETTINGS)));
});

Deno.test("checkpoints are written while the run trains", async () => {
  using folder = scratch();
  const seen = new Set<number>();
  await train({ ...SETTINGS, out: folder.root, saveEvery: 3 }, {
    onProgress: async ({ history }) =>
      void (history.length >= 3 && seen.add((await loadRun(folder.root, { model })).steps)),
  });
  assertEquals([...seen], [3, 6]);
});

Deno.test("changed data, settings or base are errors on resume, and change nothing", async () => {
  using folder = scratch();
  const saved = outcome(await stoppedAt(3, { ...SETTINGS, out: folder.root }));
  const resume = (changes: object) => train({ ...SETTINGS, resume: folder.root, ...changes });
  await assertRefused(() => resume({ data: points(4, 1) }), "differ from those the run was trained on");
  await assertRefused(() => resume({ data: undefined }), 'pass them again as "data"');
  await assertRefused(() => resume({ dataOptions: { shots: 4 } }), "differ");
  await assertRefused(() => resume({ seed: 1 }), '"seed" set to 1: the run had 0');
  await assertRefused(() => resume({ method: "bora" }), '"method" set to "bora"');
  await assertRefused(() => resume({ options: { rank: "4" } }), '"rank" set to 4: the run had 8');
  await assertRefused(() => resume({ modelOptions: { maxTokens: 9 } }), '"maxTokens"');
  await assertRefused(() => resume({ model: mlp(1) }), "Wrong base model");
  await assertRefused(() => resume({ steps: 2 }), "already taken 3");
  await assertRefused(() => resume({ stesp: 9 }), 'did you mean "steps"');
  assertEquals(outcome(await loadRun(folder.root, { model })), saved);
});

Deno.test("a folder with something in it is refused before training, and only the run is ever replaced", async () => {
  using folder = scratch();
  Deno.writeTextFileSync(folder.at("notes.txt"), "mine");
  let steps = 0;
  const observer = { onProgress: () => void steps++ }, settings = { ...SETTINGS, out: folder.root };
  await assertRefused(() => train(settings, observer), "not empty");
  await assertRefused(() => train({ ...settings, resume: true }, observer), "not empty");
  await assertRefused(() => train({ ...settings, out: folder.at("notes.txt") }, observer), "is a file");
  await assertRefused(
    () => train({ ...settings, out: folder.at("notes.txt", "run") }, observer),
    "Cannot write",
  );
  assertEquals(steps, 0);

  const first = await train({ ...settings, overwrite: true }), other = await train({ ...SETTINGS, seed: 1 });
  await assertRefused(() => other.save(folder.root), "holds a run");
  await assertRefused(() => train({ resume: other, out: folder.root }), "holds a run");
  assertEquals(outcome(await loadRun(folder.root, { model })), outcome(first));
  await other.save(folder.root, { overwrite: true });
  assertEquals(outcome(await loadRun(folder.root, { model })), outcome(other));
  assertEquals(Deno.readTextFileSync(folder.at("notes.txt")), "mine");
  assertEquals(namesIn(folder.root).length, 4);
});

Deno.test(
  "two runs cannot write to one folder at once",
  { ignore: Deno.build.os === "windows" },
  async () => {
    using folder = scratch();
    const settings = { ...SETTINGS, out: folder.root, steps: 0 };
    let refused = false;
    await train(settings, {
      onProgress: async () =>
        void (refused = Boolean(await assertRefused(() => train(settings), "another run is writing"))),
    });
    assert(refused);
  },
);

Deno.test("divergence saves the last whole step, and keeps the runs before it", async () => {
  using folder = scratch();
  const methods = ["lora", { method: "lora+sgd", options: { learningRate: 1e30 } }];
  const error = await assertRejects(
    () => trainAll({ model, data, methods, steps: 8, out: folder.root }),
    TrainingError,
  );
  assertEquals(runsBefore(error).map(({ method }) => method), ["lora", "lora+sgd"]);
  assertEquals(outcome(await loadRun(folder.at("lora+sgd"), { model })), outcome(error.run));
  assertEquals((await loadRun(folder.at("lora"), { model })).steps, 8);
});

Deno.test("a comparison saves a folder for each run, and resumes those begun and those not", async () => {
  using folder = scratch();
  const settings = { model, data, methods: ["lora", "mezo"], seeds: [0, 1], steps: 4 },
    stop = new AbortController();
  await trainAll({ ...settings, out: folder.root }, {
    signal: stop.signal,
    onProgress: (runs) => runs[1].history.length === 2 && stop.abort(),
  });
  assertEquals(namesIn(folder.root), ["lora-seed-0", "lora-seed-1"]);
  await assertRefused(() => trainAll({ ...settings, out: folder.root }), "holds a run");
  await assertRefused(() => loadRun(folder.root), "holds a comparison", "lora-seed-1");
  const resumed = await trainAll({ ...settings, out: folder.root, resume: true });
  assertEquals(resumed.map(outcome), (await trainAll(settings)).map(outcome));
});
