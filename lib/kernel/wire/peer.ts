/** One ZeroMQ connection. `npm:zeromq` loads under Deno, but never receives a message. */
import { Buffer } from "node:buffer";
import { encodeFrames, FrameReader, handshake, identityIn, type Limits, WireError } from "./frames.ts";

const HANDSHAKE_MS = 30_000;

/** A peer that falls this far behind has stopped reading. ZeroMQ connects again by itself. */
const MOST_UNSENT_BYTES = 512 * 2 ** 20;

export class Peer {
  /** Set once the peer has finished its handshake. */
  identity?: string;
  #unsent: Uint8Array[] = [];
  #unsentBytes = 0;
  #writing?: Promise<void>;
  #closed = false;

  constructor(private readonly connection: Deno.TcpConn, socketType: string) {
    connection.setNoDelay(true);
    this.#write(handshake(socketType));
  }

  /** Hands over each message until the connection ends. Rejects with a {@link WireError} if the peer is at fault. */
  async read(limits: Limits, receive: (frames: Buffer[]) => void): Promise<void> {
    const reader = new FrameReader(limits);
    const chunk = new Uint8Array(2 ** 16);
    const timer = setTimeout(() => this.identity ?? this.close(), HANDSHAKE_MS);
    try {
      for (let length; (length = await this.connection.read(chunk).catch(() => null)) !== null;) {
        for (const { command, frames } of reader.push(chunk.subarray(0, length))) {
          if (command) this.identity ??= identityIn(frames[0]);
          else if (this.identity === undefined) throw new WireError("A message came before the handshake");
          else receive(frames);
        }
      }
    } finally {
      clearTimeout(timer);
      this.close();
    }
  }

  send(frames: readonly Uint8Array[]): void {
    this.#write(encodeFrames(frames));
  }

  /** Resolves when all that was sent has left. */
  async flushed(): Promise<void> {
    await this.#writing;
  }

  close(): void {
    if (!this.#closed) this.connection.close();
    this.#closed = true;
  }

  #write(bytes: Uint8Array): void {
    if (this.#unsentBytes > MOST_UNSENT_BYTES) this.close();
    if (this.#closed) return;
    this.#unsent.push(bytes);
    this.#unsentBytes += bytes.length;
    this.#writing ??= this.#drain();
  }

  async #drain(): Promise<void> {
    await Promise.resolve(); // What is sent in one turn leaves in one write.
    try {
      while (this.#unsent.length > 0) {
        const bytes = Buffer.concat(this.#unsent.splice(0));
        this.#unsentBytes = 0;
        for (let at = 0; at < bytes.length;) at += await this.connection.write(bytes.subarray(at));
      }
    } catch {
      this.close();
    }
    this.#writing = undefined;
  }
}
