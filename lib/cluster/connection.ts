/** Connects to a NATS server that the user names. There is no default address. */
import type { ConnectionOptions, NatsConnection } from "@nats-io/nats-core";
import { TunebookError } from "../base/errors.ts";
import { checkKeys } from "../base/options.ts";

export type { NatsConnection };

/** PEM files for TLS. The server's certificate is always checked. */
export interface TlsOptions {
  /** The authority that signed the server's certificate, where it is not a public one. */
  caFile?: string;
  /** This client's certificate, for a server that asks for one. It goes with `keyFile`. */
  certFile?: string;
  /** The private key of `certFile`. */
  keyFile?: string;
  /** Start TLS before the server's greeting, for a server with `handshake_first`. */
  handshakeFirst?: boolean;
}

/** Where a NATS server is, and how to sign in. */
export interface ServerOptions {
  /** "nats://host:4222", "tls://host:4222" or "host:4222"; several of one cluster are joined by commas. */
  url: string;
  /** The user to sign in as. Give a user, a token or a creds file, and no two of them. */
  user?: string;
  /** The user's password. */
  password?: string;
  /** The server's token. */
  token?: string;
  /** A `.creds` file: a user's JWT and seed. */
  credsFile?: string;
  /** Refuse to go on without TLS. A "tls://" address does the same. */
  tls?: boolean | TlsOptions;
  /** How long the first connection may take. By default 20. */
  timeoutSeconds?: number;
}

/**
 * A server's address, alone or with the means to sign in.
 *
 * @internal
 */
export type Server = string | ServerOptions;

const KEYS = ["url", "user", "password", "token", "credsFile", "tls", "timeoutSeconds"];
const TLS_KEYS = ["caFile", "certFile", "keyFile", "handshakeFirst"];

function optionsOf(server: Server): ServerOptions {
  const options = typeof server === "string" ? { url: server } : server;
  if (typeof options?.url !== "string" || !options.url.trim()) {
    throw new TunebookError(`No NATS server is named: give its address, such as "nats://host:4222"`);
  }
  checkKeys("server option", options, KEYS);
  checkKeys("server option", Object(options.tls), TLS_KEYS);
  for (const key of ["user", "password", "token", "credsFile"] as const) {
    if (typeof (options[key] ?? "") !== "string") {
      throw new TunebookError(`The server option "${key}" must be text`);
    }
  }
  return options;
}

/** A bad address is never quoted, since it may hold a password. */
function addressesOf({ url }: ServerOptions): URL[] {
  return url.split(",").map((item) => {
    const text = item.trim(), address = URL.parse(text.includes("://") ? text : `nats://${text}`);
    const plain = address?.hostname && !address.search && !address.hash && address.pathname.length <= 1;
    if (plain && ["nats:", "tls:"].includes(address.protocol)) return address;
    throw new TunebookError(
      `Cannot read the NATS server's address: write "nats://host:port" or "tls://host:port", and give a password apart from it`,
    );
  });
}

