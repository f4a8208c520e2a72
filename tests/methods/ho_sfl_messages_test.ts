/** What HO-SFL does with messages that are wrong, repeated or lost. */
import { assertEquals, assertRejects } from "@std/assert";
import fc from "fast-check";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { decode, encode, type Fault, type Message, Refusal } from "../../lib/methods/ho_sfl/wire.ts";
import { editing, openFederation } from "../../lib/theory/ho_sfl/federation.ts";
import { rounds, trial } from "./ho_sfl_support.ts";

await useBackend("cpu");

/** Bad copies of a message, to be sent before it, each with the fault that it should be reported as. */
function spoil(message: Message): [Message, Fault["kind"]][] {
  if (!("round" in message) || !("attempt" in message)) return [];
  const bad: [object, Fault["kind"]][] = [];
  if (message.round > 0) bad.push([{ round: message.round - 1 }, "late"]);
  if (message.kind === "invite") bad.push([{ seeds: Int32Array.of(1) }, "malformed"]);
  else {
    bad.push([{ values: message.values.with(0, NaN) }, "non-finite"], [
      { values: message.values.slice(1) },
      "malformed",
    ]);
  }
  if (message.kind === "scalars") bad.push([{ values: message.values.with(0, 1e30) }, "non-finite"]);
  if (message.kind === "multiplier") bad.push([{ stamp: message.stamp ^ 1 }, "unexpected"]);
  if (message.kind === "activation") {
    bad.push([
      { values: message.values.map(() => 3e38), labels: message.labels.map((_, i) => i % 2) },
      "non-finite",
    ]);
    bad.push([{ round: message.round + 1 }, "unexpected"]);
    for (const label of [2, -1, 0.5]) bad.push([{ labels: message.labels.with(0, label) }, "malformed"]);
  }
  return bad.map(([change, kind]) => [{ ...message, ...change }, kind]);
}

Deno.test("repeated, late, malformed and non-finite messages change nothing on either side, and each is reported", async () => {
  const settings = trial({ clients: 2 }), clean = await rounds(3, settings), tensors = tf.memory().numTensors;
  const expected: string[] = [];
  const spoilt = await rounds(3, settings, (message) => {
    const bad = spoil(message);
    expected.push(...bad.map(([, kind]) => kind));
    return [...bad.map(([copy]) => copy), message];
  });
  assertEquals(spoilt.faults.map(({ kind }) => kind).sort(), expected.sort());
  const doubled = await rounds(3, settings, (message) => [message, message]);
  // The second copy of a round's last scalars is read in the next round, and that of the run's last never is.
  assertEquals(
    doubled.faults.filter(({ kind }) => kind === "repeated" || kind === "late").length,
    3 * 2 * 5 - 1,
  );
  for (const { client, server, replicas } of [spoilt, doubled]) {
    assertEquals([client, server, replicas], [clean.client, clean.server, clean.replicas]);
  }
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("an invitation to a round that has not begun is reported once, and is not asked about for ever", async () => {
  const { faults, client } = await rounds(
    2,
    trial(),
    (message) => message.kind === "invite" ? [message, { ...message, round: 99 }] : [message],
  );
  assertEquals(faults.filter(({ detail }) => detail === "round 100 has not begun").length, 4);
  assertEquals(client, (await rounds(2)).client);
});

Deno.test("a client that drops out after its activation leaves no trace, and a round that never ends gives up", async () => {
  const without = (lost: (message: Message) => boolean) =>
    rounds(2, trial({ sampled: 4 }), (message, client) => client === 1 && lost(message) ? [] : [message]);
  const early = await without(({ kind }) => kind === "invite"),
    late = await without(({ kind }) => kind === "scalars");
  assertEquals([late.client, late.server], [early.client, early.server]);
  assertEquals(late.faults.map(({ kind, client }) => [kind, client]), [["timeout", 1], ["timeout", 1]]);
  const hopeless = (message: Message): Message[] => message.kind === "activation" ? [] : [message];
  using federation = await openFederation(trial(), {
    route: (link) => {
      const lossy = editing(hopeless)(link);
      let waits = 0;
      return {
        ...lossy,
        receive: async (ms) =>
          await lossy.receive(ms) ??
            (waits++ % 2 ? { client: 0, bytes: encode({ kind: "ready" }) } : undefined),
      };
    },
    onFault() {},
  });
  federation.server.present.add(0);
  await assertRejects(() => federation.server.step(0), TunebookError, "in 10 attempts");
});

Deno.test("any bytes decode to a message that encodes to them, or are refused", () => {
  const words = fc.array(fc.oneof(fc.integer({ min: 0, max: 12 }), fc.integer()), { maxLength: 12 });
  fc.assert(
    fc.property(words, (list) => {
      const bytes = new Uint8Array(Int32Array.from(list).buffer);
      try {
        assertEquals(encode(decode(bytes)), bytes);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
      }
    }),
    { seed: 0, numRuns: 1000 },
  );
});
