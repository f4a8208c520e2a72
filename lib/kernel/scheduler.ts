/** Decides what runs next: the user's requests in their order, and the cells that have become due. */
import type { AgentLink } from "./agent_link.ts";
import { type Board, NOTE_DELAY_MS } from "./board.ts";
import type { Executor, Job } from "./executor.ts";
import type { Front, Request } from "./front.ts";
import type { Notebook, PlainCell } from "./graph/notebook.ts";
import { plainGraph } from "./graph/rows.ts";
import { Standings } from "./graph/standing.ts";
import { newMessage } from "./wire/message.ts";

/** The id of the notebook cell that a request runs, if it runs one. */
export function cellIdOf({ header, content, metadata }: Request): string | undefined {
  const isCell = header.msg_type === "execute_request" && !content.silent &&
    typeof metadata.cellId === "string";
  return isCell ? metadata.cellId as string : undefined;
}

export interface Parts {
  front: Front;
  notebook: Notebook;
  board: Board;
  executor: Executor;
  agent: AgentLink;
}

export class Scheduler {
  /** The cell whose control is in the user's hand. Rerunning it would take the control away. */
  handled?: PlainCell;
  /** Whether the notebook has imported Tunebook. */
  hasLibrary = false;
  #queue: Request[] = [];
  /** The cells that have already been rerun for the sake of the first request. */
  readonly #prepared = new Set<PlainCell>();
  /** Ends the busy period. A request stays open until the reruns that it caused are over. */
  #finish?: () => void;
  #looping = false;
  #aside?: Promise<void>;
  #moves: (() => void)[] = [];
  /** Whether a control has been moved while the present cell runs. */
  #moved = false;
  #noteTimer?: ReturnType<typeof setTimeout>;
  #sentGraph = "";

  /** @param forward Takes the requests that run no code, when their turn comes. */
  constructor(private readonly parts: Parts, private readonly forward: (request: Request) => void) {}

  enqueue(request: Request): void {
    this.#queue.push(request);
    this.wake();
  }

  /** The cells that the editor has asked for, and that have not started. */
  get queued(): Set<PlainCell> {
    return new Set(
      this.#queue.flatMap((request) => this.parts.notebook.cells.get(cellIdOf(request) ?? "") ?? []),
    );
  }

  /** Takes a deleted cell's requests out of the queue. */
  cancel(id: string): void {
    const { front } = this.parts;
    for (const request of this.#queue.filter((request) => cellIdOf(request) === id)) {
      front.busy(request.header);
      front.reply(request, { status: "aborted" });
      front.idle(request.header);
    }
    this.#queue = this.#queue.filter((request) => cellIdOf(request) !== id);
  }

  standings(): Standings {
    return new Standings(this.parts.notebook, this.handled ? this.queued.add(this.handled) : this.queued);
  }

  /** Call it after any change. */
  wake(): void {
    if (!this.#looping) return void this.#loop();
    if (this.#moved) this.#aside ??= this.#loopAside().finally(() => this.#aside = undefined);
    this.#showSoon(0);
  }

  /** Resolves when the cells that a move of a control made due have run, so that a drag leaves none behind. */
  moved(): Promise<void> {
    const { main } = this.parts.executor;
    this.#moved ||= main !== undefined && main.by !== "change";
    const followed = new Promise<void>((resolve) => this.#moves.push(resolve));
    this.wake();
    return followed;
  }

  /** Stop ends a series of reruns, and what a Run button has asked for. */
  stop(): void {
    const { notebook, executor } = this.parts;
    const standings = this.standings();
    for (const cell of notebook.cells.values()) {
      const pending = ["due", "waiting"].includes(standings.of(cell).state);
      cell.stopped ||= pending && executor.main?.by === "change";
      cell.wanted = false;
    }
  }

  async #loop(): Promise<void> {
    const { executor } = this.parts;
    this.#looping = true;
    while (true) {
      await this.#aside;
      this.#moved = false;
      const request = this.#queue.at(0);
      const job = request
        ? this.#preparation(request)
        : this.#due(this.standings(), this.parts.notebook.cells.values());
      if (!job && !request) break;
      if (!job || job.cell!.wanted) this.#settle();
      if (job?.by === "button") this.#releaseMoves();
      if (job) await this.#rerun(job);
      else await this.#serve(this.#queue.shift()!);
      executor.releaseValues();
    }
    this.#looping = false;
    executor.releaseValues();
    this.#settle();
  }

  async #loopAside(): Promise<void> {
    const { executor, notebook } = this.parts;
    await Promise.resolve();
    while (executor.main) {
      // The running cell's own inputs must not change under it.
      const { cell: running } = executor.main;
      const inputs = running ? notebook.wiring.upstream(running) : new Set();
      const job = this.#due(
        this.standings(),
        notebook.cells.values().filter((cell) =>
          !inputs.has(cell) && cell.source.isScript && notebook.nodesOf(cell).length === 0 &&
          !cell.wanted && !cell.source.marks.includes("auto") && !cell.defines.some((name) =>
            notebook.wiring.isShared(name)
          )
        ),
      );
      if (!job) break;
      await executor.runAside({ ...job, by: "change" });
    }
    this.#show();
    this.#releaseMoves();
  }

