/** Servers that misbehave at a chosen moment, which a real one does only now and then. */
import { assert, assertEquals, assertRejects } from "@std/assert";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { TunebookError } from "../../lib/base/errors.ts";
import { connectTo } from "../../lib/cluster/connection.ts";
import { certificates, NO_OPENSSL } from "./certificates.ts";

const greeting = (extra = {}) =>
  `INFO ${JSON.stringify({ version: "2.10.0", proto: 1, max_payload: 1024, ...extra })}\r\n`;
const REFUSAL = "-ERR 'Authorization Violation'\r\n";

async function scripted(script: (socket: Socket, visit: number) => unknown) {
  const sockets: Socket[] = [];
  const server = createServer((socket) => script(socket.on("error", () => {}), sockets.push(socket)));
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    url: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    sockets,
    [Symbol.dispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

function answerPings(socket: Socket) {
  socket.on("error", () => {}).on("data", (text) => text.includes("PING") && socket.write("PONG\r\n"));
}

function sayAndReset(socket: Socket, text: string) {
  socket.write(text);
  socket.resetAndDestroy();
}

const afterSignIn = (act: (socket: Socket) => unknown) => (socket: Socket) => {
  socket.write(greeting());
  socket.once("data", () => act(socket));
};

const FAULTS: Record<string, [script: (socket: Socket) => unknown, cause: string]> = {
  "a reset at once": [(socket) => socket.resetAndDestroy(), "the server's log"],
  "a reset with the greeting": [(socket) => sayAndReset(socket, greeting()), "the server's log"],
  "a reset with a refusal": [
    afterSignIn((socket) => sayAndReset(socket, REFUSAL)),
    "refused the credentials",
  ],
  "a reset after signing in": [afterSignIn((socket) => socket.resetAndDestroy()), "the server's log"],
  "a close after signing in": [afterSignIn((socket) => socket.end()), "it closed the connection"],
  "a reset before TLS": [(socket) => sayAndReset(socket, greeting({ tls_required: true })), "check the"],
  "another protocol": [(socket) => socket.write("220 mail ready\r\n"), "does not greet as a NATS server"],
  "a greeting without end": [
    (socket) => socket.write("x".repeat(2 << 20)),
    "does not greet as a NATS server",
  ],
};

for (const [fault, [script, cause]] of Object.entries(FAULTS)) {
  Deno.test(`${fault} is an error that the caller can catch`, async () => {
    using server = await scripted(script);
    await assertRejects(() => connectTo(server.url), TunebookError, cause);
  });
}

Deno.test("a silent server is given up after the timeout", async () => {
  using server = await scripted(() => {});
  await assertRejects(() => connectTo({ url: server.url, timeoutSeconds: 0.1 }), TunebookError, "in time");
});

Deno.test("a second address is tried when the first resets", async () => {
  using broken = await scripted(afterSignIn((socket) => socket.resetAndDestroy()));
  using sound = await scripted((socket) => socket.write(greeting(), () => answerPings(socket)));
  // The client shuffles the addresses.
  while (!broken.sockets.length) {
    await using connection = await connectTo({ url: `${broken.url},${sound.url}`, timeoutSeconds: 1 });
    assertEquals(connection.getServer(), sound.url);
  }
});

Deno.test("a connection comes back through resets at each stage", async () => {
  const resets = Object.entries(FAULTS).filter(([fault]) => fault.includes("reset")).map(([, [act]]) => act);
  using server = await scripted((socket, visit) =>
    (resets[visit - 2] ?? (() => socket.write(greeting(), () => answerPings(socket))))(socket)
  );
  await using connection = await connectTo({ url: server.url, timeoutSeconds: 1 });
  const statuses = connection.status();
  sayAndReset(server.sockets[0], "-ERR 'Stale Connection'\r\n");
  for await (const { type } of statuses) if (type === "reconnect") break;
  await connection.flush();
  assert(server.sockets.length >= resets.length + 2, "it met every reset on the way");
});

Deno.test("TLS may come before the greeting", { ignore: NO_OPENSSL }, async () => {
  using files = await certificates();
  using server = await scripted((plain) => {
    const socket = new TLSSocket(plain, { isServer: true, ...files.server });
    socket.write(greeting({ tls_required: true }));
    answerPings(socket);
  });
  const { caFile } = files.tls;
  await using connection = await connectTo({ url: server.url, tls: { caFile, handshakeFirst: true } });
  await connection.flush();
  await assertRejects(
    () => connectTo({ url: server.url, tls: { handshakeFirst: true } }),
    TunebookError,
    "TLS failed",
  );
});

Deno.test(
  "plain text sent before TLS begins is not read as the server's",
  { ignore: NO_OPENSSL },
  async () => {
    using files = await certificates();
    using server = await scripted((plain) => {
      plain.write(greeting({ tls_required: true }) + REFUSAL);
      answerPings(new TLSSocket(plain, { isServer: true, ...files.server }));
    });
    await using connection = await connectTo({ url: server.url, tls: { caFile: files.tls.caFile } });
    await connection.flush();
    assertEquals(server.sockets.length, 1);
  },
);
