/**
 * One end's connection to a federation. Plain NATS delivers in order and at most once, which is all that the
 * protocol needs. A subject is `tunebook.federation.NAME.up|down.CLIENT.TOPIC`, so permissions can tie a user to
 * one client. The topic is the session, which is new at each start of the server, or `HELLO`.
 */
import type { Msg, MsgHdrs } from "@nats-io/nats-core";
import { TunebookError } from "../../base/errors.ts";
import type { Delivery } from "../../methods/ho_sfl/link.ts";
import { connectTo, type NatsConnection, type Server, serverName } from "../connection.ts";
import { Assembler, partsOf } from "./parts.ts";

/** The topic on which a client asks for the manifest, and gets it. */
export const HELLO = "hello";

/** The header that numbers the parts of a long message, and the room that it needs. */
const PART = "Tunebook-Part", HEADER_BYTES = 64;

/** The longest delay that a timer takes. */
const LONGEST_WAIT = 2 ** 31 - 1;

/** Which federation, on which NATS server. */
export interface Address {
  server: Server;
  /** Tells apart the federations of one NATS server. By default "main". */
  name?: string;
  /** Aborting ends any wait, with the signal's reason. */
  signal?: AbortSignal;
}

/** A whole message, and the topic that it came on. */
export interface Letter extends Delivery {
  topic: string;
}

/** Sends to the other end, and queues what comes from it. */
export class Channel implements AsyncDisposable {
  /** Sees each letter as it arrives, and returns whether that has dealt with it. */
  intercept?: (letter: Letter) => boolean;
  readonly #inbox: Letter[] = [];
  readonly #assembler = new Assembler();
  #wake?: () => void;
  #failure?: Error;
  #maxPayload: number;

  private constructor(
    readonly connection: NatsConnection,
    readonly prefix: string,
    private readonly outward: "up" | "down",
    private readonly signal: AbortSignal | undefined,
    private readonly newHeaders: () => MsgHdrs,
  ) {
    this.#maxPayload = connection.info!.max_payload;
  }

  /** Connects as the server or, given its number, as a client. Nothing is received before {@link listen}. */
  static async open({ server, name = "main", signal }: Address, client?: number): Promise<Channel> {
    if (!/^[\w-]{1,64}$/.test(name)) {
      throw new TunebookError(
        `Cannot name a federation ${JSON.stringify(name)}: use up to 64 letters, digits, "-" and "_"`,
      );
    }
    const { headers } = await import("@nats-io/nats-core"), isServer = client === undefined;
    const connection = await connectTo(
      server,
      `tunebook ${name} ${isServer ? "server" : `client ${client}`}`,
    );
    const channel = new Channel(
      connection,
      `tunebook.federation.${name}`,
      isServer ? "down" : "up",
      signal,
      headers,
    );
    channel.#watch(serverName(server));
    return channel;
  }

  /** Starts to receive the messages of one client, or of all. */
  listen(client: number | "*"): void {
    const inward = this.outward === "up" ? "down" : "up";
    this.connection.subscribe(`${this.prefix}.${inward}.${client}.*`, {
      callback: (error, message) => error ? undefined : this.#arrive(message),
    });
  }

  /** It never waits. What is sent while the connection is down may be lost. */
  send(client: number, topic: string, bytes: Uint8Array): void {
    if (this.connection.isClosed()) return;
    this.#maxPayload = this.connection.info?.max_payload ?? this.#maxPayload;
    for (const { label, data } of partsOf(bytes, this.#maxPayload - HEADER_BYTES)) {
      const headers = label === undefined ? undefined : this.newHeaders();
      headers?.set(PART, label!);
      this.connection.publish(`${this.prefix}.${this.outward}.${client}.${topic}`, data, { headers });
    }
  }

  /** Waits until NATS has what was sent, or the connection has dropped. */
  async flush(): Promise<void> {
    await this.connection.flush().catch(() => {});
  }

  /** The next letter, or nothing if none comes in time. */
  async receive(milliseconds: number): Promise<Letter | undefined> {
    // Even with a letter at hand the socket gets a turn, or an answer would wait for the next computation.
    await this.#wait(this.#inbox.length > 0 ? 0 : milliseconds);
    // A process that was held up sees its timers before its socket.
    if (this.#inbox.length === 0) await this.#wait(1);
    return this.#inbox.shift();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.connection.close();
  }

  async #wait(milliseconds: number): Promise<void> {
    if (!this.signal?.aborted && !this.#failure) {
      const { promise, resolve } = Promise.withResolvers<void>(), wake = this.#wake = (): void => resolve();
      const timer = setTimeout(wake, Math.min(milliseconds, LONGEST_WAIT));
      this.signal?.addEventListener("abort", wake);
      await promise;
      clearTimeout(timer);
      this.signal?.removeEventListener("abort", wake);
    }
    this.signal?.throwIfAborted();
    if (this.#failure) throw this.#failure;
  }

  #arrive({ subject, headers, data }: Msg): void {
    const [sender, topic] = subject.split(".").slice(-2);
    const client = /^(0|[1-9]\d{0,8})$/.test(sender) ? Number(sender) : -1;
    for (const bytes of this.#assembler.add(subject, headers?.get(PART) || undefined, data)) {
      const letter = { client, topic, bytes };
      if (this.intercept?.(letter)) continue;
      this.#inbox.push(letter);
      this.#wake?.();
    }
  }

  /** NATS reports a forbidden subject apart from the call that used it, and the wait for an answer would not end. */
  async #watch(host: string): Promise<void> {
    const fail = (cause: string): void => {
      this.#failure ??= new TunebookError(`The NATS server at ${host} ${cause}`);
      this.#wake?.();
    };
    for await (const status of this.connection.status()) {
      if (status.type !== "error" || status.error.name !== "PermissionViolationError") continue;
      const { operation, subject } = status.error as Error & { operation: string; subject: string };
      fail(`refused a ${operation} on "${subject}": give this user that permission, or sign in as another`);
    }
    fail("closed the connection: check its log, and that the credentials still hold");
  }
}
