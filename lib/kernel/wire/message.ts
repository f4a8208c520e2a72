/** Jupyter's messages, and their signatures. */
import { Buffer } from "node:buffer";
import { createHmac, timingSafeEqual } from "node:crypto";

export type Json = Record<string, unknown>;

export interface Header extends Json {
  msg_id: string;
  msg_type: string;
  session: string;
}

export interface Message {
  header: Header;
  parent: Partial<Header>;
  metadata: Json;
  content: Json;
  buffers: Uint8Array[];
}

const DELIMITER = Buffer.from("<IDS|MSG>");

/** As many as `jupyter_client` keeps. */
const REMEMBERED_SIGNATURES = 2 ** 16;

/** Front ends take a change of session for a restart, so all that this process publishes is in one. */
export const SESSION: string = crypto.randomUUID();

export function newMessage(type: string, content: Json, parent: Partial<Header> = {}): Message {
  const header = {
    msg_id: crypto.randomUUID(),
    msg_type: type,
    session: SESSION,
    username: "kernel",
    date: new Date().toISOString(),
    version: "5.3",
  };
  return { header, parent, metadata: {}, content, buffers: [] };
}

const isRecord = (value: unknown): boolean => Object(value) === value && !Array.isArray(value);

/** Signs and checks messages with one key. The protocol turns both off when the key is empty. */
export class Signer {
  readonly #seen = new Set<string>();

  constructor(private readonly key: string, private readonly hash = "sha256") {}

  encode({ header, parent, metadata, content, buffers }: Message): Uint8Array[] {
    const parts = [header, parent, metadata, content].map((part) => Buffer.from(JSON.stringify(part)));
    return [DELIMITER, this.#sign(parts), ...parts, ...buffers];
  }

  /** The message, or nothing if it is wrongly signed, repeated or malformed. Nothing is parsed before the check. */
  decode(frames: readonly Buffer[]): Message | undefined {
    const start = frames.findIndex((frame) => DELIMITER.equals(frame));
    if (start < 0 || frames.length < start + 6) return undefined;
    const parts = frames.slice(start + 2, start + 6);
    if (this.key !== "" && !this.#accepts(frames[start + 1], this.#sign(parts))) return undefined;
    try {
      const [header, parent, metadata, content] = parts.map((part) => JSON.parse(part.toString()));
      const valid = [header, parent, metadata, content].every(isRecord) &&
        typeof header.msg_id === "string" && typeof header.msg_type === "string";
      return valid ? { header, parent, metadata, content, buffers: frames.slice(start + 6) } : undefined;
    } catch {
      return undefined;
    }
  }

  #accepts(given: Buffer, expected: Buffer): boolean {
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) return false;
    const signature = expected.toString();
    if (this.#seen.has(signature)) return false;
    if (this.#seen.size >= REMEMBERED_SIGNATURES) this.#seen.delete(this.#seen.values().next().value!);
    this.#seen.add(signature);
    return true;
  }

  #sign(parts: readonly Buffer[]): Buffer {
    if (this.key === "") return Buffer.alloc(0);
    const hmac = createHmac(this.hash, this.key);
    for (const part of parts) hmac.update(part);
    return Buffer.from(hmac.digest("hex"));
  }
}
