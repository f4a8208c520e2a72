import { join } from "node:path";
import { skipWhen } from "../support/needs.ts";

const openssl = (cwd: string, args: string) =>
  new Deno.Command("openssl", { cwd, args: args.split(" ") }).output();

export const NO_OPENSSL = skipWhen(
  await (async () => await openssl(".", "version"))().then(
    () => false as const,
    () => "openssl is not installed",
  ),
);

/** A new authority, and certificates from it for a server at 127.0.0.1 (not "localhost") and for a client. */
export async function certificates() {
  const folder = Deno.makeTempDirSync(), at = (name: string) => join(folder, name);
  const signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext";
  for (
    const [name, extra] of [
      ["ca", "-addext keyUsage=keyCertSign"],
      ["server", `${signed} subjectAltName=IP:127.0.0.1`],
      ["client", `${signed} extendedKeyUsage=clientAuth`],
    ]
  ) {
    const { success, stderr } = await openssl(
      folder,
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem ${extra}`,
    );
    if (!success) throw new Error(new TextDecoder().decode(stderr));
  }
  const [cert, key, ca] = ["server.pem", "server.key", "ca.pem"].map((name) => JSON.stringify(at(name)));
  return {
    config: `tls { cert_file: ${cert}, key_file: ${key}, ca_file: ${ca}, verify: true, timeout: 20 }`,
    tls: { caFile: at("ca.pem"), certFile: at("client.pem"), keyFile: at("client.key") },
    server: { cert: Deno.readTextFileSync(at("server.pem")), key: Deno.readTextFileSync(at("server.key")) },
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}
