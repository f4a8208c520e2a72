import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertThrows,
} from "@std/assert";
import { dot, norm, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { Client } from "../../lib/methods/ho_sfl/client.ts";
import { ledgerOf } from "../../lib/methods/ho_sfl/ledger.ts";
import { batchOf, partition, samplingOrder } from "../../lib/methods/ho_sfl/partition.ts";
import { along, digestOf, reconstruct, Replica } from "../../lib/methods/ho_sfl/replica.ts";
import { decode, encode, type Message } from "../../lib/methods/ho_sfl/wire.ts";
import { range } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { openFederation, type Trial } from "../../lib/theory/ho_sfl/federation.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { trafficOf } from "../../lib/train/traffic.ts";
import { train } from "../../lib/train/train.ts";
import { clientMemory } from "../../notebooks/support/ho_sfl.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import { flat, rounds, trial, valuesIn } from "./ho_sfl_support.ts";

await useBackend("cpu");

const IID = { partition: "iid", concentration: 1 } as const;

Deno.test("a round is Eq. 14 on the server and Eq. 19 on the client, for the mean of the sampled batches", async () => {
  const options = { clients: 4, sampled: 3, directions: 3, learningRate: 0.5, clientRate: 0.2 };
  const settings = trial(options, "ho-sfl+full+sgd"),
    { client, server, start, ledger } = await rounds(1, settings);
  using fresh = await openFederation(settings);
  const { sides } = fresh.server, shares = partition(TINY_MLP.data.train, { ...IID, ...options }, 0);
  const examples = samplingOrder(4, 0, 0).slice(0, 3).flatMap((id) => batchOf(shares[id], 4, 0, id, 0));
  const [below, above] = [
    flat(await new Problem(fresh.model, examples, sides.client).gradient()),
    flat(await new Problem(fresh.model, examples, sides.server).gradient()),
  ];
  valuesIn(sides.server).forEach((value, i) => assertAlmostEquals(server[i], value - 0.5 * above[i], 1e-6));

  // The step lies in the span of the P directions, and is the mean of the clients' own estimates.
  const expected = new Float32Array(start.length);
  for (const seed of ledger.log[0].seeds) {
    const u = flat(await Promise.all(sides.client.map((p) => valuesOf(() => along([seed], [1])(p).dense()))));
    const slope = dot(u, below);
    u.forEach((value, i) => expected[i] -= 0.1 * slope * value / 3);
  }
  const moved = client.map((value, i) => value - start[i]);
  assertLess(Math.sqrt(squaredDistance(moved, expected)), 0.05 * norm(expected)); // a forward difference
  assertEquals(new Set(ledger.log[0].seeds).size, 3);
});

Deno.test("the clients' steps are AdamW's, with its step count and the falling rate", async () => {
  const settings = { ...trial({ decay: "linear" }), steps: 4 },
    { client, start, ledger } = await rounds(4, settings);
  using fresh = await openFederation(settings);
  const theta = Float64Array.from(start), first = theta.map(() => 0), second = theta.map(() => 0);
  for (const [t, entry] of ledger.log.entries()) {
    const direction = reconstruct(entry, 1e-3), rate = 0.01 * (1 - t / 4);
    const g = flat(
      await Promise.all(fresh.server.sides.client.map((p) => valuesOf(() => direction(p).dense()))),
    );
    g.forEach((value, i) => {
      first[i] = 0.9 * first[i] + 0.1 * value;
      second[i] = 0.999 * second[i] + 0.001 * value ** 2;
      theta[i] -= rate * first[i] / (1 - 0.9 ** (t + 1)) /
        (Math.sqrt(second[i] / (1 - 0.999 ** (t + 1))) + 1e-8);
    });
  }
  theta.forEach((value, i) => assertAlmostEquals(client[i], value, 1e-5));
  assertEquals(new Set(ledger.log.flatMap(({ seeds }) => seeds)).size, 4 * 2);
});

Deno.test("an unsampled client is stale until it replays, and a wrong logged scalar harms only those that replay it", async () => {
  const clean = await rounds(6), current = [...clean.replicas].filter(([, { version }]) => version === 6);
  assertEquals(current.length, 2);
  for (const [, { version, values }] of clean.replicas) {
    (version === 6 ? assertEquals : assertNotEquals)(values, clean.client);
  }
  const [[victim], [other]] = current.sort(([a], [b]) =>
    +clean.sent.some((m) => m.kind === "history" && m.client === b) -
    +clean.sent.some((m) => m.kind === "history" && m.client === a)
  );
  const spoilt = await rounds(6, trial(), (message, client) => [
    message.kind === "history" && client === victim
      ? { ...message, scalars: message.scalars.map((v) => -v) }
      : message,
  ]);
  assertNotEquals(spoilt.replicas.get(victim)!.values, spoilt.client);
  assertEquals(spoilt.replicas.get(other)!.values, spoilt.client);
});

Deno.test("a client makes 1 + P forward passes on no tape, and its probes come before λ only with overlap", async () => {
  for (const overlap of [true, false]) {
    using federation = await openFederation(trial());
    const { sides: { split, client: weights } } = federation.server, events: string[] = [];
    const watched = {
      prepare(examples: Dataset["train"]) {
        const { labels, forward } = split.prepare(examples);
        return {
          labels,
          forward: (pass: Pass) => (events.push(tf.engine().isTapeOn() ? "taped" : "pass"), forward(pass)),
        };
      },
    };
    const replica = new Replica(weights, federation.state, federation.method.optimizer, 1e-3);
    const send = (bytes: Uint8Array) => void events.push(decode(bytes).kind),
      options = { directions: 2, overlap, batchSize: 4 };
    using client = new Client({
      id: 0,
      split: watched,
      replica,
      examples: TINY_MLP.data.train,
      seed: 0,
      options,
      send,
    });
    const { sent } = await rounds(1, trial({ clients: 1 })), before = await digestOf(weights);
    const shares = partition(TINY_MLP.data.train, { ...IID, clients: 1 }, 0);
    Object.assign(client.parts, { examples: shares[0] });
    await client.handle(encode(sent.find(({ kind }) => kind === "invite")!));
    events.push("λ");
    await client.handle(encode(sent.find(({ kind }) => kind === "multiplier")!));
    assertEquals(
      events,
      overlap
        ? ["pass", "activation", "pass", "pass", "λ", "scalars"]
        : ["pass", "activation", "λ", "pass", "pass", "scalars"],
    );
    assertEquals(await digestOf(weights), before);
  }
  assertEquals((await rounds(3, trial({ overlap: false }))).client, (await rounds(3)).client);
});

Deno.test("counted bytes are those of the messages: one activation a turn for any P, and 2P numbers a round", async () => {
  for (const P of [1, 7]) {
    const { sent, ledger: { up, down, log } } = await rounds(5, trial({ directions: P })), turns = 5 * 2;
    const histories = sent.filter((message) => message.kind === "history"), z = 4 * 16;
    const replayed = histories.reduce((sum, { rates }) => sum + rates.length, 0);
    assertGreater(replayed, 0);
    // Words of 4 bytes: a message's kind, its numbers, and the length of each list.
    assertEquals(up, {
      activation: 4 * turns * (12 + 4 + z),
      scalars: 4 * turns * (4 + P),
      fetch: 4 * 2 * histories.length,
    });
    assertEquals(down, {
      invite: 4 * turns * (4 + P),
      multiplier: 4 * turns * (5 + z),
      average: 4 * turns * (5 + P),
      history: 4 * (5 * histories.length + replayed * (2 * P + 1)),
    });
    assertEquals(log.map(({ seeds, scalars }) => seeds.length + scalars.length), new Array(5).fill(2 * P));
  }
});

Deno.test("aggregation traffic does not grow with the client's size, as SFL's does", async () => {
  const aggregation = async (method: string, width: number, options = {}) => {
    const settings = { ...trial(options, method), model: "mlp", modelOptions: { hidden: [width] }, steps: 4 };
    return trafficOf(await train(settings)).aggregation;
  };
  assertEquals(await aggregation("ho-sfl+full", 256), await aggregation("ho-sfl+full", 4));
  for (const width of [4, 256]) {
    assertEquals(await aggregation("sfl", width, { localSteps: 2 }), 2 * 2 * 2 * 4 * (2 + 17 * width));
  }
  const lora = await train({ ...TINY_MLP, method: "lora", steps: 0 });
  assertThrows(() => trafficOf(lora), TunebookError, "use a split method");
});

Deno.test("the result does not depend on the order in which clients arrive", async () => {
  const settings = trial({ sampled: 4 }), held: [number, Uint8Array][] = [];
  using federation = await openFederation(settings, {
    route: (link) => ({
      timeoutMilliseconds: Infinity,
      send: (client, bytes) =>
        decode(bytes).kind === "invite" ? held.unshift([client, bytes]) : link.send(client, bytes),
      receive(milliseconds) {
        for (const [client, bytes] of held.splice(0)) link.send(client, bytes);
        return link.receive(milliseconds);
      },
    }),
  });
  for (const round of range(0, 3)) await federation.step(round);
  const { client, server } = await rounds(3, settings);
  assertEquals(valuesIn(federation.server.trainable), flat([client, server]));
});

Deno.test("with the server frozen the loss still falls, and a frozen client sends no scalars", async () => {
  const options = { frozen: "server", directions: 8, batchSize: 16, learningRate: 0.03 };
  const run = await train({ ...trial(options), steps: 60 });
  assertLess(run.after.loss, 0.6 * run.before.loss);
  assertEquals([...run.snapshot.trained.keys()], ["layers.0.weight", "layers.0.bias"]);
  const frozen = await train({ ...trial({ frozen: "client" }), steps: 3 });
  assertEquals([...frozen.snapshot.trained.keys()], ["layers.1.weight", "layers.1.bias"]);
  assertEquals(Object.keys(ledgerOf({ values: frozen.snapshot.stateValues }).up).includes("scalars"), false);
});

Deno.test("SFL averaged at every step is SGD on the joined batches, and ZO-SFL sends two activations", async () => {
  const settings = { ...trial({ localSteps: 1, learningRate: 0.5 }, "sfl+sgd"), steps: 1 },
    run = await train(settings);
  using fresh = await openFederation(trial());
  const shares = partition(TINY_MLP.data.train, { ...IID, clients: 4 }, 0), { parameters } = fresh.model;
  const examples = samplingOrder(4, 0, 0).slice(0, 2).flatMap((id) => batchOf(shares[id], 4, 0, id, 0));
  const gradient = flat(await new Problem(fresh.model, examples, parameters).gradient());
  const after = flat([...run.snapshot.trained.values()].map(({ values }) => values));
  valuesIn(parameters).forEach((value, i) => assertAlmostEquals(after[i], value - 0.5 * gradient[i], 1e-6));

  const probing = await train({
    ...trial({ localSteps: 1, learningRate: 0.03 }, "zo-sfl+full+sgd"),
    steps: 100,
  });
  assertEquals(trafficOf(probing).activations, 2 * 100 * trafficOf(run).activations);
  assertLess(probing.after.loss, 0.8 * probing.before.loss);
});

Deno.test("the two sides give the whole model's loss, for every kind of task", async () => {
  const words = ["red", "green tea", "blue"],
    config = { ...TINY_DECODER.modelOptions.config, num_hidden_layers: 2 };
  const texts = { ...TINY_DECODER, modelOptions: { config } },
    dataOf = (own: object, examples: object[]) =>
      ({ ...TINY_DECODER.data, ...own, train: examples }) as Dataset;
  const classes = { task: "classification", labels: ["a", "b"] },
    labelled = words.map((text, i) => ({ text, label: i % 2 }));
  const choices = dataOf(
    { task: "choice" },
    words.map((text, i) => ({ text, choices: words.slice(0, 2 + i % 2), label: i % 2 })),
  );
  const images = range(0, 3).map((i) => ({ values: range(0, 16).map((j) => Math.sin(i + j)), label: i % 2 }));
  const cases: Partial<Trial>[] = [
    {},
    { method: "ho-sfl+prompt", data: dataOf(classes, labelled) },
    { data: dataOf({ task: "regression" }, labelled) },
    { data: choices, modelOptions: { config, head: "prompt" } },
    { data: choices, modelOptions: { config: { ...config, model_type: "bert" } } },
    {
      data: dataOf({ ...classes, prompt: { template: "{text} {mask}", words: ["no", "yes"] } }, labelled),
      modelOptions: { config, head: "prompt" },
    },
    { data: dataOf({ ...classes, shape: [1, 4, 4] }, images) },
  ];
  for (const own of cases) {
    using federation = await openFederation({
      ...texts,
      method: "ho-sfl",
      options: { clients: 1, batchSize: 3 },
      ...own,
    });
    await federation.step(0); // a new head starts at zero, where any input has the same loss
    const { model, server: { sides: { split } } } = federation,
      { train } = own.data ?? texts.data,
      pass = new Pass();
    const batch = split.prepare(train), whole = model.prepare(train, { lossOnly: true });
    assertEquals(
      await valuesOf(() => split.score(pass, batch.forward(pass), batch.labels).losses),
      await valuesOf(() => model.forward(pass, whole).losses),
    );
  }
});

Deno.test("shares are disjoint, a Dirichlet split skews their classes, and clients are sampled evenly", () => {
  const { train } = TINY_MLP.data;
  const skew = (options: object) => {
    const shares = partition(train, { ...IID, clients: 8, ...options }, 0);
    assertEquals([shares.flat().length, new Set(shares.flat()).size], [256, 256]);
    assert(shares.every(({ length }) => length > 0));
    return shares.reduce(
      (sum, share) => sum + Math.abs(2 * share.filter(({ label }) => label).length - share.length),
      0,
    ) / 256;
  };
  assertLess(skew({}), 0.3);
  assertLess(skew({ partition: "dirichlet", concentration: 1000 }), 0.15);
  assertGreater(skew({ partition: "dirichlet", concentration: 0.01 }), 0.9);
  const firsts = Map.groupBy(range(0, 1000), (round) => samplingOrder(4, 0, round)[0]);
  for (const id of range(0, 4)) assertAlmostEquals(firsts.get(id)!.length, 250, 5 * Math.sqrt(1000 * 3 / 16));
});

Deno.test("weighting by size averages the scalars by the clients' numbers of examples", async () => {
  const { sent, ledger } = await rounds(1, trial({ partition: "dirichlet", weighting: "size" }));
  const parts = sent.filter((message) => message.kind === "scalars").map(({ client, values }) => ({
    scalar: values[0],
    size:
      (sent.find((m) => m.kind === "activation" && m.client === client) as Message<"activation">).examples,
  }));
  assertNotEquals(parts[0].size, parts[1].size);
  const mean = (parts[0].scalar * parts[0].size + parts[1].scalar * parts[1].size) /
    (parts[0].size + parts[1].size);
  assertAlmostEquals(ledger.log[0].scalars[0], mean, 1e-6 * Math.abs(mean));
});

Deno.test("a client's step holds little more than inference does, and far less than SFL's", async () => {
  const config = { hidden_size: 32, intermediate_size: 128, num_hidden_layers: 5, num_attention_heads: 2 };
  const data = { ...TINY_DECODER.data, train: range(0, 8).map((i) => ({ text: `${i} `.repeat(24) })) };
  const [inference, sequential, overlapping, sfl, whole] = await clientMemory({
    model: "random",
    modelOptions: { config },
    data,
    cut: 4,
    batchSize: 8,
  });
  assertLess(sequential.step, 1.5 * inference.step);
  assertLess(overlapping.step, 1.5 * inference.step);
  assertLess(overlapping.step, sfl.step / 3);
  assertLess(sfl.weights + sfl.step, whole.weights + whole.step);
});
