/** The two commands as processes, on a real nats-server. */
import {
  assert,
  assertEquals,
  assertGreater,
  assertLess,
  assertMatch,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { connectTo } from "../../lib/cluster/connection.ts";
import { join, type Joining } from "../../lib/cluster/federation/join.ts";
import { loadLower } from "../../lib/cluster/federation/lower.ts";
import { firstDifference, sketchOf } from "../../lib/cluster/federation/manifest.ts";
import { Assembler, partsOf } from "../../lib/cluster/federation/parts.ts";
import { serve, type Serving } from "../../lib/cluster/federation/serve.ts";
import { toCsv } from "../../lib/data/csv.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, PeakMeter } from "../../lib/gpu/memory.ts";
import { decode, encode, type Message, Refusal } from "../../lib/methods/ho_sfl/wire.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { parametersIn } from "../../lib/models/site.ts";
import { openFederation } from "../../lib/theory/ho_sfl/federation.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { REVIEWS, scratch } from "../saving/support.ts";
import { NatsServer, NO_NATS } from "../support/nats.ts";
import { TINY_DECODER } from "../support/tiny.ts";
import { certificates, NO_OPENSSL } from "./certificates.ts";
import { POINTS, Process, until } from "./support.ts";

await useBackend("cpu");

const PREFIX = "tunebook.federation.main";
const CONFIG = { hidden_size: 16, intermediate_size: 16, num_hidden_layers: 2, num_attention_heads: 2 };

/** A connection of the test's own that sees every whole message of the protocol, and can add some. */
async function tap(
  url: string,
  see: (message: Message, from: { way: string; client: number; subject: string; bytes: number }) => void,
) {
  const connection = await connectTo(url), assembler = new Assembler();
  connection.subscribe(`${PREFIX}.*.*.*`, {
    callback(_, { subject, headers, data }) {
      const [way, client, topic] = subject.split(".").slice(3);
      for (
        const bytes of topic === "hello" ? [] : assembler.add(subject, headers?.get("Tunebook-Part"), data)
      ) {
        try {
          see(decode(bytes as Uint8Array), {
            way,
            client: +client,
            subject,
            bytes: (bytes as Uint8Array).length,
          });
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
        }
      }
    },
  });
  await connection.flush();
  return connection;
}

const rowOf = async (process: Process) => {
  assertEquals(await process.ended, 0, process.log);
  return JSON.parse(process.out)[0];
};

Deno.test("three client processes give the weights of a run in one process, whatever else is sent", {
  ignore: NO_NATS,
}, async () => {
  // An activation is several times this payload, so it goes in parts.
  await using nats = await NatsServer.start({ jetStream: false, config: "max_payload: 2048" });
  using folder = scratch();
  Deno.writeTextFileSync(folder.at("all.csv"), toCsv(REVIEWS));
  const data = ["--server", nats.url, "--data", "all.csv", "--holdout", "6", "--json"];
  const options = { clients: 4, sampled: 3, batchSize: 4, partition: "dirichlet" }, steps = 12;
  const flags = (flag: string, values: object) =>
    Object.entries(values).flatMap(([key, value]) => [flag, `${key}=${value}`]);

  const counted = { up: 0, down: 0 }, added = new Set<string>();
  let earlier: Message | undefined, replays = 0;
  await using spy = await tap(nats.url, (message, { way, client, subject, bytes }) => {
    if (message.kind === "activation") counted.up += bytes;
    if (message.kind === "multiplier") counted.down += bytes;
    if (message.kind === "history") replays += message.rates.length;
    // Each addition follows the true message, so that it can only be refused.
    const add = (name: string, bytes: Uint8Array) =>
      added.has(`${way} ${name}`) || (added.add(`${way} ${name}`), spy.publish(subject, bytes));
    if (message.kind !== "scalars" && message.kind !== "average" || client === 3) return;
    add("malformed", encode(message).subarray(0, 10));
    add("non-finite", encode({ ...message, values: message.values.map(() => NaN) }));
    add("repeated", encode(message));
    if (way === "up" && message.round === 0) earlier = message;
    if (way === "up" && message.round === 2) add("late", encode(earlier!));
  });
  await using server = new Process("serve", [
    ...[...data, "--model", "random", "--steps", `${steps}`, "--timeout", "600", "--out", "run"],
    ...[...flags("--set", options), ...flags("--model-config", CONFIG)],
  ], folder.root);
  await using stack = new AsyncDisposableStack();
  const clients = [0, 1, 2].map((id) =>
    stack.use(new Process("client", [...data, "--shard", "--id", `${id}`], folder.root))
  );

  // A fourth client runs here, so that the run cannot end before this process has had its say.
  const source = { data: folder.at("all.csv"), dataOptions: { holdout: 6 } };
  const leave = stack.adopt(new AbortController(), (controller) => controller.abort());
  const [served, ...rows] = await Promise.all([
    ...[server, ...clients].map(rowOf),
    join({ server: nats.url, id: 3, ...source, shard: true, signal: leave.signal }),
  ]);
  const local = await train({
    method: "ho-sfl",
    model: "random",
    modelOptions: { config: CONFIG },
    options,
    steps,
    ...source,
  });
  const saved = await loadRun(folder.at("run"));
  assertEquals([saved.snapshot.trained, served.after], [local.snapshot.trained, local.after]);
  assertEquals(served.identical, { 0: true, 1: true, 2: true, 3: true });
  assertEquals(rows.map(({ digest }) => digest), new Array(4).fill(served.digest));
  assertEquals(rows.reduce((sum, { examples }) => sum + examples, 0), 30);
  assertGreater(replays, 0);
  assertEquals(clients.filter(({ log }) => log.includes("Warning")), []);

  await spy.flush();
  assertEquals([served.traffic.activations, served.traffic.gradients], [counted.up, counted.down]);
  // The repeated scalars are late if their round has closed by then.
  const { malformed, "non-finite": infinite, repeated = 0, late, ...others } = served.faults;
  assertEquals([malformed, infinite, repeated + late, others], [1, 1, 2, {}]);
  for (const kind of ["malformed", "non-finite", "(repeated|late)"]) {
    for (const log of [server.log, clients.map(({ log }) => log).join("")]) {
      assertMatch(log, new RegExp(`Round \\d+, client \\d, ${kind}: `));
    }
  }
});

Deno.test("a client killed in mid-round costs one timeout, and started again it has the same weights", {
  ignore: NO_NATS,
}, async () => {
  await using nats = await NatsServer.start({ jetStream: false });
  using folder = scratch();
  // Each has a file of its own, and the last has only the class that sorts second.
  const shares = [
    POINTS.data.slice(0, 20),
    POINTS.data.slice(20, 40),
    POINTS.data.slice(40).filter(({ label }) => label === "below"),
  ];
  shares.forEach((rows, id) => Deno.writeTextFileSync(folder.at(`${id}.csv`), toCsv(rows)));
  await using stack = new AsyncDisposableStack();
  const start = (id: number) =>
    stack.use(
      new Process(
        "client",
        ["--server", nats.url, "--id", `${id}`, "--data", `${id}.csv`, "--json"],
        folder.root,
      ),
    );
  const clients = [0, 1, 2].map(start),
    labels = new Set<number>(),
    fetched: number[] = [],
    invited: number[] = [];
  let killed = false, back = false;
  await using _spy = await tap(nats.url, (message, { client }) => {
    if (client !== 2) return;
    if (message.kind === "activation") message.labels.forEach((label) => labels.add(label));
    if (message.kind === "fetch" && killed) fetched.push(message.from);
    if (message.kind === "ready" && fetched.length > 0) back = true;
    if (message.kind === "invite") invited.push(message.round);
    if (message.kind !== "activation" || message.round < 4 || killed) return;
    clients[2].signal("SIGKILL");
    killed = true;
  });

  // The server runs here, so that the test can hold it between rounds while a process starts.
  const timeouts: number[] = [];
  const { run, identical, digest } = await serve({
    ...POINTS,
    method: "ho-sfl+full",
    steps: 12,
    options: { clients: 3, learningRate: 0.03, weightDecay: 0.01, decay: "cosine" },
  }, {
    server: nats.url,
    timeoutSeconds: 4,
    onFault: ({ kind, client, round }) =>
      kind === "timeout" && client === 2 && round >= 4 && timeouts.push(round),
    async onProgress({ history: { length } }) {
      if (length === 9) await until(() => back);
      if (length !== 8) return;
      clients[2] = start(2);
      await until(() => fetched.length > 0);
    },
  });
  const rows = await Promise.all(clients.map(rowOf));
  // The signal races with its scalars. If they win, the next round is the one that waits.
  assert(["4", "5"].includes(String(timeouts)), `timeouts in rounds ${timeouts}`);
  assertEquals([invited.filter((round) => round > timeouts[0] && round < 8), invited.at(-1)], [[], 11]);
  assertEquals([run.steps, fetched[0], identical], [12, 0, { 0: true, 1: true, 2: true }]);
  assertEquals(
    rows.map(({ digest, examples }) => [digest, examples]),
    shares.map(({ length }) => [digest, length]),
  );
  assertEquals([...labels], [1]);
  assertLess(run.after.loss, run.before.loss);
});

/** A server and its clients in this process, but through NATS. */
async function together(
  server: Serving["server"],
  settings: object,
  serving: Partial<Serving> = {},
  joining: Partial<Joining> = {},
) {
  const stop = new AbortController(), { signal } = stop;
  const work = [
    serve({ ...POINTS, method: "ho-sfl+full", steps: 6, options: { clients: 1 }, ...settings }, {
      server,
      signal,
      ...serving,
    }),
    join({ server, signal, id: 0, data: POINTS.data, ...joining }),
  ] as const;
  try {
    return await Promise.all(work);
  } finally {
    stop.abort();
    await Promise.allSettled(work);
  }
}

Deno.test("a client outlasts a restart of NATS, and of a server that resumes from an earlier round", {
  ignore: NO_NATS,
}, async () => {
  await using nats = await NatsServer.start({ jetStream: false });
  using folder = scratch();
  const [whole] = await together(nats.url, {}), stop = new AbortController(), leave = new AbortController();
  const settings = { ...POINTS, method: "ho-sfl+full", steps: 6, options: { clients: 1 } };
  let joins = 0;
  const client = join({
    server: nats.url,
    id: 0,
    data: POINTS.data,
    signal: leave.signal,
    onJoined: () => joins++,
  });
  try {
    const stopped = await serve(settings, {
      server: nats.url,
      signal: stop.signal,
      timeoutSeconds: 1,
      async onProgress({ history: { length } }, live) {
        if (length === 2) await (await live.run()).save(folder.at("run"));
        if (length === 3) await nats.restart();
        if (length === 5) stop.abort();
      },
    });
    assertEquals([stopped.run.steps, stopped.identical], [5, {}]);
    const resumed = await serve({ resume: folder.at("run"), data: POINTS.data }, { server: nats.url });
    assertEquals(resumed.run.snapshot.trained, whole.run.snapshot.trained);
    assertEquals([(await client).digest, joins], [whole.digest, 2]);
  } finally {
    leave.abort();
    await client.catch(() => {});
  }
});

Deno.test("credentials and TLS pass through, and a user can be held to one client's subjects", {
  ignore: NO_NATS || NO_OPENSSL,
}, async () => {
  using files = await certificates();
  const only = `permissions: { publish: "${PREFIX}.up.0.*", subscribe: "${PREFIX}.down.0.*" }`;
  const users =
    `authorization { timeout: 20, users: [{ user: hub, password: one }, { user: zero, password: two, ${only} }] }`;
  await using nats = await NatsServer.start({ jetStream: false, config: `${files.config}\n${users}` });
  const as = (user: string, password: string) => ({ url: nats.url, user, password, tls: files.tls });
  const [{ identical }] = await together(as("hub", "one"), {}, {}, { server: as("zero", "two") });
  assertEquals(identical, { 0: true });
  await assertRejects(
    () => join({ server: as("zero", "two"), id: 1, data: POINTS.data }),
    TunebookError,
    "that permission",
  );
  await assertRejects(
    () => join({ server: as("zero", "six"), id: 0, data: POINTS.data }),
    TunebookError,
    "refused the credentials",
  );
});

Deno.test("a client or a server that does not fit is told why", { ignore: NO_NATS }, async () => {
  await using nats = await NatsServer.start({ jetStream: false });
  const refused = async (text: string, ...rest: [object, Partial<Serving>?, Partial<Joining>?]) =>
    assertStringIncludes(
      (await assertRejects(() => together(nats.url, ...rest), TunebookError)).message,
      text,
    );
  await refused("only ho-sfl runs across processes", { method: "sfl" });
  await refused('"wait-for" to 2', {}, { waitFor: 2 });
  await refused("letters, digits", {}, { name: "a.*" });
  await refused("the run has 1, numbered from 0", {}, {}, { id: 1 });
  await refused("its rows or split are not the server's", {}, {}, { shard: true });
  await refused('"sideways" is not one of', {}, {}, {
    data: POINTS.data.map((row) => ({ ...row, label: "sideways" })),
  });
  const rival = async () => void await serve({ ...POINTS, method: "ho-sfl" }, { server: nats.url });
  await refused('"main" has a server', {}, { onProgress: rival });

  using folder = scratch();
  for (const seed of [0, 1]) {
    await (await train({
      ...TINY_DECODER,
      method: "lora",
      steps: 0,
      seed,
      modelOptions: { config: CONFIG, tokenizer: "minilm" },
    }))
      .saveMerged(folder.at(`model${seed}`));
  }
  const own = { model: folder.at("model0"), modelOptions: {}, data: REVIEWS, method: "ho-sfl" };
  await refused('trains "model0": name your copy', own, {}, { data: REVIEWS });
  await refused("is not the server's", own, {}, { data: REVIEWS, model: folder.at("model1") });
});

Deno.test("a client never loads the server's blocks, and its own are those of the whole model", async () => {
  for (const model_type of ["llama", "bert", "gpt2"]) {
    const config = model_type === "gpt2" ? { model_type, n_layer: 4 } : { model_type, num_hidden_layers: 4 };
    const data = { ...TINY_DECODER.data, ...model_type === "bert" && { task: "regression" as const } };
    const options = { cut: 1 }, before = liveBytes();
    using meter = new PeakMeter();
    using lower = await loadLower("random", data, { config, seed: 0 }, resolveMethod("ho-sfl", options));
    const own = 4 * countValues(parametersIn(lower.split.clientSites));
    assertEquals(liveBytes() - before, own);
    assertLess(meter.peakBytes, 1.2 * own);
    using whole = await openFederation({
      method: "ho-sfl",
      model: "random",
      modelOptions: { config },
      data,
      options,
    });
    assertGreater(4 * countValues(whole.model.parameters), 2 * own);
    assertEquals(
      firstDifference(await sketchOf(lower.split), await sketchOf(whole.server.sides.split)),
      undefined,
    );
  }
});

Deno.test("clients' weights can be compared where some are whole numbers", async () => {
  const sketch = async (seed: number) => {
    using lower = await loadLower(
      "random",
      TINY_DECODER.data,
      { seed },
      resolveMethod("ho-sfl+qlora", { cut: 1 }),
    );
    return await sketchOf(lower.split);
  };
  assertEquals(firstDifference(await sketch(0), await sketch(0)), undefined);
  assertEquals(firstDifference(await sketch(0), await sketch(1)), "embed_tokens.weight");
});

Deno.test("a long message survives a repeated part, and a lost part loses only that message", () => {
  const bytes = Uint8Array.from({ length: 10 }, (_, i) => i), assembler = new Assembler();
  const feed = (...order: number[]) => {
    const parts = partsOf(bytes, 4);
    return order.flatMap((i) => assembler.add("a", parts[i].label, parts[i].data))
      .map((result) => result instanceof Refusal ? result.kind : [...result]);
  };
  assertEquals(feed(0, 1, 1, 2), ["repeated", [...bytes]]);
  assertEquals(feed(0, 2), ["malformed"]);
  assertEquals(feed(1, 0), ["malformed"]);
  assertEquals(feed(0, 1, 2), ["malformed", [...bytes]]);
  assertEquals((assembler.add("a", "x 3 3", bytes)[0] as Refusal).kind, "malformed");
});
