/** Deno's own kernel, which runs the code, as a child process on the loopback interface. */
import type { Buffer } from "node:buffer";
import { join } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { denoKernelCommand } from "./deno_command.ts";
import { type Channel, type Connection, privateConnection } from "./wire/connection.ts";
import type { Limits } from "./wire/frames.ts";
import { type Json, type Message, newMessage, Signer } from "./wire/message.ts";
import { Peer } from "./wire/peer.ts";

const OUTPUT_LIMITS: Limits = { bytes: 2 ** 31, frames: 2 ** 16 };
const SUBSCRIBE_TO_ALL = [Uint8Array.of(1)];
const WINDOWS = Deno.build.os === "windows";

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

export class Inner {
  /** Resolves with the exit code. */
  readonly ended: Promise<number>;
  /** Gets every message but the replies that {@link request} waits for. */
  onMessage: (channel: Channel, message: Message) => void = () => {};
  readonly #connection: Connection = privateConnection();
  readonly #signer = new Signer(this.#connection.key);
  readonly #folder = Deno.makeTempDirSync({ prefix: "tunebook-" });
  readonly #process: Deno.ChildProcess;
  readonly #peers = new Map<Channel, Peer>();
  readonly #replies = new Map<string, (content: Json) => void>();
  #subscribed = false;

  constructor() {
    const file = join(this.#folder, "connection.json");
    Deno.writeTextFileSync(file, JSON.stringify(this.#connection), { mode: 0o600 });
    const [program, ...args] = denoKernelCommand(file);
    this.#process = new Deno.Command(program, { args, stdin: "piped", detached: !WINDOWS }).spawn();
    this.#process.ref();
    this.ended = this.#process.status.then(({ code }) => code);
  }

  /** Connects, and resolves with the kernel's description of itself. */
  async start(): Promise<Json> {
    await Promise.all((["iopub", "shell", "control", "stdin"] as const).map((name) => this.#connect(name)));
    this.#removeKey();
    while (true) {
      const info = await this.request("shell", newMessage("kernel_info_request", {}));
      if (this.#subscribed) return info;
      await pause(5);
    }
  }

  send(channel: Channel, message: Message): void {
    this.#peers.get(channel)?.send(this.#signer.encode(message));
  }

  /** Resolves with the content of the reply. */
  request(channel: Channel, message: Message): Promise<Json> {
    this.send(channel, message);
    return new Promise((resolve) => this.#replies.set(message.header.msg_id, resolve));
  }

  /** Runs code that the user is not told of, and throws if it does. */
  async evaluate(code: string): Promise<void> {
    const reply = await this.request("shell", newMessage("execute_request", { code, silent: true }));
    if (reply.status !== "ok") throw new TunebookError(`Cannot prepare Deno's kernel: ${reply.evalue}`);
  }

  /** Signals the kernel and whatever its cells have started, as Jupyter would. */
  signal(signal: "SIGINT" | "SIGKILL"): void {
    try {
      if (!WINDOWS) Deno.kill(-this.#process.pid, signal);
      else if (signal === "SIGKILL") this.#process.kill();
    } catch {
      // It has ended already.
    }
  }

  kill(): void {
    this.signal("SIGKILL");
    this.#removeKey();
  }

  #removeKey(): void {
    try {
      Deno.removeSync(this.#folder, { recursive: true });
    } catch {
      // It is gone already.
    }
  }

  async #connect(channel: Channel): Promise<void> {
    const address = { hostname: this.#connection.ip, port: this.#connection[`${channel}_port`] };
    let connection: Deno.TcpConn | undefined;
    while (!(connection = await Deno.connect(address).catch(() => undefined))) await pause(20);
    const peer = new Peer(connection, channel === "iopub" ? "SUB" : "DEALER");
    this.#peers.set(channel, peer);
    if (channel === "iopub") peer.send(SUBSCRIBE_TO_ALL);
    void peer.read(OUTPUT_LIMITS, (frames) => this.#receive(channel, peer, frames));
  }

  #receive(channel: Channel, peer: Peer, frames: Buffer[]): void {
    const message = this.#signer.decode(frames);
    if (!message) return;
    if (channel === "iopub") {
      this.#subscribed = true;
      // Deno holds a message back until the last is acknowledged, which takes 40 ms unless something goes back.
      peer.send(SUBSCRIBE_TO_ALL);
    }
    const id = message.parent.msg_id ?? "";
    const resolve = channel !== "iopub" && channel !== "stdin" && this.#replies.get(id);
    if (!resolve) return this.onMessage(channel, message);
    this.#replies.delete(id);
    resolve(message.content);
  }
}