/** The server's address without any password or token, for messages. */
export function serverName(server: Server): string {
  return addressesOf(optionsOf(server)).map(({ host }) => host).join(",");
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** As in other NATS tools, "user:password@host" gives a password and "token@host" a token. */
function signIn(options: ServerOptions, addresses: URL[]): { user?: string; pass?: string; token?: string } {
  const { user, password, token, credsFile } = options, inline = addresses.find(({ username }) => username);
  if ([user || password, token, credsFile].filter(Boolean).length > 1) {
    throw new TunebookError("Cannot sign in to NATS in two ways: give a user, a token or a creds file");
  }
  if (inline?.password && !user && !token && !credsFile) {
    return { user: unescaped(inline.username), pass: password || unescaped(inline.password) };
  }
  if (inline && !user && !token && !credsFile) {
    const name = unescaped(inline.username);
    return password ? { user: name, pass: password } : { token: name };
  }
  if (password && !user) {
    throw new TunebookError("Cannot sign in to NATS with a password alone: add the user");
  }
  return { user, pass: password, token };
}

/** The path is not quoted, since a key may have been pasted in its place. */
async function readSecretFile(what: string, path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  try {
    return await Deno.readTextFile(path);
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : "it cannot be opened";
    throw new TunebookError(`Cannot read the ${what} for NATS: ${cause}; check its path`);
  }
}

async function tlsOf({ tls }: ServerOptions, addresses: URL[]): Promise<ConnectionOptions["tls"]> {
  // The client drops an address's scheme, so it would accept plain text from a "tls://" server.
  const required = Boolean(tls) || addresses.some(({ protocol }) => protocol === "tls:");
  if (!required) return undefined;
  const { caFile, certFile, keyFile, handshakeFirst }: TlsOptions = typeof tls === "object" ? tls : {};
  if (!certFile !== !keyFile) {
    throw new TunebookError("A TLS client certificate and its key go together: give both files");
  }
  return {
    ca: await readSecretFile("TLS authority file", caFile),
    cert: await readSecretFile("TLS certificate", certFile),
    key: await readSecretFile("TLS key", keyFile),
    handshakeFirst,
  };
}

function explain(error: unknown, secrets: (string | undefined)[], overTls: boolean): string {
  const { name, message = "", code = "" } = Object(error) as Partial<Error & { code: string }>;
  const text = secrets.reduce<string>(
    (rest, secret) => secret ? rest.replaceAll(secret, "…") : rest,
    message,
  );
  if (/Authoriz|Authentic/.test(name ?? "")) {
    return "it refused the credentials; check the user and password, token or creds file";
  }
  if (/does not support 'tls'/.test(message)) return "it does not offer TLS; turn TLS on there, or off here";
  if (/cert|tls|ssl|alert|pem/i.test(`${code} ${message}`)) {
    return `TLS failed (${text}); check the authority file, the host's name and any client certificate`;
  }
  if (/ENOTFOUND|EAI_AGAIN/.test(`${code} ${message}`)) return "there is no such host; check the address";
  if (/ECONNREFUSED/.test(`${code} ${message}`)) {
    return "nothing there accepts the connection; start nats-server, or check the address";
  }
  // A server that refuses a certificate may close before its alert is read.
  const certificate = overTls ? ", and any client certificate" : "";
  if (name === "TimeoutError") {
    return `it did not answer in time; check the address and the firewall${certificate}`;
  }
  return `${text || "it closed the connection"}; check the address and the server's log${certificate}`;
}

/**
 * Connects, or throws a {@link TunebookError} that holds no secret. Once made, the connection comes back by itself
 * for as long as it takes, with its subscriptions; what is published while it is down may be lost. The caller
 * closes it, as `await using` does.
 *
 * @param name What the server's monitoring calls this client.
 */
export async function connectTo(server: Server, name = "tunebook"): Promise<NatsConnection> {
  const options = optionsOf(server), addresses = addressesOf(options), { timeoutSeconds = 20 } = options;
  if (!(timeoutSeconds > 0 && Number.isFinite(timeoutSeconds))) {
    throw new TunebookError(`The server option "timeoutSeconds" must be a number above 0`);
  }
  const credentials = signIn(options, addresses), tls = await tlsOf(options, addresses);
  const creds = await readSecretFile("creds file", options.credsFile);
  const { credsAuthenticator } = await import("@nats-io/nats-core");
  const { connect } = await import("./transport.ts");
  // The client's parser wants Unix line ends, and one after the last line.
  const authenticator = creds === undefined
    ? undefined
    : credsAuthenticator(new TextEncoder().encode(`${creds.replaceAll("\r\n", "\n")}\n`));
  try {
    authenticator?.("nonce");
  } catch {
    throw new TunebookError(
      "Cannot use the creds file for NATS: it must hold a user's JWT and seed, as nsc writes them",
    );
  }
  // Cut off after the greeting, the client waits out its timeout and forgets why. With no other address to try,
  // the cause is given at once.
  const lost = Promise.withResolvers<never>();
  try {
    const connecting = connect({
      servers: addresses.map(({ host }) => host),
      name,
      ...credentials,
      authenticator,
      tls,
      timeout: timeoutSeconds * 1000,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      reconnectJitterTLS: 250,
      // A link that dies silently is noticed within a minute.
      pingInterval: 15_000,
      maxPingOut: 3,
      onLost: addresses.length === 1 ? lost.reject : undefined,
    });
    return await Promise.race([connecting, lost.promise]).catch((error) => {
      // The client may yet reach another server that the greeting named.
      connecting.then((connection) => connection.close(), () => {});
      throw error;
    });
  } catch (error) {
    const cause = explain(error, [credentials.pass, credentials.token], Boolean(tls));
    throw new TunebookError(`Cannot connect to the NATS server at ${serverName(options)}: ${cause}`);
  }
}
