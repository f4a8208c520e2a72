import { assert, assertEquals, assertRejects } from "@std/assert";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { homeFolder } from "../../lib/base/paths.ts";
import { hubSettings } from "../../lib/models/files/hub_settings.ts";
import { type DownloadProgress, type HubOptions, openCheckpoint } from "../../lib/models/files/open.ts";
import { commitOf, HUB_TOKEN, type HubRepo, StandInHub } from "../support/hub.ts";
import { skipWhen } from "../support/needs.ts";
import { FIXTURES, python, pythonMissing, scratch, vectorFile } from "./fixtures.ts";

const GGUF = Deno.readFileSync(join(FIXTURES, "gguf", "qwen2.gguf"));
const model = (value: number) => ({
  "README.md": "Not needed",
  "config.json": '{"model_type": "bert"}',
  "vocab.txt": "[UNK]\n[CLS]\n[SEP]\nhello\n",
  "pytorch_model.bin": "Not needed either",
  "model.safetensors": vectorFile("w", new Array(100).fill(value)),
});

function setUp(more: Record<string, HubRepo> = {}) {
  const hub = new StandInHub({
    "org/tiny": { revisions: { main: model(1), "refs/pr/2": model(2) } },
    ...more,
  });
  const cache = scratch();
  const base = { endpoint: hub.endpoint, cache: cache.path, token: "", offline: false };
  const open = (reference: string, options?: HubOptions) =>
    openCheckpoint(reference, { ...base, ...options });
  return {
    hub,
    cache: cache.path,
    open,
    value: async (reference: string, options?: HubOptions) =>
      (await (await open(reference, options)).read("w"))[0],
    refuses: (reference: string, text: string, options?: HubOptions) =>
      assertRejects(() => open(reference, options), TunebookError, text),
    downloads: () =>
      hub.requests.filter(({ path }) => path.includes("/resolve/")).map(({ path }) => path.split("/")[5]),
    async [Symbol.asyncDispose]() {
      await hub[Symbol.asyncDispose]();
      cache[Symbol.dispose]();
    },
  };
}

Deno.test("A hub model is downloaded once, with progress, and only the files it needs", async () => {
  await using world = setUp();
  const seen: DownloadProgress[] = [];
  const checkpoint = await world.open("org/tiny", { onProgress: (progress) => seen.push(progress) });
  assertEquals((await checkpoint.tokenizer()).encode("Hello").ids, [1, 3, 2]);
  const total = model(1)["model.safetensors"].length;
  assertEquals(seen.at(-1), { file: "model.safetensors", loaded: total, total });
  assertEquals(await world.value("org/tiny"), 1);
  assertEquals(world.downloads(), ["config.json", "vocab.txt", "model.safetensors"]);
});

Deno.test("Revisions are kept apart, and a moved branch fetches only what changed", async () => {
  await using world = setUp();
  assertEquals(await world.value("org/tiny"), 1);
  assertEquals(await world.value("org/tiny", { revision: "refs/pr/2" }), 2);
  assertEquals(await world.value(`org/tiny@${commitOf(model(2))}`, { offline: true }), 2);
  world.hub.repos["org/tiny"].revisions.main = model(3);
  assertEquals(await world.value("org/tiny", { offline: true }), 1);
  assertEquals(await world.value("org/tiny"), 3);
  assertEquals(await world.value("org/tiny", { offline: true }), 3);
  assertEquals(world.downloads().slice(3), ["model.safetensors", "model.safetensors"]);
  await world.refuses("org/tiny@v9", 'has no revision "v9"');
  await world.refuses("org/tiny@../x", "is not a revision");
});

Deno.test("A warm cache serves offline, in an outage and with no network; a cold one says why not", async () => {
  await using world = setUp();
  await world.refuses("org/tiny", "offline mode is on", { offline: true });
  assertEquals(world.hub.requests, []);
  await world.open("org/tiny");
  world.hub.fault = "outage";
  assertEquals(await world.value("org/tiny"), 1);
  await world.refuses("org/tiny@refs/pr/2", "status 503");
  await world.hub[Symbol.asyncDispose]();
  assertEquals(await world.value("org/tiny"), 1);
  await world.refuses("org/other", "Cannot reach the hub");
});

Deno.test("Gated, private and missing models name the fix, and the token goes to the hub alone", async () => {
  await using world = setUp({
    "org/gated": { revisions: { main: model(4) }, access: "gated" },
    "org/gated-gguf": { revisions: { main: { "a.gguf": GGUF } }, access: "gated" },
    "org/private": { revisions: { main: model(5) }, access: "private" },
  });
  await world.refuses("org/gated", "is gated: ask for access");
  await world.refuses("org/gated-gguf", "is gated: ask for access");
  await world.refuses("org/gated", "check that your token", { token: "hf_other" });
  await world.refuses("org/private", "set HF_TOKEN if it is private");
  await world.refuses("org/absent", "neither a folder nor a model on the hub", { token: HUB_TOKEN });
  assertEquals(await world.value("org/gated", { token: HUB_TOKEN }), 4);
  assertEquals(await world.value("org/private", { token: HUB_TOKEN }), 5);
  const atCdn = world.hub.requests.filter(({ origin }) => origin === "cdn");
  assertEquals(atCdn.map(({ authorization }) => authorization), [null, null]);
});

