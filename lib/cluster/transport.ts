/**
 * The socket under the NATS client. The client's own transport for Node removes a socket's listeners at each
 * stage and on closing, so a reset or TLS alert that comes just then is uncaught, which ends the process or the
 * notebook's kernel. Here a socket keeps its listeners for life.
 */
import { Buffer } from "node:buffer";
import { connect as dial, isIP, type Socket } from "node:net";
import { connect as startTls, TLSSocket } from "node:tls";
import {
  checkOptions,
  type ConnectionOptions,
  type NatsConnection,
  NatsConnectionImpl,
  type Server,
  type ServerInfo,
  setTransportFactory,
  type TlsOptions,
  type Transport,
} from "@nats-io/nats-core/internal";

/** The client's options, which it hands on to each transport. */
export interface SocketOptions extends ConnectionOptions {
  /** Called when the server or the network ends a socket, after what it had sent has been read. */
  onLost?: (cause: Error) => void;
}

/** A greeting is a line of JSON; a peer that sends this much without one speaks another protocol. */
const LONGEST_GREETING = 1 << 20;

const pem = async (text?: string, file?: string): Promise<string | undefined> =>
  file ? await Deno.readTextFile(file) : text;

function parseGreeting(line: Buffer): ServerInfo {
  try {
    return JSON.parse(/^INFO\s+(\{.*)/i.exec(line.toString())![1]);
  } catch {
    throw new Error("it does not greet as a NATS server");
  }
}

class SocketTransport implements Transport {
  readonly lang = "deno";
  readonly version = Deno.version.deno;
  isClosed = false;
  closeError?: Error;
  /** The TCP socket, and before it the TLS socket that wraps it, if any. */
  readonly #sockets: Socket[] = [];
  #frames: Uint8Array[] = [];
  #news = Promise.withResolvers<void>();
  #connected = false;
  #onLost?: SocketOptions["onLost"];
  readonly #closed = Promise.withResolvers<void | Error>();

  async connect(server: Server, options: SocketOptions): Promise<void> {
    try {
      await this.#open(dial({ host: server.hostname, port: server.port, noDelay: true }), "connect");
      if (options.tls?.handshakeFirst) await this.#encrypt(server, options.tls);
      const greeting = await this.#greeting(), info = parseGreeting(greeting);
      checkOptions(info, options);
      if (!this.isEncrypted() && (info.tls_required || (info.tls_available && options.tls !== null))) {
        // Plain text after the greeting must not pass for text that came through TLS.
        this.#frames = [greeting];
        await this.#encrypt(server, options.tls ?? {});
      }
      this.#requireOpen();
      this.#connected = true;
      this.#onLost = options.onLost;
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  async #open(socket: Socket, event: "connect" | "secureConnect"): Promise<void> {
    let ready = false;
    this.#sockets.unshift(socket);
    socket.on("error", (error) => this.#lose(error));
    socket.on("close", () => this.#lose(new Error("it closed the connection")));
    socket.on("data", (frame: Buffer) => {
      if (socket === this.#sockets[0]) this.#frames.push(frame);
      this.#news.resolve();
    });
    socket.once(event, () => {
      ready = true;
      this.#news.resolve();
    });
    await this.#until(() => ready);
  }

  async #encrypt({ hostname, tlsName }: Server, tls: TlsOptions): Promise<void> {
    const ca = await pem(tls.ca, tls.caFile);
    const cert = await pem(tls.cert, tls.certFile), key = await pem(tls.key, tls.keyFile);
    this.#requireOpen();
    // The certificate is checked against `host`; an IP address may not be sent as a server's name.
    const host = tlsName || hostname, servername = isIP(host) ? undefined : host;
    const socket = startTls({ socket: this.#sockets[0], host, servername, ca, cert, key });
    await this.#open(socket, "secureConnect");
  }

  /** The first line, which stays among the frames for the client to read too. */
  async #greeting(): Promise<Buffer> {
    const read = (): Buffer => Buffer.concat(this.#frames);
    await this.#until(() => read().includes("\r\n") || read().length > LONGEST_GREETING);
    return read().subarray(0, read().indexOf("\r\n") + 2);
  }

  #requireOpen(): void {
    if (this.isClosed) throw this.closeError ?? new Error("the connection was given up");
  }

  async #nextNews(): Promise<void> {
    await this.#news.promise;
    this.#news = Promise.withResolvers();
  }

  async #until(reached: () => boolean): Promise<void> {
    while (!reached()) {
      this.#requireOpen();
      await this.#nextNews();
    }
  }

  #lose(cause: Error): void {
    if (this.isClosed) return;
    // A refusal's text may still be among the frames, and says more than the reset that follows it.
    if (this.#onLost) setTimeout(this.#onLost, 0, cause);
    this.close(cause);
  }

  async *[Symbol.asyncIterator](): AsyncIterableIterator<Uint8Array> {
    while (this.#frames.length || !this.isClosed) {
      if (this.#frames.length) yield* this.#frames.splice(0);
      else await this.#nextNews();
    }
  }

  isEncrypted(): boolean {
    return this.#sockets[0] instanceof TLSSocket;
  }

  send(frame: Uint8Array): void {
    if (!this.isClosed) this.#sockets[0]?.write(frame);
  }

  close(cause?: Error): Promise<void> {
    if (!this.isClosed) {
      this.closeError = cause;
      this.discard();
      // The client reconnects on this signal; a failed `connect` has told it already.
      if (this.#connected) this.#closed.resolve(cause);
    }
    return Promise.resolve();
  }

  disconnect(): void {
    this.close();
  }

  closed(): Promise<void | Error> {
    return this.#closed.promise;
  }

  discard(): void {
    this.isClosed = true;
    for (const socket of this.#sockets) socket.destroy();
    this.#news.resolve();
  }
}

/** The NATS client, over this transport. */
export function connect(options: SocketOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new SocketTransport() });
  return NatsConnectionImpl.connect(options);
}
