/** JSON that keeps every number exactly: NaN, the infinities, −0 and float32 arrays too. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import { isList } from "../../data/cells.ts";

/** The form of a {@link digestOf}. */
export const DIGEST: RegExp = /^[0-9a-f]{64}$/;

/** SHA-256, in hexadecimal. */
export function digestOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

function written(key: string, value: unknown): unknown {
  if (["function", "symbol", "bigint"].includes(typeof value)) {
    throw new TunebookError(`Cannot send "${key}" to a worker: jobs hold data, never code; sweep it locally`);
  }
  if (Object.is(value, -0)) return { $number: "-0" };
  if (typeof value === "number" && !Number.isFinite(value)) return { $number: String(value) };
  if (value instanceof Float32Array) {
    return { $float32: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("base64") };
  }
  return isList(value) && !Array.isArray(value) ? Array.from(value) : value;
}

function revived(_key: string, value: unknown): unknown {
  if (!isRecord(value)) return value;
  if (typeof value.$number === "string") return Number(value.$number);
  if (typeof value.$float32 !== "string") return value;
  return new Float32Array(new Uint8Array(Buffer.from(value.$float32, "base64")).buffer);
}

export function encode(value: unknown): Uint8Array {
  try {
    return new TextEncoder().encode(JSON.stringify(value, written));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new TunebookError(
      "Cannot send more than 512 MB of data to workers: sweep a part of it, or locally",
    );
  }
}

/** The value that was encoded, or nothing if the bytes hold none. */
export function decode(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes), revived);
  } catch {
    return undefined;
  }
}