for (const fault of ["cut", "stall", "corrupt", "abort"] as const) {
  Deno.test(`A download that ends badly (${fault}) leaves nothing wrong in the cache`, async () => {
    await using world = setUp();
    if (fault === "abort") {
      world.hub.fault = "stall";
      const stop = new AbortController();
      const onProgress = ({ file, loaded }: DownloadProgress) =>
        file === "model.safetensors" && loaded && stop.abort();
      await assertRejects(
        () => world.open("org/tiny", { onProgress, signal: stop.signal }),
        DOMException,
        "abort",
      );
    } else {
      world.hub.fault = fault;
      await world.refuses("org/tiny", "try again", fault === "stall" ? { timeoutSeconds: 0.5 } : {});
    }
    const kept = readdirSync(world.cache, { recursive: true }).map(String);
    assertEquals(kept.filter((name) => /safetensors|incomplete|refs|[0-9a-f]{64}/.test(name)), []);
    await world.refuses(`org/tiny@${commitOf(model(1))}`, "is not in the cache", { offline: true });
    world.hub.fault = undefined;
    assertEquals(await world.value("org/tiny"), 1);
  });
}

Deno.test("Two downloads of one model at once both succeed", async () => {
  await using world = setUp();
  assertEquals(await Promise.all([world.value("org/tiny"), world.value("org/tiny")]), [1, 1]);
});

Deno.test("Shards and single GGUF files are fetched, and pickles are refused before any download", async () => {
  const { "model.safetensors": _, ...pickled } = model(1);
  const shards = {
    "model.safetensors.index.json": '{"weight_map": {"v": "a.safetensors", "w": "b.safetensors"}}',
    "a.safetensors": vectorFile("v", [6]),
    "b.safetensors": vectorFile("w", [7]),
  };
  await using world = setUp({
    "org/pickled": { revisions: { main: pickled } },
    "org/sharded": { revisions: { main: { ...pickled, ...shards } } },
    "org/gguf": { revisions: { main: { "q4.gguf": "Not wanted", "q8.gguf": GGUF } } },
  });
  await world.refuses("org/pickled", "only pickle weights");
  await world.refuses("org/gguf", 'as in "org/gguf/q4.gguf"');
  await world.refuses("org/gguf/q88.gguf", 'did you mean "q8.gguf"');
  assertEquals(world.downloads(), []);
  assertEquals((await world.open("org/gguf/q8.gguf")).config.model_type, "qwen2");
  assertEquals(await world.value("org/sharded"), 7);
  assertEquals(await world.value("org/sharded", { offline: true }), 7);
});

Deno.test("smollm2 names a hub model, and a mistyped name or path asks the hub nothing", async () => {
  await using world = setUp({ "HuggingFaceTB/SmolLM2-135M": { revisions: { main: model(8) } } });
  await world.refuses("smolm2", 'did you mean "smollm2"?');
  await world.refuses("MiniLm", 'did you mean "minilm"?');
  await world.refuses("./absent/folder", "There is no file or folder");
  await world.refuses("models/absent.gguf", "There is no file or folder");
  assertEquals(world.hub.requests, []);
  assertEquals(await world.value("smollm2"), 8);
});

Deno.test("A cache that cannot be written is named", async () => {
  await using world = setUp();
  using folder = scratch();
  await world.refuses("org/tiny", "Cannot write to the cache", { cache: folder.put("a-file", "") });
});

Deno.test("The environment supplies the endpoint, token, cache and offline mode", async () => {
  await using world = setUp({ "org/private": { revisions: { main: model(5) }, access: "private" } });
  using home = scratch({ token: `${HUB_TOKEN}\r\n` });
  const blank = ("HF_TOKEN HUGGING_FACE_HUB_TOKEN HF_TOKEN_PATH HF_HUB_DISABLE_IMPLICIT_TOKEN HF_HUB_CACHE " +
    "HUGGINGFACE_HUB_CACHE HF_HUB_OFFLINE TRANSFORMERS_OFFLINE TUNEBOOK_CACHE").split(" ");
  const variables = [
    ...blank.map((name) => [name, ""]),
    ...Object.entries({ HF_ENDPOINT: `${world.hub.endpoint}/`, HF_HOME: home.path }),
  ];
  const before = variables.map(([name]) => [name, Deno.env.get(name)] as const);
  try {
    for (const [name, value] of variables) Deno.env.set(name, value);
    assertEquals((await hubSettings({})).endpoint, world.hub.endpoint);
    await openCheckpoint("org/private");
    assert(Deno.statSync(join(home.path, "hub", "models--org--private", "refs", "main")).isFile);
    Deno.env.set("HF_TOKEN", "hf_other");
    await assertRejects(() => openCheckpoint("org/private"), TunebookError, "your token is valid");
    Deno.env.set("HF_HUB_OFFLINE", "1");
    assertEquals((await (await openCheckpoint("org/private")).read("w"))[0], 5);

    Deno.env.set("HF_HUB_OFFLINE", "");
    Deno.env.set("TRANSFORMERS_OFFLINE", "yes");
    Deno.env.set("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1");
    Deno.env.set("HUGGINGFACE_HUB_CACHE", "~/models");
    const { offline, token, cache } = await hubSettings({});
    assertEquals([offline, token, cache], [true, undefined, join(homeFolder(), "models")]);
    assertEquals((await hubSettings({ token: "hf_given" })).token, "hf_given");
  } finally {
    for (const [name, value] of before) {
      value === undefined ? Deno.env.delete(name) : Deno.env.set(name, value);
    }
  }
});

Deno.test(
  "huggingface_hub finds our downloads in its cache",
  { ignore: skipWhen(pythonMissing) },
  async () => {
    await using world = setUp();
    await world.open("org/tiny");
    const found = await python(
      `import json, sys, huggingface_hub as hub
path = hub.hf_hub_download("org/tiny", "config.json", cache_dir=sys.argv[1], local_files_only=True)
print(json.dumps([json.load(open(path)), len(hub.scan_cache_dir(sys.argv[1]).warnings)]))`,
      world.cache,
    );
    assertEquals(found, [{ model_type: "bert" }, 0]);
  },
);
