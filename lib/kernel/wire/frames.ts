/** The framing of ZeroMQ's transport protocol, ZMTP 3.0, with the NULL mechanism that Jupyter uses. */
import { Buffer } from "node:buffer";

const MORE = 1;
const LONG = 2;
const COMMAND = 4;
const GREETING_BYTES = 64;

/** The most that one message may hold. */
export interface Limits {
  bytes: number;
  frames: number;
}

/** A whole message, or a command, which is one frame. */
export interface Packet {
  command: boolean;
  frames: Buffer[];
}

/** The peer has broken the protocol or a limit, so its connection must end. */
export class WireError extends Error {
  override name = "WireError";
}

function frame(body: Uint8Array, flags: number): Uint8Array[] {
  if (body.length < 256) return [Uint8Array.of(flags, body.length), body];
  const head = Buffer.alloc(9, flags | LONG);
  head.writeBigUInt64BE(BigInt(body.length), 1);
  return [head, body];
}

/** The bytes of one message. */
export function encodeFrames(frames: readonly Uint8Array[]): Buffer {
  return Buffer.concat(frames.flatMap((body, index) => frame(body, index < frames.length - 1 ? MORE : 0)));
}

/** What each side sends first: the greeting, and the READY command that names its kind of socket. */
export function handshake(socketType: string): Buffer {
  const greeting = Buffer.alloc(GREETING_BYTES);
  greeting.write("\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL", "latin1");
  const ready = `\x05READY\x0bSocket-Type\0\0\0${String.fromCharCode(socketType.length)}${socketType}`;
  return Buffer.concat([greeting, ...frame(Buffer.from(ready, "latin1"), COMMAND)]);
}

/** The identity that a READY command gives, or "". A client uses the same one for its shell and its input. */
export function identityIn(command: Buffer): string {
  if (command.toString("latin1", 0, 6) !== "\x05READY") throw new WireError("The first command is not READY");
  for (let at = 6; at < command.length;) {
    const nameEnd = at + 1 + command[at];
    const end = nameEnd + 4 > command.length ? Infinity : nameEnd + 4 + command.readUInt32BE(nameEnd);
    if (end > command.length) throw new WireError("A property runs past the end of READY");
    if (command.toString("latin1", at + 1, nameEnd).toLowerCase() === "identity") {
      return command.toString("latin1", nameEnd + 4, end);
    }
    at = end;
  }
  return "";
}

/** Turns a connection's bytes, however they are cut, into packets. It never holds more than has arrived. */
export class FrameReader {
  readonly #parser = this.#parse();
  #chunks: Buffer[] = [];
  #held = 0;
  #wanted = this.#parser.next().value as number;
  #packets: Packet[] = [];

  constructor(private readonly limits: Limits) {}

  /** The packets that `chunk` completes. Throws a {@link WireError} as soon as a length is over the limit. */
  push(chunk: Uint8Array): Packet[] {
    this.#chunks.push(Buffer.from(chunk));
    this.#held += chunk.length;
    while (this.#held >= this.#wanted) {
      const bytes = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
      this.#chunks = [bytes.subarray(this.#wanted)];
      this.#held -= this.#wanted;
      this.#wanted = this.#parser.next(bytes.subarray(0, this.#wanted)).value;
    }
    return this.#packets.splice(0);
  }

  /** Yields how many bytes it needs next, and is given them. */
  *#parse(): Generator<number, never, Buffer> {
    const greeting = yield GREETING_BYTES;
    const mechanism = greeting.toString("latin1", 12, 17);
    if (greeting[0] !== 0xff || greeting[9] !== 0x7f || greeting[10] < 3 || mechanism !== "NULL\0") {
      throw new WireError("The peer does not speak ZMTP 3 with the NULL mechanism");
    }
    let frames: Buffer[] = [];
    let bytes = 0;
    while (true) {
      const [flags] = yield 1;
      if (flags > (MORE | LONG | COMMAND) || (flags & COMMAND && (flags & MORE || frames.length > 0))) {
        throw new WireError(`A frame has the flags ${flags}, which are not valid here`);
      }
      const length = flags & LONG ? Number((yield 8).readBigUInt64BE()) : (yield 1)[0];
      bytes += length;
      if (bytes > this.limits.bytes || frames.length >= this.limits.frames) {
        throw new WireError(`A message is over ${this.limits.bytes} bytes or ${this.limits.frames} frames`);
      }
      frames.push(yield length);
      if (flags & MORE) continue;
      this.#packets.push({ command: (flags & COMMAND) !== 0, frames });
      frames = [];
      bytes = 0;
    }
  }
}