  #due(standings: Standings, among: Iterable<PlainCell>): Job | undefined {
    for (const cell of among) {
      const outputs = this.parts.board.outputsOf(cell);
      if (!outputs || standings.of(cell).state !== "due") continue;
      return { cell, outputs, by: cell.wanted || cell.source.marks.includes("auto") ? "button" : "change" };
    }
  }

  /** A rerun that must come before a request, so that it reads nothing that is out of date. */
  #preparation(request: Request): Job | undefined {
    const { notebook } = this.parts;
    const id = cellIdOf(request);
    if (id === undefined) return undefined;
    const cell = notebook.edit(id, String(request.content.code ?? ""));
    const job = this.#due(this.standings(), notebook.wiring.upstream(cell).difference(this.#prepared));
    if (job) this.#prepared.add(job.cell!);
    return job;
  }

  async #rerun(job: Job): Promise<void> {
    const { front, executor } = this.parts;
    if (!this.#finish) {
      const { header } = newMessage("execute_request", {});
      front.busy(header);
      this.#finish = () => front.idle(header);
    }
    this.#showSoon(NOTE_DELAY_MS / 4);
    await executor.run(job);
  }

  async #serve(request: Request): Promise<void> {
    const { front, board, executor, notebook } = this.parts;
    this.#prepared.clear();
    if (request.header.msg_type !== "execute_request") return this.forward(request);
    const cell = notebook.cells.get(cellIdOf(request) ?? "");
    front.busy(request.header);
    this.#showSoon(NOTE_DELAY_MS / 4);
    const reply = await executor.run({ cell, outputs: board.open(request, cell), by: "editor" });
    this.#finish = () => {
      front.reply(request, reply);
      front.idle(request.header);
    };
  }

  #settle(): void {
    this.#show();
    this.#finish?.();
    this.#finish = undefined;
    this.#releaseMoves();
  }

  #releaseMoves(): void {
    for (const resolve of this.#moves.splice(0)) resolve();
  }

  #showSoon(delay: number): void {
    this.#noteTimer ??= setTimeout(() => this.#show(), delay);
  }

  /** Brings the notes and the graph up to date. */
  #show(): void {
    const { notebook, board, agent } = this.parts;
    clearTimeout(this.#noteTimer);
    this.#noteTimer = undefined;
    const standings = this.standings();
    for (const cell of notebook.cells.values()) {
      const { state } = standings.of(cell);
      cell.wanted &&= state === "due" || state === "waiting";
      cell.stopped &&= state !== "ready" && state !== "error";
    }
    if (board.annotate(standings, this.queued)) this.#showSoon(NOTE_DELAY_MS / 4);
    if (!this.hasLibrary) return;
    const graph = plainGraph(notebook, standings);
    if (JSON.stringify(graph) !== this.#sentGraph) agent.tell("showGraph", graph);
    this.#sentGraph = JSON.stringify(graph);
  }
}
