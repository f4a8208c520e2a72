/** Runs one cell in Deno's kernel, brings its outputs to the right place, and records what it did. */
import type { AgentMessage, Turn, TurnReport } from "./agent/protocol.ts";
import type { AgentLink } from "./agent_link.ts";
import type { Notebook, PlainCell } from "./graph/notebook.ts";
import type { Inner } from "./inner.ts";
import type { Outputs } from "./outputs.ts";
import { isVariable } from "./source/registered.ts";
import { type Json, type Message, newMessage } from "./wire/message.ts";

/** Code that lets nothing else run for this long after Stop is not about to answer it. */
const STUCK_MS = 1000;

const NO_REPORT: TurnReport = { read: [], handles: [], defined: [] };

/** One run to make. Code from a console, or from a client that sends no cell ids, has no cell. */
export interface Job {
  cell?: PlainCell;
  outputs: Outputs;
  by: Turn["by"];
  /** The id of the request that Deno's kernel was sent for it. */
  requestId?: string;
}

export class Executor {
  /** What Deno's kernel is running. */
  main?: Job;
  /** Where Deno's outputs go. As in Deno, late ones go to the cell that ran last. */
  sink?: Outputs;
  #aside?: Job;
  #runs = 0;
  #recovering?: Promise<void>;

  constructor(
    private readonly inner: Inner,
    private readonly agent: AgentLink,
    private readonly notebook: Notebook,
  ) {}

  /** Resolves with the content of the reply, once every output has been passed on. */
  async run(job: Job): Promise<Json> {
    const { cell, outputs } = job;
    const turn = this.#begin(job);
    this.main = job;
    await this.agent.ask("begin", turn);
    this.sink = outputs;
    const started = performance.now();
    const request = this.#requestFor(job);
    job.requestId = request.header.msg_id;
    const reply = await this.inner.request("shell", request);
    const seconds = (performance.now() - started) / 1000;
    const forced = this.#recovering !== undefined;
    await this.#recovering;
    const report = await this.agent.ask("end") ?? NO_REPORT;
    this.main = undefined;
    const failed = reply.status !== "ok";
    // Deno shows nothing for code that it cannot parse or that it has ended by force.
    if (cell && failed && !outputs.showsError) {
      const [ename, evalue] = forced
        ? ["AbortError", "Stopped by force"]
        : cell.syntaxError
        ? ["SyntaxError", cell.syntaxError]
        : [reply.ename, reply.evalue];
      outputs.add({ type: "error", content: { ename, evalue, traceback: [`${ename}: ${evalue}`] } });
    }
    if (cell) this.#end(job, turn, { ...report, failed }, seconds);
    else if (!failed && this.notebook.cells.size > 0) {
      this.notebook.overwrite(String(outputs.request.content.code), turn.run);
    }
    return reply;
  }

  /** Runs a cell while another awaits. It is not timed, since it shares the processor. */
  async runAside(job: Job): Promise<void> {
    const turn = this.#begin(job);
    this.#aside = job;
    const order = { turn, script: job.cell!.source.runnable, count: job.outputs.count };
    const report = await this.agent.ask("aside", order) ?? { ...NO_REPORT, failed: true };
    this.#aside = undefined;
    this.#end(job, turn, report);
  }

  receiveAside({ cell, ...output }: Extract<AgentMessage, { cell: string }>): void {
    if (this.#aside?.cell?.id === cell) this.#aside.outputs.add(output);
  }

  /**
   * Ends the running cell at a top-level `await`, unless it does work that ends cleanly on Stop. With `insist` it does
   * so even then. With `mayForce`, code that lets nothing else run is ended where it is, and skips its `finally` blocks.
   */
  stop({ insist, mayForce }: { insist: boolean; mayForce: boolean }): void {
    const timer = mayForce ? setTimeout(() => this.#force(), STUCK_MS) : undefined;
    void this.agent.ask("stop", insist).then(() => clearTimeout(timer));
  }

  #force(): void {
    this.#recovering ??= (async () => {
      await this.inner.request("control", newMessage("interrupt_request", {}));
      this.agent.tell("collect", undefined);
      await this.agent.connect();
      this.#recovering = undefined;
    })();
  }

  /** Frees what no variable holds and no cell has last read. */
  releaseValues(): void {
    const runs = this.notebook.isOff ? [] : this.notebook.takeUnusedRuns();
    if (runs.length > 0) {
      this.agent.tell("release", { runs, variables: this.notebook.variables.filter(isVariable) });
    }
  }

  #begin({ cell, outputs, by }: Job): Turn {
    if (cell) this.notebook.begin(cell);
    if (by !== "editor") outputs.beginRerun();
    const variables = cell?.defines.filter((name) => isVariable(name) && !cell.source.imports.has(name)) ??
      [];
    return { run: ++this.#runs, cell: cell?.id, by, variables };
  }

  #end({ cell, outputs }: Job, { run, by }: Turn, report: TurnReport, seconds?: number): void {
    const { notebook } = this;
    const failed = report.failed ?? false;
    if (by !== "editor") outputs.endRerun();
    if (report.declined) outputs.dropErrors();
    notebook.end(cell!, { ...report, run, failed, seconds });
    const deleted = notebook.cells.get(cell!.id) !== cell;
    const dropped = notebook.nodesOf(cell!, deleted ? [] : report.defined).map(({ name }) => name);
    if (dropped.length > 0 && (deleted || !failed) && !notebook.isOff) {
      this.agent.tell("removeNodes", dropped);
    }
  }

  #requestFor({ cell, outputs, by }: Job): Message {
    const { request } = outputs;
    const content: Json = by === "editor" ? request.content : {
      store_history: false,
      allow_stdin: by === "button" && request.content.allow_stdin,
    };
    // V8 cannot forget a variable, so this is the error that a new kernel would give.
    const gone = this.notebook.isOff
      ? undefined
      : [...cell?.source.needs ?? []].find((name) => this.notebook.isGone(name));
    const code = gone
      ? `throw new ReferenceError(${JSON.stringify(`${gone} is not defined`)})`
      : cell?.source.runnable ?? content.code;
    return newMessage("execute_request", { ...content, code });
  }
}
