/** The `tunebook` kernel: it stands between Jupyter and Deno's kernel, and sends each message where it belongs. */
import { pageMessageIn } from "../cells/page/messages.ts";
import { AGENT_MESSAGE, type AgentMessage } from "./agent/protocol.ts";
import { AgentLink } from "./agent_link.ts";
import { Board } from "./board.ts";
import { Executor } from "./executor.ts";
import { Front, type Request } from "./front.ts";
import { Notebook } from "./graph/notebook.ts";
import { Inner } from "./inner.ts";
import type { Output } from "./outputs.ts";
import { Page } from "./page.ts";
import { type Parts, Scheduler } from "./scheduler.ts";
import type { Channel, Connection } from "./wire/connection.ts";
import type { Json, Message } from "./wire/message.ts";

/** Force skips `finally` blocks, so a double click must not be enough. */
const STOPS_TO_FORCE = Deno.build.os === "windows" ? 1 : 3;
const STOP_WINDOW_MS = 2000;

export class Relay {
  readonly #inner: Inner;
  readonly #parts: Parts;
  readonly #scheduler: Scheduler;
  readonly #page: Page;
  readonly #started: Promise<Json>;
  /** The requests that were passed on, until their reply and until their "idle". */
  readonly #unanswered = new Map<string, Request>();
  readonly #unfinished = new Map<string, Request>();
  #stops: number[] = [];

  constructor(connection: Connection, kernelId: string) {
    const front = new Front(connection, (request) => void this.#fromClient(request));
    const inner = this.#inner = new Inner();
    const notebook = new Notebook();
    const agent = new AgentLink(inner, kernelId);
    const board = new Board(front, notebook, kernelId);
    this.#parts = { front, notebook, board, agent, executor: new Executor(inner, agent, notebook) };
    this.#scheduler = new Scheduler(this.#parts, (request) => this.#forward(request));
    this.#page = new Page(this.#parts, this.#scheduler, kernelId);
    inner.onMessage = (channel, message) => this.#fromKernel(channel, message);
    this.#started = inner.start().then((info) => agent.connect().then(() => info));
    void inner.ended.then((code) => this.exit(code));
  }

  /** Stop. The library hears the signal, and ends its work cleanly. */
  async stop(): Promise<void> {
    await this.#started;
    const now = performance.now();
    this.#inner.signal("SIGINT");
    this.#scheduler.stop();
    this.#stops = [...this.#stops.filter((time) => now - time < STOP_WINDOW_MS), now];
    const insist = this.#stops.length >= STOPS_TO_FORCE;
    if (insist) this.#stops = [];
    // Without the library, nothing listens for Stop, so there is nothing to wait for.
    this.#parts.executor.stop({ insist, mayForce: insist || !this.#scheduler.hasLibrary });
  }

  exit(code: number): never {
    this.#inner.kill();
    Deno.exit(code);
  }

  async #fromClient(request: Request): Promise<void> {
    const { front } = this.#parts;
    const { channel, header, content } = request;
    if (header.msg_type === "shutdown_request") return await this.#shutDown(request);
    const info = await this.#started;
    if (header.msg_type === "kernel_info_request") {
      // At once, so that a page that is loaded during a long run can connect.
      front.busy(header);
      front.reply(request, { ...info, implementation: "tunebook" });
      front.idle(header);
    } else if (header.msg_type === "interrupt_request") {
      await this.stop();
      front.reply(request, { status: "ok" });
    } else if (channel === "stdin") {
      this.#inner.send(channel, request);
    } else if (channel === "control") {
      this.#forward(request);
    } else {
      const message = header.msg_type === "execute_request" && pageMessageIn(String(content.code));
      if (message) return await this.#page.answer(request, message);
      this.#page.notice(request);
      this.#scheduler.enqueue(request);
    }
  }

  async #shutDown(request: Request): Promise<void> {
    const { front } = this.#parts;
    const reply = { status: "ok", restart: request.content.restart === true };
    front.reply(request, reply);
    front.publish("shutdown_reply", reply, request.header);
    await Promise.race([front.flushed(), new Promise((resolve) => setTimeout(resolve, 1000))]);
    this.exit(0);
  }

  #forward(request: Request): void {
    const { channel, header } = request;
    if (header.msg_type.endsWith("_request")) this.#unanswered.set(header.msg_id, request);
    if (channel === "shell") {
      this.#unfinished.set(header.msg_id, request);
      this.#parts.front.busy(header);
    }
    this.#inner.send(channel, request);
  }

  #fromKernel(
    channel: Channel,
    { header: { msg_type: type }, parent, content, metadata, buffers }: Message,
  ): void {
    const { front, executor: { main, sink } } = this.#parts;
    const id = parent.msg_id ?? "";
    if (channel === "stdin") {
      if (sink) front.ask(sink.request, content);
    } else if (channel !== "iopub") {
      const request = this.#unanswered.get(id) ?? this.#unfinished.get(id);
      this.#unanswered.delete(id);
      if (request) front.reply(request, content, type);
    } else if (type === AGENT_MESSAGE) {
      this.#fromAgent(content as AgentMessage);
    } else if (type === "status") {
      const request = content.execution_state === "idle" && this.#unfinished.get(id);
      if (request && this.#unfinished.delete(id)) front.idle(request.header);
    } else if (type === "execute_input") {
      if (main?.by !== "editor" || main.requestId !== id) return;
      const { header, content: { code } } = main.outputs.request;
      main.outputs.count = Number(content.execution_count);
      front.publish(type, { ...content, code }, header);
    } else if (type === "update_display_data") {
      this.#update({ type, content, metadata, buffers });
    } else if (type === "execute_result" && sink) {
      sink.add({ type, content: { ...content, execution_count: sink.count }, metadata, buffers });
    } else {
      sink?.add({ type, content, metadata, buffers });
    }
  }

  /** An update finds its display by id. It answers the latest request, the only one that headless runners read. */
  #update(output: Output): void {
    const { front, notebook, board, executor } = this.#parts;
    for (const cell of notebook.cells.values()) board.outputsOf(cell)?.update(output);
    front.publish(output.type, output.content, executor.sink?.request.header ?? {}, output);
  }

  #fromAgent(message: AgentMessage): void {
    const { notebook, executor, agent } = this.#parts;
    if ("nodes" in message) {
      for (const news of message.nodes) notebook.nodes.set(news.name, news);
      this.#scheduler.wake();
    } else if ("welcomed" in message) {
      this.#scheduler.hasLibrary = true;
    } else if ("cell" in message) {
      if (message.type === "update_display_data") this.#update(message);
      else executor.receiveAside(message);
    } else {
      agent.receive(message);
    }
  }
}
