import { getHashes } from "node:crypto";
import { TunebookError } from "../../base/errors.ts";

export const CHANNELS = ["shell", "control", "stdin", "iopub", "hb"] as const;

export type Channel = typeof CHANNELS[number];

/** What Jupyter's connection file holds. */
export type Connection = Record<`${Channel}_port`, number> & {
  transport: string;
  ip: string;
  key: string;
  signature_scheme: string;
};

function faultIn(connection: Connection): string | undefined {
  const { transport, ip, key, signature_scheme: scheme } = connection;
  if (transport !== "tcp") return `its transport is ${JSON.stringify(transport)}, and must be "tcp"`;
  if (typeof ip !== "string" || ip === "") return "it needs an ip";
  if (typeof key !== "string") return "it needs a key";
  if (!getHashes().some((hash) => scheme === `hmac-${hash}`)) {
    return `its signature_scheme is ${JSON.stringify(scheme)}, and must be like "hmac-sha256"`;
  }
  const isPort = (port: number): boolean => Number.isInteger(port) && port > 0 && port < 2 ** 16;
  const portless = CHANNELS.find((channel) => !isPort(connection[`${channel}_port`]));
  return portless && `it needs a ${portless}_port`;
}

export function readConnection(path: string): Connection {
  const failure = `Cannot use the connection file ${JSON.stringify(path)}`;
  let connection: Connection;
  try {
    connection = {
      transport: "tcp",
      signature_scheme: "hmac-sha256",
      ...JSON.parse(Deno.readTextFileSync(path)),
    };
  } catch (cause) {
    throw new TunebookError(`${failure}: ${(cause as Error).message}`, { cause });
  }
  const fault = faultIn(connection);
  if (fault) throw new TunebookError(`${failure}: ${fault}`);
  return connection;
}

/** Five ports that are free now on the loopback interface, and a new key. */
export function privateConnection(): Connection {
  const ip = "127.0.0.1";
  const listeners = CHANNELS.map(() => Deno.listen({ hostname: ip, port: 0 }));
  const ports = Object.fromEntries(CHANNELS.map((name, at) => [`${name}_port`, listeners[at].addr.port]));
  for (const listener of listeners) listener.close();
  return {
    ...ports,
    transport: "tcp",
    ip,
    key: crypto.randomUUID(),
    signature_scheme: "hmac-sha256",
  } as Connection;
}
