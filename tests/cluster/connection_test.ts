import { nkeys } from "@nats-io/nats-core";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { parseCommand } from "../../lib/cli/command.ts";
import { NATS_FLAGS, requiredServer, serverOptions } from "../../lib/cli/nats_flags.ts";
import { connectTo, type Server } from "../../lib/cluster/connection.ts";
import { NatsServer, NO_NATS } from "../support/nats.ts";
import { certificates, NO_OPENSSL } from "./certificates.ts";

const SECRET = "s3cret/with@signs";

async function reaches(server: Server) {
  await using connection = await connectTo(server);
  const inbox = connection.subscribe("echo", { max: 1 });
  connection.publish("echo", "hello");
  for await (const message of inbox) assertEquals(message.string(), "hello");
}

async function refused(server: Server, cause: string) {
  const error = await assertRejects(() => connectTo(server), TunebookError, cause);
  assert(!Deno.inspect(error).includes("s3cret"), error.message);
}

Deno.test("a server must be named, and a bad address or option is refused without its secret", async () => {
  for (const server of ["", " ", undefined, {}]) await refused(server as Server, "No NATS server is named");
  await refused(`nats://me:${SECRET}@127.0.0.1:1`, "Cannot read the NATS server's address");
  await refused("http://me:s3cret@127.0.0.1:1", "Cannot read the NATS server's address");
  const url = "127.0.0.1:1";
  await refused({ url, pass: SECRET } as Server, `Unknown server option "pass"`);
  await refused({ url, password: SECRET }, "add the user");
  await refused({ url, user: "me", token: SECRET }, "in two ways");
  await refused({ url, credsFile: SECRET }, "there is no such file");
  await refused({ url, tls: { keyFile: "key.pem" } }, "give both files");
});

Deno.test("passwords and tokens pass through, apart or in the address", { ignore: NO_NATS }, async () => {
  await using byUser = await NatsServer.start({
    config: `authorization { user: me, password: "${SECRET}" }`,
  });
  await using byToken = await NatsServer.start({ config: `authorization { token: "${SECRET}" }` });
  await reaches({ url: byUser.url, user: "me", password: SECRET });
  await reaches(`me:${encodeURIComponent(SECRET)}@127.0.0.1:${byUser.port}`);
  await reaches({ url: byToken.url, token: SECRET });
  await reaches(`nats://${encodeURIComponent(SECRET)}@127.0.0.1:${byToken.port}`);
  await refused(byUser.url, "refused the credentials");
  await refused(`nats://me:s3cret@127.0.0.1:${byUser.port}`, `at 127.0.0.1:${byUser.port}: it refused`);
  await refused({ url: byToken.url, token: "s3cret" }, "refused the credentials");
  await refused({ url: `tls://127.0.0.1:${byToken.port}`, token: SECRET }, "does not offer TLS");
  await byToken.stop();
  await refused({ url: byToken.url, token: SECRET }, "start nats-server");
});

Deno.test("a creds file signs in to a server run by an operator", { ignore: NO_NATS }, async () => {
  const base64 = (bytes: Uint8Array) => bytes.toBase64({ alphabet: "base64url", omitPadding: true });
  const encode = (text: string) => new TextEncoder().encode(text);
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  const jwt = (type: string, subject: typeof user, issuer: typeof user, limits = {}) => {
    const claims = {
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      nats: { type, version: 2, ...limits },
    };
    const signed = [{ typ: "JWT", alg: "ed25519-nkey" }, claims].map((part) =>
      base64(encode(JSON.stringify(part)))
    ).join(".");
    return `${signed}.${base64(issuer.sign(encode(signed)))}`;
  };
  const limits = { subs: -1, data: -1, payload: -1 };
  await using nats = await NatsServer.start({
    jetStream: false,
    config: `operator: "${jwt("operator", operator, operator)}"
      resolver: MEMORY
      resolver_preload { ${account.getPublicKey()}: "${
      jwt("account", account, operator, { limits: { ...limits, conn: -1 } })
    }" }`,
  });
  const credsFile = join(nats.folder, "user.creds");
  const section = (name: string, text: string) =>
    `-----BEGIN ${name}-----\r\n${text}\r\n------END ${name}------`;
  const write = (seed: string) =>
    Deno.writeTextFileSync(
      credsFile,
      `${section("NATS USER JWT", jwt("user", user, account, limits))}\r\n${section("USER NKEY SEED", seed)}`,
    );
  write(new TextDecoder().decode(user.getSeed()));
  await reaches({ url: nats.url, credsFile });
  write(new TextDecoder().decode(nkeys.createUser().getSeed()));
  await refused({ url: nats.url, credsFile }, "refused the credentials");
  write(SECRET);
  await refused({ url: nats.url, credsFile }, "must hold a user's JWT and seed");
});

Deno.test(
  "TLS checks the server's certificate and shows the client's",
  { ignore: NO_NATS || NO_OPENSSL },
  async () => {
    using files = await certificates();
    await using nats = await NatsServer.start({ config: files.config });
    const { caFile, certFile, keyFile } = files.tls;
    await reaches({ url: nats.url, tls: files.tls });
    await refused({ url: nats.url, tls: { certFile, keyFile } }, "TLS failed");
    await refused({ url: nats.url, tls: { caFile } }, "any client certificate");
    await refused({ url: `localhost:${nats.port}`, tls: files.tls }, "TLS failed");
  },
);

Deno.test(
  "a connection outlives a crash of the server, with its subscriptions",
  { ignore: NO_NATS },
  async () => {
    await using nats = await NatsServer.start();
    await using connection = await connectTo(nats.url);
    connection.subscribe("ask", { callback: (_, message) => void message.respond("here") });
    const back = (async () => {
      for await (const { type } of connection.status()) if (type === "reconnect") return;
    })();
    await nats.restart();
    await back;
    assertEquals((await connection.request("ask", "", { timeout: 10_000 })).string(), "here");
  },
);

Deno.test("flags take secrets from the environment, but never the address", () => {
  const parsed = (...args: string[]) =>
    parseCommand({ name: "x", summary: "", flags: NATS_FLAGS }, args).flags;
  const variables = { NATS_PASSWORD: SECRET, NATS_USER: "me", NATS_URL: "127.0.0.1:1" };
  const before = Deno.env.toObject();
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  try {
    assertEquals(serverOptions(parsed()), undefined);
    assertThrows(() => requiredServer(parsed()), TunebookError, "add --server");
    assertThrows(() => serverOptions(parsed("--token", "t")), TunebookError, "--token needs a NATS server");
    assertEquals(serverOptions(parsed("--server", "h")), { url: "h", user: "me", password: SECRET });
    assertEquals(serverOptions(parsed("--server", "h", "--token", "t", "--tls-ca", "ca.pem")), {
      url: "h",
      token: "t",
      tls: { caFile: "ca.pem" },
    });
  } finally {
    for (const name of Object.keys(variables)) {
      name in before ? Deno.env.set(name, before[name]) : Deno.env.delete(name);
    }
  }
});
