import { assertEquals, assertNotEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { downloadView } from "../../lib/cells/downloads.ts";
import { tune } from "../../lib/cells/tune.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { loadModel } from "../../lib/models/load.ts";
import { loadPeft } from "../../lib/train/exchange/peft_import.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { tinyBase } from "../exchange/support.ts";
import { REVIEWS, scratch } from "../saving/support.ts";
import { commitOf, type HubFiles, StandInHub, withHub } from "../support/hub.ts";

const device = await useBackend("cpu"), SETTINGS = { data: REVIEWS, method: "lora", steps: 2 };

function filesOf(name: string): HubFiles {
  using folder = scratch();
  const base = tinyBase(name, folder.at(name));
  return Object.fromEntries(
    [...Deno.readDirSync(base)].map(({ name }) => [name, Deno.readFileSync(`${base}/${name}`)]),
  );
}

Deno.test("A run keeps to the commit that it was trained on when the branch moves", async () => {
  const files = filesOf("bert"),
    commit = commitOf(files),
    revisions: Record<string, HubFiles> = { main: files };
  await using hub = new StandInHub({ "org/bert": { revisions, alias: "bert-base-uncased" } });
  using folder = scratch();
  const { at } = folder, settings = { ...SETTINGS, model: "bert-base-uncased" };
  const run = await withHub(hub, at("cache"), () => train({ ...settings, out: at("run") }));
  Object.assign(revisions, { old: files, main: filesOf("bert-classifier") });
  await withHub(hub, at("another cache"), async () => {
    assertNotEquals((await train(settings)).after.loss, run.after.loss);
    const loaded = await loadRun(at("run"));
    assertEquals(await loaded.predict(["the film"]), await run.predict(["the film"]));
    const resumed = await train({ ...settings, resume: at("run"), steps: 3 });
    assertEquals([resumed.model, resumed.before], ["bert-base-uncased", run.before]);

    await run.savePeft(at("adapter"));
    const { base_model_name_or_path: base, revision } = JSON.parse(
      Deno.readTextFileSync(at("adapter/adapter_config.json")),
    );
    assertEquals([base, revision], ["bert-base-uncased", commit]);
    assertEquals((await loadPeft(at("adapter"), { data: REVIEWS })).before.loss, run.after.loss);
  });
});

Deno.test("A model that could not be loaded is refused before any weight is fetched", async () => {
  const files = filesOf("llama"),
    config = JSON.parse(new TextDecoder().decode(files["config.json"] as Uint8Array));
  const withConfig = (changes: object) => ({ "config.json": JSON.stringify({ ...config, ...changes }) });
  const faults: [HubFiles, string][] = [
    [withConfig({ model_type: "t5" }), "encoder-decoder"],
    [withConfig({ rope_scaling: { type: "yarn" } }), '"rope_scaling.type"'],
    [{ "tokenizer.json": '{"model": {"type": "WordLevel", "vocab": {}}}' }, "WordLevel"],
    [{}, "the weights of"],
  ];
  const revisions = Object.fromEntries(faults.map(([changes], i) => [`v${i}`, { ...files, ...changes }]));
  await using hub = new StandInHub({ "org/a": { revisions } });
  using folder = scratch();
  const { freeBytes } = device;
  try {
    Object.assign(device, { freeBytes: () => 1000 });
    await withHub(hub, folder.at("cache"), async () => {
      for (const [i, [, message]] of faults.entries()) {
        const model = `org/a@v${i}`;
        await assertRejects(() => loadModel(model), TunebookError, message);
        await assertRejects(
          () => train({ ...SETTINGS, model, out: folder.at(`run${i}`) }),
          TunebookError,
          message,
        );
      }
    });
  } finally {
    Object.assign(device, { freeBytes });
  }
  assertEquals(hub.requests.filter(({ path }) => path.endsWith(".safetensors")), []);
});

Deno.test("Stopping tune ends its download, and the next try goes on", async () => {
  await using hub = new StandInHub({ "org/a": { revisions: { main: filesOf("bert") } } });
  using folder = scratch();
  await withHub(hub, folder.at("cache"), async () => {
    const stop = new AbortController(), settings = { ...SETTINGS, model: "org/a", quiet: true };
    hub.fault = "stall";
    const watch = setInterval(() => hub.requests.some(({ origin }) => origin === "cdn") && stop.abort(), 10);
    await assertRejects(
      () => tune({ ...settings, signal: stop.signal }),
      TunebookError,
      "download was stopped",
    ).finally(() => clearInterval(watch));
    hub.fault = undefined;
    assertEquals((await tune(settings)).steps, 2);
  });
  const frame = downloadView({ file: "<b>.safetensors", loaded: 2 ** 27, total: 2 ** 28, retrySeconds: 4 });
  assertStringIncludes(Deno.inspect(frame), "████████░░░░░░░░ 128 MiB of 256 MiB · trying again in 4 s");
  assertStringIncludes(frame.svg, "&lt;b&gt;.safetensors");
});
