/**
 * A thread that takes the relay's connection and hands its lines to the agent. It counts them in shared memory, so that
 * the agent can tell that one is waiting even while its own thread is busy.
 */
import { Buffer } from "node:buffer";
import { timingSafeEqual } from "node:crypto";

export const LISTENER_URL: string = import.meta.url;

/** The thread posts its port, and then each line. It is sent the key, and the count of unread lines. */
const thread = globalThis as unknown as {
  postMessage(message: number | string): void;
  onmessage: (event: MessageEvent<{ key: string; unread: Int32Array }>) => void;
};

/** Reads a connection that opens with the key. */
async function serve(
  connection: Deno.Conn,
  key: Buffer,
  unread: Int32Array,
  listener: Deno.Listener,
): Promise<void> {
  const given = Buffer.alloc(key.length);
  for (let at = 0; at < key.length;) at += await connection.read(given.subarray(at)) ?? Infinity;
  if (!timingSafeEqual(given, key)) return connection.close();
  listener.close();
  let rest = "";
  for await (const text of connection.readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    Atomics.add(unread, 0, lines.length);
    for (const line of lines) thread.postMessage(line);
  }
}

async function listen(key: string, unread: Int32Array): Promise<void> {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  thread.postMessage(listener.addr.port);
  for await (const connection of listener) {
    serve(connection, Buffer.from(key), unread, listener).catch(() => {});
  }
}

if (import.meta.main) thread.onmessage = ({ data }) => void listen(data.key, data.unread);
