import { assert, assertEquals, assertRejects } from "@std/assert";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { homeFolder } from "../../lib/base/paths.ts";
import { hubSettings } from "../../lib/models/files/hub_settings.ts";
import { type DownloadProgress, type HubOptions, openCheckpoint } from "../../lib/models/files/open.ts";
import { commitOf, EXPIRED_TOKEN, HUB_TOKEN, type HubRepo, StandInHub } from "../support/hub.ts";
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

const HALF = model(1)["model.safetensors"].length >> 1;

function setUp(more: Record<string, HubRepo> = {}) {
  const hub = new StandInHub({
    "org/tiny": { revisions: { main: model(1), "refs/pr/2": model(2) } },
    ...more,
  });
  const cache = scratch();
  const base = { endpoint: hub.endpoint, cache: cache.path, token: "", offline: false, retrySeconds: 0.001 };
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
      await world.refuses("org/tiny", "try again", fault === "stall" ? { timeoutSeconds: 0.2 } : {});
    }
    const kept = readdirSync(world.cache, { recursive: true }).map(String);
    assertEquals(kept.filter((name) => /safetensors|refs|[0-9a-f]{64}$/.test(name)), []);
    assertEquals(kept.some((name) => name.endsWith(".incomplete")), fault !== "corrupt");
    await world.refuses(`org/tiny@${commitOf(model(1))}`, "is not in the cache", { offline: true });
    world.hub.fault = undefined;
    assertEquals(await world.value("org/tiny"), 1);
    assertEquals(world.hub.requests.at(-1)!.range, fault === "corrupt" ? null : `bytes=${HALF}-`);
  });
}

Deno.test("A dropped connection is taken up where it broke, also from a server that ignores Range", async () => {
  for (const wholeFilesOnly of [false, true]) {
    await using world = setUp();
    Object.assign(world.hub, { fault: "drop", wholeFilesOnly });
    assertEquals(await world.value("org/tiny"), 1);
    assertEquals(world.hub.requests.filter(({ origin }) => origin === "cdn").map(({ range }) => range), [
      null,
      `bytes=${HALF}-`,
    ]);
  }
});

Deno.test("A busy hub is asked five more times, after the wait that it names or else a doubling one", async () => {
  await using world = setUp();
  const waits: number[] = [], busy = (status: number, headers = {}) => ({ status, headers });
  const onProgress = ({ retrySeconds }: DownloadProgress) =>
    retrySeconds === undefined || waits.push(retrySeconds);
  world.hub.interruptions.push(...[429, 408, 500, 502, 503, 504].map((status) => busy(status)));
  await world.refuses("org/tiny", "status 504", { onProgress });
  assertEquals(waits.splice(0), [0.001, 0.002, 0.004, 0.008, 0.008]);
  world.hub.interruptions.push(busy(429, { RateLimit: '"api";r=0;t=3600' }));
  await world.refuses("org/tiny", "try again in 3600 s", { onProgress });

  const stop = new AbortController();
  world.hub.interruptions.push(busy(429, { "Retry-After": "500" }));
  await assertRejects(
    () => world.open("org/tiny", { signal: stop.signal, onProgress: () => stop.abort() }),
    DOMException,
  );

  world.hub.interruptions.push(
    busy(429, { "Retry-After": "1" }),
    busy(503, { "Retry-After": new Date(0).toUTCString() }),
  );
  const start = performance.now();
  assertEquals(await world.value("org/tiny", { onProgress }), 1);
  assertEquals([waits, performance.now() - start > 990], [[1, 0], true]);
});

Deno.test("A cached model opens at once with a bad token or a busy hub, and another says what is wrong", async () => {
  await using world = setUp();
  await world.refuses("org/tiny", "The hub refused your token", { token: EXPIRED_TOKEN });
  await world.open("org/tiny");
  assertEquals(await world.value("org/tiny", { token: EXPIRED_TOKEN }), 1);
  world.hub.interruptions.push({ status: 429, headers: { "Retry-After": "500" } });
  assertEquals(await world.value("org/tiny"), 1);
});

Deno.test("A name without an owner is followed where the hub redirects it, and cached as typed", async () => {
  await using world = setUp({ "org/gpt2": { revisions: { main: model(9), v1: model(3) }, alias: "gpt2" } });
  assertEquals([await world.value("gpt2"), await world.value("gpt2@v1")], [9, 3]);
  assertEquals(await world.value("gpt2", { offline: true }), 9);
  assert(Deno.statSync(join(world.cache, "models--gpt2")).isDirectory);
  for (
    const name of [
      "roberta-base",
      "bert-base-uncased",
      "distilbert-base-uncased",
      "xlm-roberta-base",
      "distilgpt2",
    ]
  ) {
    await world.refuses(name, "is not in the cache", { offline: true });
  }
});

Deno.test("The files that say how to use a model come with it", async () => {
  const more = {
    "generation_config.json": '{"top_k": 3}',
    "1_Pooling/config.json": '{"pooling_mode": "cls"}',
    "onnx/model.onnx": "No",
  };
  await using world = setUp({ "org/more": { revisions: { main: { ...model(1), ...more } } } });
  const { companions } = await world.open("org/more");
  assertEquals([companions!.generation, companions!.pooling], [{ top_k: 3 }, { pooling_mode: "cls" }]);
});

Deno.test("Two downloads of one model at once both succeed", async () => {
  await using world = setUp();
  assertEquals(await Promise.all([world.value("org/tiny"), world.value("org/tiny")]), [1, 1]);
});

Deno.test("Shards, pickles and single GGUF files are fetched", async () => {
  const { "model.safetensors": _, ...pickled } = model(1);
  const shards = {
    "model.safetensors.index.json": '{"weight_map": {"v": "a.safetensors", "w": "b.safetensors"}}',
    "a.safetensors": vectorFile("v", [6]),
    "b.safetensors": vectorFile("w", [7]),
  };
  await using world = setUp({
    "org/pickled": {
      revisions: {
        main: { ...pickled, "pytorch_model.bin": Deno.readFileSync(join(FIXTURES, "torch", "zipped.bin")) },
      },
    },
    "org/sharded": { revisions: { main: { ...pickled, ...shards } } },
    "org/gguf": { revisions: { main: { "q4.gguf": "Not wanted", "q8.gguf": GGUF } } },
  });
  await world.refuses("org/gguf", 'as in "org/gguf/q4.gguf"');
  await world.refuses("org/gguf/q88.gguf", 'did you mean "q8.gguf"');
  assertEquals(world.downloads(), []);
  assertEquals((await world.open("org/gguf/q8.gguf")).config.model_type, "qwen2");
  assertEquals(await world.value("org/sharded"), 7);
  for (const offline of [false, true]) {
    assertEquals((await world.open("org/pickled", { offline })).shapes.get("table"), [4, 6]);
  }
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
    await assertRejects(() => openCheckpoint("org/private@v2"), TunebookError, "your token is valid");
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
