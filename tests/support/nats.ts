/** A real nats-server for tests: on a free loopback port, with JetStream in a temporary folder. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { skipWhen } from "./needs.ts";

// Debian installs it in /usr/sbin, which is on root's PATH only.
const PROGRAM = [...(Deno.env.get("PATH") ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, Deno.build.os === "windows" ? "nats-server.exe" : "nats-server"))
  .find(existsSync);

/** The `ignore` flag of a test that needs a server. */
export const NO_NATS = skipWhen(!PROGRAM && "nats-server is not installed (apt-get install nats-server)");

export interface NatsSettings {
  /** Lines of the server's configuration file, such as `authorization { token: "x" }`. */
  config?: string;
  /** By default true. */
  jetStream?: boolean;
}

/** Use as `await using nats = await NatsServer.start()`, and connect to `nats.url`. */
export class NatsServer {
  /** The system picks it at the first start, and restarts keep it. */
  port = -1;
  readonly folder = Deno.makeTempDirSync({ prefix: "tunebook-nats-" });
  #running?: { child: Deno.ChildProcess; drained: Promise<unknown> };

  static async start({ config = "", jetStream = true }: NatsSettings = {}) {
    const server = new NatsServer(), store = JSON.stringify(join(server.folder, "store"));
    Deno.writeTextFileSync(
      join(server.folder, "nats.conf"),
      `${jetStream ? `jetstream { store_dir: ${store} }` : ""}\n${config}\n`,
    );
    try {
      await server.resume();
    } catch (error) {
      await server[Symbol.asyncDispose]();
      throw error;
    }
    return server;
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  /** Starts a stopped server again, on the same port and store. */
  async resume() {
    if (this.#running) return;
    const child = new Deno.Command(PROGRAM!, {
      args: ["--config", join(this.folder, "nats.conf"), "--addr", "127.0.0.1", `--port=${this.port}`],
      stdin: "null",
      stdout: "null",
      stderr: "piped",
    }).spawn();
    const ready = Promise.withResolvers<string>();
    const drained = (async () => {
      let log = "";
      for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
        if ((log += text).includes("Server is ready")) ready.resolve(log);
      }
      ready.reject(new Error(`nats-server did not start:\n${log}`));
    })();
    this.#running = { child, drained };
    this.port = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(await ready.promise)![1]);
  }

  /** SIGKILL, the default, is a crash; SIGINT is an orderly shutdown. */
  async stop(signal: Deno.Signal = "SIGKILL") {
    if (!this.#running) return;
    const { child, drained } = this.#running;
    this.#running = undefined;
    try {
      child.kill(signal);
    } catch {
      // It had ended by itself.
    }
    await Promise.all([child.status, drained]);
  }

  async restart(signal?: Deno.Signal) {
    await this.stop(signal);
    await this.resume();
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
    Deno.removeSync(this.folder, { recursive: true });
  }
}
