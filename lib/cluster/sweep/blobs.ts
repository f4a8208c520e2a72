/**
 * Data sets and results on the server, named by their digest. Each chunk is one request that is safe to repeat, so
 * a transfer goes on after a restart; NATS's object store would start again, and one writer purges another's chunks.
 */
import { Buffer } from "node:buffer";
import { gunzipSync, gzipSync } from "node:zlib";
import { type Link, STORE } from "./link.ts";
import { decode, digestOf } from "./wire.ts";

/** A server may allow as little as this in a message; its default is 1 MB. */
const CHUNK_BYTES = 60_000;

/** A copy older than this is written again, so that it does not expire under a sweep. */
const FRESH_MILLISECONDS = 24 * 3600_000;

const subjectOf = (digest: string, part: number | "chunks"): string =>
  `tunebook.sweep.blob.${digest}.${part}`;

/** Stores encoded bytes unless they are there, and returns their digest. */
export async function putBlob(link: Link, bytes: Uint8Array, signal: AbortSignal): Promise<string> {
  const digest = digestOf(bytes), known = await link.last(STORE, subjectOf(digest, "chunks"), signal);
  if (known && Date.now() - known.time.getTime() < FRESH_MILLISECONDS) return digest;
  const packed = gzipSync(bytes, { level: 1 }), chunks = Math.ceil(packed.length / CHUNK_BYTES);
  for (let i = 0; i < chunks; i++) {
    await link.store(subjectOf(digest, i), packed.subarray(i * CHUNK_BYTES, (i + 1) * CHUNK_BYTES), signal);
  }
  await link.store(subjectOf(digest, "chunks"), Buffer.from(String(chunks)), signal);
  return digest;
}

/** The decoded value, or nothing if it is missing or is not what its digest says. */
export async function getBlob(link: Link, digest: string, signal: AbortSignal): Promise<unknown> {
  const chunks = Number((await link.last(STORE, subjectOf(digest, "chunks"), signal))?.string()), parts = [];
  for (let i = 0; i < chunks; i++) {
    const chunk = await link.last(STORE, subjectOf(digest, i), signal);
    if (!chunk) return undefined;
    parts.push(chunk.data);
  }
  try {
    const bytes = gunzipSync(Buffer.concat(parts), { maxOutputLength: 2 ** 30 });
    return digestOf(bytes) === digest ? decode(bytes) : undefined;
  } catch {
    return undefined;
  }
}
