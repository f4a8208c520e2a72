/** Answers the scripts in the notebook's page, and keeps up with the cells that it deletes. */
import { followProgram } from "../cells/page/markup.ts";
import type { PageMessage } from "../cells/page/messages.ts";
import type { Request } from "./front.ts";
import type { PlainCell } from "./graph/notebook.ts";
import { cellIdOf, type Parts, type Scheduler } from "./scheduler.ts";
import type { Json } from "./wire/message.ts";

/** A control counts as let go of after this long without a move, in case its page never says so. */
const HOLD_MS = 3000;

const UNDEFINED = {
  status: "error",
  ename: "Undefined",
  evalue: "This cell is no longer defined",
  traceback: [],
};

const strings = (value: unknown): string[] =>
  Array.isArray(value) ? value.filter((item) => typeof item === "string") : [];

export class Page {
  readonly #greeted = new Set<string>();
  #lastDeleted: string[] = [];
  #holdTimer?: ReturnType<typeof setTimeout>;

  constructor(
    private readonly parts: Parts,
    private readonly scheduler: Scheduler,
    private readonly kernelId: string,
  ) {}

  /** Takes in what a request from the editor says of its page, as soon as it arrives. */
  notice(request: Request): void {
    const { header, metadata } = request;
    if (cellIdOf(request) === undefined) return;
    // JupyterLab repeats the list until it gets a reply, by when a deletion may have been undone.
    const deleted = strings(metadata.deletedCells);
    this.#delete(deleted.filter((id) => !this.#lastDeleted.includes(id)));
    this.#lastDeleted = deleted;
    // Only JupyterLab sends `recordTiming`. The script has run by the time that it is cleared, and is never saved.
    if (!this.kernelId || !("recordTiming" in metadata) || this.#greeted.has(header.session)) return;
    this.#greeted.add(header.session);
    const data = { "application/javascript": followProgram(this.kernelId) };
    this.parts.front.publish("display_data", { data, metadata: {}, transient: {} }, header);
    this.parts.front.publish("clear_output", { wait: false }, header);
  }

  async answer(request: Request, message: PageMessage): Promise<void> {
    const { front } = this.parts;
    front.busy(request.header);
    front.reply(request, {
      status: "ok",
      execution_count: 0,
      payload: [],
      user_expressions: {},
      ...await this.#obey(request, message),
    });
    front.idle(request.header);
  }

  async #obey(request: Request, message: PageMessage): Promise<Json> {
    const { notebook, board, agent } = this.parts;
    if ("cells" in message) {
      return this.#compare(request, strings(message.cells), strings(message.deleted));
    }
    if ("run" in message || "attach" in message) {
      const cell = notebook.cells.get("run" in message ? message.run : message.attach);
      if (!cell) return UNDEFINED;
      if ("run" in message) await this.#want(cell);
      else board.attach(cell, request, message.source);
      this.scheduler.wake();
      return { execution_count: board.outputsOf(cell)?.count || null };
    }
    const moved = "id" in message && message.text !== undefined;
    const redrawn = "id" in message && message.redraw;
    if (moved) this.#hold(notebook.nodes.values().find(({ controlId }) => controlId === message.id)?.owner);
    const refusal = await agent.ask("page", message);
    if (redrawn) this.#hold(undefined);
    if (moved || redrawn) await this.scheduler.moved();
    return refusal ? { status: "error", ...refusal, traceback: [] } : {};
  }

  #hold(cellId: string | undefined): void {
    const cell = this.parts.notebook.cells.get(cellId ?? "");
    clearTimeout(this.#holdTimer);
    this.scheduler.handled = cell;
    if (!cell) return;
    this.#holdTimer = setTimeout(() => {
      this.#hold(undefined);
      this.scheduler.wake();
    }, HOLD_MS);
  }

  /** Asks for a stale cell, and for whatever stale cells it needs. */
  async #want(target: PlainCell): Promise<void> {
    const { notebook, agent } = this.parts;
    const standings = this.scheduler.standings();
    const cells = [...notebook.wiring.upstream(target)].filter((cell) =>
      standings.of(cell).state === "stale"
    );
    await Promise.all(
      cells.flatMap(({ sawNodes }) => [...sawNodes.keys()]).map((demand) => agent.ask("page", { demand })),
    );
    for (const cell of cells) cell.wanted = true;
  }

  /** Tells the page which of its cells have run, and whose outputs go to another page, as all do after a reload. */
  #compare({ header: { session } }: Request, ids: string[], deleted: string[]): Json {
    const { notebook, board } = this.parts;
    this.#delete(deleted);
    const { queued } = this.scheduler;
    const elsewhere = [...notebook.cells.values()].filter((cell) =>
      board.sessionOf(cell) !== session && !queued.has(cell)
    );
    const present = elsewhere.filter(({ id }) => ids.includes(id));
    // The earlier page's other cells were never saved. Their variables stay, in case one holds a long run.
    const earlier = new Set(present.map((cell) => board.sessionOf(cell)));
    for (const cell of elsewhere) {
      if (!present.includes(cell) && earlier.has(board.sessionOf(cell))) notebook.disown(cell.id);
    }
    this.scheduler.wake();
    const known = [...notebook.cells.values()].filter((cell) => !queued.has(cell));
    return { known: known.map(({ id }) => id), elsewhere: present.map(({ id }) => id) };
  }

  #delete(ids: string[]): void {
    const { notebook, agent } = this.parts;
    for (const id of ids) {
      this.scheduler.cancel(id);
      const cell = notebook.cells.get(id);
      if (!cell) continue;
      if (!notebook.isOff) {
        agent.tell("abort", id);
        agent.tell("removeNodes", notebook.nodesOf(cell).map(({ name }) => name));
      }
      notebook.delete(id);
    }
  }
}
