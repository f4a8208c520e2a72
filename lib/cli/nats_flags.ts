/** The flags that name a NATS server and sign in to it. */
import { TunebookError } from "../base/errors.ts";
import type { ServerOptions } from "../cluster/connection.ts";
import type { Arguments } from "./command.ts";
import { defined } from "./data_flags.ts";

/** Other users of a machine can read a command line, so secrets are better given in the environment. */
export const NATS_FLAGS = {
  server: {
    type: "string",
    value: "URL",
    help: "The NATS server, such as nats://host:4222 or tls://host:4222",
  },
  user: { type: "string", value: "NAME", help: "The NATS user, or set NATS_USER" },
  password: { type: "string", value: "SECRET", help: "The user's password; better, set NATS_PASSWORD" },
  token: { type: "string", value: "SECRET", help: "A NATS token; better, set NATS_TOKEN" },
  creds: { type: "string", value: "FILE", help: "A NATS creds file, or set NATS_CREDS" },
  "tls-ca": {
    type: "string",
    value: "FILE",
    help: "The authority of the server's certificate, or set NATS_CA",
  },
  "tls-cert": { type: "string", value: "FILE", help: "This client's certificate, or set NATS_CERT" },
  "tls-key": { type: "string", value: "FILE", help: "The key of that certificate, or set NATS_KEY" },
  "tls-first": { type: "boolean", help: "Start TLS before the server's greeting" },
} as const;

type Flags = Arguments<typeof NATS_FLAGS>["flags"];

const env = (name: string): string | undefined => Deno.env.get(name) || undefined;

/** A way of signing in that a flag chooses is not mixed with another from the environment. */
function credentials({ user, password, token, creds }: Flags): Partial<ServerOptions> {
  const chosen = user || password || token || creds;
  const byUser = user || password || !chosen;
  return {
    user: user ?? (byUser ? env("NATS_USER") : undefined),
    password: password ?? (byUser ? env("NATS_PASSWORD") : undefined),
    token: chosen ? token : env("NATS_TOKEN"),
    credsFile: chosen ? creds : env("NATS_CREDS"),
  };
}

/** The server that the flags name, or nothing without `--server`. The environment never names one. */
export function serverOptions(flags: Flags): ServerOptions | undefined {
  if (flags.server === undefined) {
    const stray = (Object.keys(NATS_FLAGS) as (keyof Flags)[]).find((name) => flags[name]);
    if (stray) throw new TunebookError(`--${stray} needs a NATS server: add --server URL`);
    return undefined;
  }
  const tls = defined({
    caFile: flags["tls-ca"] ?? env("NATS_CA"),
    certFile: flags["tls-cert"] ?? env("NATS_CERT"),
    keyFile: flags["tls-key"] ?? env("NATS_KEY"),
    handshakeFirst: flags["tls-first"] || undefined,
  });
  return defined({
    url: flags.server,
    ...credentials(flags),
    tls: Object.keys(tls).length > 0 ? tls : undefined,
  });
}

/** As {@link serverOptions}, for a command that cannot work without a server. */
export function requiredServer(flags: Flags): ServerOptions {
  const server = serverOptions(flags);
  if (!server) throw new TunebookError("No NATS server is named: add --server nats://HOST:4222");
  return server;
}
