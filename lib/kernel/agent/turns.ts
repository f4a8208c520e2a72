/** The host that the library sees: it notes what each running notebook cell does. */
import { AsyncLocalStorage } from "node:async_hooks";
import type { Guest, Host, NodeNews } from "../../cells/kernel/host.ts";
import { nodeNameOf, variableValue } from "../../cells/kernel/inspector.ts";
import type { AgentMessage, Turn, TurnReport } from "./protocol.ts";
import { REST_MS, Rests } from "./rest.ts";
import { hold, nextTensorId } from "./values.ts";

export class Running {
  readonly read: Map<string, number> = new Map();
  readonly defined: Set<string> = new Set();
  readonly set: Set<string> = new Set();
  readonly stop: AbortController = new AbortController();
  readonly #firstTensorId = nextTensorId();
  readonly awaits: Set<(reason: unknown) => void> = new Set();
  cost?: string;
  declined = false;

  constructor(readonly turn: Turn) {}

  /** Whether it has begun work that hears Stop by itself, and returns what it has. */
  get usesLibrary(): boolean {
    return this.cost !== undefined || this.defined.size > 0;
  }

  endAwaits(): void {
    for (const reject of this.awaits) reject(new DOMException("Stopped", "AbortError"));
  }

  /** The source did not show this cost, so a cell that started by itself ends here. */
  meet(cost: string): void {
    this.cost ??= cost;
    this.declined = this.turn.by === "change";
    if (this.declined) throw new DOMException(`This cell ${cost}, so it waits to be run`, "AbortError");
  }

  report(versions: ReadonlyMap<string, number>): TurnReport {
    const { run, cell, variables } = this.turn;
    try {
      if (cell !== undefined) hold(run, variables, this.#firstTensorId);
    } catch {
      // A proxy may refuse to be searched, and then nothing is freed.
    }
    const handles = variables.map((name) => [name, nodeNameOf(variableValue(name))]);
    return {
      // A change that the cell made itself must not rerun it.
      read: [...this.read].map((
        [name, version],
      ) => [name, this.set.has(name) ? versions.get(name)! : version]),
      handles: handles.filter(([, node]) => node !== undefined) as [string, string][],
      defined: [...this.defined],
      cost: this.cost,
      declined: this.declined,
    };
  }
}

export class Turns implements Host {
  guest?: Guest;
  /** The cell that Deno's kernel is running. */
  main?: Running;
  /** A cell that runs beside it. Its code is told from the other's by its asynchronous context. */
  aside?: Running;
  readonly context: AsyncLocalStorage<Running> = new AsyncLocalStorage();
  readonly versions: Map<string, number> = new Map();
  readonly #news = new Map<string, NodeNews>();

  /** When a control was last moved. */
  movedAt = -Infinity;
  readonly #rests = new Rests(() => {
    if (Atomics.load(this.unread, 0) > 0) return Infinity;
    return this.aside || performance.now() - this.movedAt < REST_MS ? this.movedAt : undefined;
  });

  /** @param unread How many of the relay's orders have arrived and are yet to be read. */
  constructor(
    readonly kernelId: string,
    private readonly send: (message: AgentMessage) => void,
    private readonly unread: Int32Array,
  ) {}

  /** The cell that runs aside, if the calling code is its own. */
  get callerAside(): Running | undefined {
    return this.aside && this.context.getStore() === this.aside ? this.aside : undefined;
  }

  get #caller(): Running | undefined {
    return this.callerAside ?? this.main;
  }

  get isRerun(): boolean {
    return (this.#caller?.turn.by ?? "editor") !== "editor";
  }

  /** What a cell's top-level `await` awaits in place of `value`. */
  stoppable(value: unknown): unknown {
    const awaits = this.#caller?.awaits;
    if (!awaits) return value;
    const { promise, resolve, reject } = Promise.withResolvers();
    awaits.add(reject);
    void Promise.resolve(value).then(resolve, reject).finally(() => awaits.delete(reject));
    return promise;
  }

  welcome(guest: Guest): void {
    this.guest = guest;
    this.send({ welcomed: true });
  }

  defines(name: string): string | undefined {
    this.#caller?.defined.add(name);
    return this.#caller?.turn.cell;
  }

  reads(name: string, version: number): void {
    const read = this.#caller?.read;
    if (read && !read.has(name)) read.set(name, version);
  }

  nodeChanged(news: NodeNews): void {
    if (this.#news.size === 0) queueMicrotask(() => this.sendNews());
    this.#news.set(news.name, news);
    this.versions.set(news.name, news.version);
  }

  sendNews(): void {
    if (this.#news.size > 0) this.send({ nodes: [...this.#news.values()] });
    this.#news.clear();
  }

  beginWork(): AbortSignal | undefined {
    this.#caller?.meet("trains or verifies");
    return this.#caller?.stop.signal;
  }

  asLongWork<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    return this.#rests.during(signal, work);
  }

  beginDemand(name: string): void {
    // The cost is the lazy cell's, so this one may follow once that has run.
    if (this.#caller?.turn.by === "change") {
      this.#caller.meet(`asks for the lazy cell ${JSON.stringify(name)}`);
    }
  }

  beginSetting(name: string): void {
    this.#caller?.set.add(name);
    if (!this.#caller?.defined.has(name)) this.#caller?.meet(`sets ${JSON.stringify(name)}`);
  }
}
