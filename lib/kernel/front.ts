/** The five sockets that Jupyter connects to. */
import { TunebookError } from "../base/errors.ts";
import { type Channel, CHANNELS, type Connection } from "./wire/connection.ts";
import type { Limits } from "./wire/frames.ts";
import { type Header, type Json, type Message, newMessage, Signer } from "./wire/message.ts";
import { Peer } from "./wire/peer.ts";

const REQUEST_LIMITS: Limits = { bytes: 64 * 2 ** 20, frames: 1024 };

/** Heartbeats and subscriptions are not signed, and are a few bytes long. */
const UNSIGNED_LIMITS: Limits = { bytes: 2 ** 16, frames: 16 };

const MOST_PEERS = 256;
const SOCKET_TYPES = { shell: "ROUTER", control: "ROUTER", stdin: "ROUTER", iopub: "PUB", hb: "REP" };

/** A message whose signature is good, and where its reply goes. */
export interface Request extends Message {
  channel: Channel;
  peer: Peer;
}

export class Front {
  readonly #signer: Signer;
  readonly #peers = new Map(CHANNELS.map((channel) => [channel, new Set<Peer>()]));
  /** The requests that the kernel is busy with. */
  readonly #open = new Set<Header>();

  constructor(connection: Connection, private readonly receive: (request: Request) => void) {
    this.#signer = new Signer(connection.key, connection.signature_scheme.slice("hmac-".length));
    const hostname = connection.ip === "*" ? "0.0.0.0" : connection.ip;
    for (const channel of CHANNELS) {
      const port = connection[`${channel}_port`];
      try {
        void this.#accept(channel, Deno.listen({ hostname, port }));
      } catch (cause) {
        throw new TunebookError(`Cannot listen on ${hostname}:${port}: ${(cause as Error).message}`, {
          cause,
        });
      }
    }
  }

  /** Sends a message to every subscriber. `rest` carries the metadata and buffers of one that is passed on. */
  publish(type: string, content: Json, parent: Partial<Header>, rest?: Partial<Message>): void {
    const { metadata = {}, buffers = [] } = rest ?? {};
    const frames = this.#signer.encode({ ...newMessage(type, content, parent), metadata, buffers });
    for (const peer of this.#ready("iopub")) peer.send(frames);
  }

  reply({ header, peer }: Request, content: Json, type = header.msg_type.replace(/request$/, "reply")): void {
    peer.send(this.#signer.encode(newMessage(type, content, header)));
  }

  /** Asks the client that sent `request` for input, or every client if none has its identity. */
  ask({ header, peer }: Request, content: Json): void {
    const all = this.#ready("stdin");
    const own = all.filter(({ identity }) => identity === peer.identity);
    const frames = this.#signer.encode(newMessage("input_request", content, header));
    for (const target of own.length > 0 ? own : all) target.send(frames);
  }

  busy(parent: Header): void {
    this.#open.add(parent);
    this.publish("status", { execution_state: "busy" }, parent);
  }

  /** Front ends show the last status that they saw, so a request that is still under way says so again. */
  idle(parent: Header): void {
    this.#open.delete(parent);
    this.publish("status", { execution_state: "idle" }, parent);
    const [other] = this.#open;
    if (other) this.busy(other);
  }

  /** Resolves when all that was sent has left. */
  async flushed(): Promise<void> {
    await Promise.all(CHANNELS.flatMap((channel) => this.#ready(channel)).map((peer) => peer.flushed()));
  }

  #ready(channel: Channel): Peer[] {
    return [...this.#peers.get(channel)!].filter(({ identity }) => identity !== undefined);
  }

  async #accept(channel: Channel, listener: Deno.TcpListener): Promise<void> {
    while (true) {
      // Accepting fails for a client that has already hung up, which must not end the kernel.
      const connection = await listener.accept().catch(() =>
        new Promise<void>((resolve) => setTimeout(resolve, 10))
      );
      if (!connection) continue;
      if (this.#peers.get(channel)!.size >= MOST_PEERS) connection.close();
      else {this.#serve(channel, connection).catch((error) =>
          console.error(`Closed a ${channel} connection. ${error}`)
        );}
    }
  }

  async #serve(channel: Channel, connection: Deno.TcpConn): Promise<void> {
    const peers = this.#peers.get(channel)!;
    const peer = new Peer(connection, SOCKET_TYPES[channel]);
    const signed = SOCKET_TYPES[channel] === "ROUTER";
    peers.add(peer);
    await peer.read(signed ? REQUEST_LIMITS : UNSIGNED_LIMITS, (frames) => {
      if (channel === "hb") peer.send(frames);
      const message = signed && this.#signer.decode(frames);
      if (message) this.receive({ ...message, channel, peer });
    }).finally(() => peers.delete(peer));
  }
}
