import { assert, assertAlmostEquals, assertEquals } from "@std/assert";
import fc from "fast-check";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { Run } from "../../lib/train/run.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { writeTensors } from "../../lib/train/saving/tensors.ts";
import type { HostTensor, Snapshot } from "../../lib/train/snapshot.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, mlp, outcome, points, scratch } from "./support.ts";

await useBackend("cpu");

const model = mlp(),
  run = await train({ model, data: points(), method: "lora", steps: 3, options: { rank: 2 } });
const NAME = "layers.0.lora_A.weight", SEEDED = { seed: 5 };

async function saved(what = run) {
  const folder = scratch();
  await what.save(folder.root);
  const text = Deno.readTextFileSync(folder.at("run.json"));
  return {
    ...folder,
    text,
    trained: folder.at(JSON.parse(text).trained.file),
    load: () => loadRun(folder.root, { model }),
  };
}

const withSnapshot = (changes: Partial<Snapshot>) =>
  new Run(run.config, { ...run.snapshot, ...changes }, { ...run, summary: run.toJSON() });

/** A damaged run must be refused in one line, or be the run that was saved and still work. */
async function assertSafe(load: () => Promise<Run>) {
  try {
    const loaded = await load();
    assertEquals(loaded.snapshot.trained, run.snapshot.trained);
    assertEquals(loaded.snapshot.state, run.snapshot.state);
    await loaded.predict([{ values: [1, 2, 3, 4] }]);
  } catch (error) {
    if (!(error instanceof TunebookError) || error.message.includes("\n")) throw error;
  }
}

Deno.test("the run saved by the first release still opens and predicts the same", async () => {
  const first = await loadRun(`${import.meta.dirname}/fixtures/version-1`);
  const expected = JSON.parse(Deno.readTextFileSync(new URL("fixtures/version-1.json", import.meta.url)));
  const found = await first.predict(expected.map(({ text }: { text: string }) => text));
  found.forEach(({ prediction, confidence }, i) => {
    assertEquals(prediction, expected[i].prediction);
    assertAlmostEquals(confidence!, expected[i].confidence, 1e-4);
  });
});

Deno.test("a missing, extra, transposed or corrupt tensor is named", async () => {
  using folder = await saved();
  const tensor = run.snapshot.trained.get(NAME)!,
    others = [...run.snapshot.trained].filter(([name]) => name !== NAME);
  const faults: [[string, HostTensor][], string][] = [
    [others, `"${NAME}" is missing`],
    [[...run.snapshot.trained, ["stray", tensor]], 'extra tensor "stray"'],
    [[...others, [NAME, { ...tensor, shape: [4, 2] }]], `"${NAME}" is [4,2], expected [2,4]`],
    [[...others, [NAME, { ...tensor, values: tensor.values.toReversed() }]], `"${NAME}" have changed`],
  ];
  for (const [i, [tensors, message]] of faults.entries()) {
    await writeTensors(folder.trained, tensors);
    await assertRefused(folder.load, message);
    if (i === 3) break;
    // The same fault in a folder that agrees with itself is found against the model.
    using consistent = await saved(withSnapshot({ trained: new Map(tensors) }));
    await assertRefused(async () => await (await consistent.load()).open(), message);
  }
  Deno.removeSync(folder.trained);
  await assertRefused(folder.load, folder.trained, "missing");
});

Deno.test("a newer format, another program's file and an empty folder are refused", async () => {
  using folder = await saved();
  Deno.writeTextFileSync(folder.at("run.json"), '{ "format": "tunebook-run", "version": 3 }');
  await assertRefused(folder.load, "format version 3", "update Tunebook");
  Deno.writeTextFileSync(folder.at("run.json"), '{ "version": 1 }');
  await assertRefused(folder.load, "not a Tunebook run");
  Deno.writeTextFileSync(folder.at("run.json"), folder.text.replace('"trained-', '"../trained-'));
  await assertRefused(folder.load, '"trained.file"');
  Deno.removeSync(folder.at("run.json"));
  await assertRefused(folder.load, "no saved run");
});

Deno.test("any state of any method comes back exactly", async () => {
  const tensor = fc.oneof(fc.float32Array({ maxLength: 5 }), fc.int32Array({ maxLength: 5 }))
    .map((values) => ({ shape: [values.length], values }));
  const state = fc.uniqueArray(fc.tuple(fc.string({ unit: "grapheme" }), tensor), {
    selector: ([name]) => name,
  });
  const value = fc.oneof(
    fc.json().map((text) => JSON.parse(text)),
    fc.array(fc.double()),
    fc.constant([NaN, -0, -Infinity]),
  );
  await fc.assert(
    fc.asyncProperty(state, value, async (tensors, value) => {
      const changed = withSnapshot({ state: new Map(tensors), stateValues: { value } });
      using folder = await saved(changed);
      assertEquals(outcome(await folder.load()), outcome(changed));
    }),
    { ...SEEDED, numRuns: 25 },
  );
});

Deno.test("no change of a byte, nor cut, of a saved file gives other weights or a crash", async () => {
  using folder = await saved();
  const files = fc.constantFrom(folder.trained, folder.at("run.json"));
  await fc.assert(
    fc.asyncProperty(files, fc.noBias(fc.nat()), fc.nat(255), async (path, place, flip) => {
      const bytes = Deno.readFileSync(path), at = place % bytes.length;
      Deno.writeFileSync(path, flip === 0 ? bytes.slice(0, at) : bytes.with(at, bytes[at] ^ flip));
      await assertSafe(folder.load);
      Deno.writeFileSync(path, bytes);
    }),
    { ...SEEDED, numRuns: 150 },
  );
});

Deno.test("no field of run.json, removed or replaced, gives other weights or a crash", async () => {
  using folder = await saved();
  const paths = (value: unknown): string[][] =>
    value && typeof value === "object"
      ? Object.entries(value).flatMap((
        [key, member],
      ) => [[key], ...paths(member).map((rest) => [key, ...rest])])
      : [];
  const all = paths(JSON.parse(folder.text));
  assert(all.length > 100);
  const other = fc.constantFrom<unknown>(undefined, null, -1, 0.5, "", "8", [], {}, [null], true);
  await fc.assert(
    fc.asyncProperty(fc.noBias(fc.constantFrom(...all)), other, async (path, value) => {
      const json = JSON.parse(folder.text);
      path.slice(0, -1).reduce((part, key) => part[key], json)[path.at(-1)!] = value;
      Deno.writeTextFileSync(folder.at("run.json"), JSON.stringify(json));
      await assertSafe(folder.load);
    }),
    { ...SEEDED, numRuns: 400 },
  );
});
