/** The transport: all that the server and the clients know of each other. Messages may be lost, repeated or late. */
import type { Refusal } from "./wire.ts";

/** What came from a client: a message, or something that the transport could not put together into one. */
export interface Delivery {
  client: number;
  bytes: Uint8Array | Refusal;
}

/** The server's end. */
export interface ServerLink {
  /** How long a round waits when none of its clients makes progress. */
  readonly timeoutMilliseconds: number;
  /** It never waits for the client. */
  send(client: number, bytes: Uint8Array): void;
  /** The next delivery, or nothing if none comes in time. */
  receive(milliseconds: number): Promise<Delivery | undefined>;
}

/** A client's end. It resolves once the bytes are on their way, so that computing does not hold them up. */
export type Uplink = (bytes: Uint8Array) => void | Promise<void>;
