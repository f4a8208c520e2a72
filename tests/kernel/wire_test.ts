import { assert, assertEquals, assertThrows } from "@std/assert";
import fc from "fast-check";
import { Buffer } from "node:buffer";
import { TunebookError } from "../../lib/base/errors.ts";
import { privateConnection, readConnection } from "../../lib/kernel/wire/connection.ts";
import { encodeFrames, FrameReader, handshake, identityIn, WireError } from "../../lib/kernel/wire/frames.ts";
import { newMessage, Signer } from "../../lib/kernel/wire/message.ts";

const LIMITS = { bytes: 4096, frames: 8 };
const SEEDED = { seed: 1, numRuns: 200 };

// Lengths on both sides of 255, where a frame's length goes from one byte to eight.
const frame = fc.constantFrom(0, 1, 7, 254, 255, 256, 257, 500)
  .chain((length) => fc.uint8Array({ minLength: length, maxLength: length })).map((bytes) =>
    Buffer.from(bytes)
  );
const messages = fc.array(fc.array(frame, { minLength: 1, maxLength: 8 }), { maxLength: 4 });

function opened() {
  const reader = new FrameReader(LIMITS);
  reader.push(handshake("DEALER"));
  return reader;
}

Deno.test("the frame reader gives back what was sent, however the bytes are cut", () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 700 }), { minLength: 1 });
  fc.assert(
    fc.property(messages, cuts, (sent, sizes) => {
      const bytes = Buffer.concat([handshake("DEALER"), ...sent.map(encodeFrames)]);
      const reader = new FrameReader(LIMITS);
      const packets = [];
      for (let at = 0, cut = 0; at < bytes.length; cut++) {
        const chunk = Uint8Array.from(bytes.subarray(at, at += sizes[cut % sizes.length]));
        packets.push(...reader.push(chunk));
        chunk.fill(0); // As the next read would.
      }
      assert(packets[0].command);
      assertEquals(packets.slice(1), sent.map((frames) => ({ command: false, frames })));
    }),
    SEEDED,
  );
});

Deno.test("a message that is cut short gives nothing", () => {
  fc.assert(
    fc.property(fc.array(frame, { minLength: 1, maxLength: 8 }), fc.nat(), (frames, cut) => {
      const bytes = encodeFrames(frames);
      assertEquals(opened().push(bytes.subarray(0, cut % bytes.length)), []);
    }),
    SEEDED,
  );
});

Deno.test("any bytes give packets within the limits, or a WireError", () => {
  const byte = fc.oneof(fc.integer({ min: 0, max: 7 }), fc.integer({ min: 0, max: 255 }));
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 300, size: "max" }), (bytes) => {
      try {
        identityIn(Buffer.from([5, ...Buffer.from("READY"), ...bytes]));
      } catch (error) {
        assert(error instanceof WireError);
      }
      try {
        for (const { frames } of opened().push(Uint8Array.from(bytes))) {
          assert(frames.length <= LIMITS.frames);
        }
      } catch (error) {
        assert(error instanceof WireError);
      }
    }),
    SEEDED,
  );
});

Deno.test("a message over a limit is refused on its length alone, and one at the limit is not", () => {
  const ofSize = (bytes: number) => encodeFrames([Buffer.alloc(2000), Buffer.alloc(bytes - 2000)]);
  assertEquals(opened().push(Buffer.concat([ofSize(4096), ofSize(4096)])).length, 2);
  assertThrows(() => opened().push(ofSize(4097).subarray(0, 2018)), WireError, "over 4096 bytes");
  assertThrows(() => opened().push(Uint8Array.of(2, ...Array(8).fill(255))), WireError, "over 4096 bytes");
  assertThrows(() => opened().push(encodeFrames(Array(9).fill(Buffer.alloc(0)))), WireError, "8 frames");
  assertThrows(() => new FrameReader(LIMITS).push(Buffer.alloc(64, "GET /")), WireError, "does not speak");
});

Deno.test("a message is accepted once, with its own key, and not if any signed byte has changed", () => {
  const message = newMessage("execute_request", { code: "1" });
  const encoded = () => new Signer("key").encode(message).map((part) => Buffer.from(part));
  const signer = new Signer("key");
  assertEquals(signer.decode(encoded()), message);
  assertEquals(signer.decode(encoded()), undefined);
  assertEquals(new Signer("another").decode(encoded()), undefined);
  assertEquals(new Signer("key").decode(encoded().with(1, Buffer.alloc(0))), undefined);
  fc.assert(
    fc.property(fc.nat(5), fc.nat(), fc.integer({ min: 1, max: 255 }), (part, at, flip) => {
      const frames = encoded();
      frames[part][at % frames[part].length] ^= flip;
      assertEquals(new Signer("key").decode(frames), undefined);
    }),
    SEEDED,
  );
});

Deno.test("a connection file that cannot be used is refused with the reason", () => {
  const path = Deno.makeTempFileSync();
  const faults = {
    'must be "tcp"': { transport: "ipc" },
    "needs a key": { key: undefined },
    "needs a hb_port": { hb_port: 0 },
    "signature_scheme": { signature_scheme: "none" },
  };
  for (const [reason, fault] of Object.entries(faults)) {
    Deno.writeTextFileSync(path, JSON.stringify({ ...privateConnection(), ...fault }));
    assertThrows(() => readConnection(path), TunebookError, reason);
  }
  Deno.removeSync(path);
  assertThrows(() => readConnection(path), TunebookError, "Cannot use the connection file");
});
