/** The notebook as the kernel has seen it: its cells, what each has read, and what the variables hold. */
import type { NodeNews } from "../../cells/kernel/host.ts";
import type { TurnReport } from "../agent/protocol.ts";
import { analyse, emptySource, type Source } from "../source/analyse.ts";
import { Wiring } from "./wiring.ts";

/** One value of a variable. */
export interface Binding {
  /** The cell that gave it. */
  cell?: PlainCell;
  run: number;
  /** Equal for values that readers need not tell apart: the same import, or handles of the same node. */
  stamp: string;
  /** The node that it is a handle of. */
  node?: string;
}

export class PlainCell {
  code = "";
  source: Source = emptySource();
  syntaxError?: string;
  /** The value of each variable that it read, when it last ran. */
  saw: Map<string, Binding | undefined> = new Map();
  /** The version of each node that it looked at. */
  sawNodes: Map<string, number> = new Map();
  /** The values that its last run gave. */
  gave: Map<string, Binding> = new Map();
  running = false;
  failed = false;
  seconds = 0;
  /** A cost that its last run showed. */
  cost?: string;
  /** Whether its last run was ended on coming to that cost. */
  declined = false;
  /** Whether Stop was pressed while it was due. */
  stopped = false;
  /** Whether a Run button has asked for it. */
  wanted = false;

  constructor(readonly id: string) {}

  /** The names that it gives a value to. */
  get defines(): string[] {
    return [...this.source.declares, ...this.source.assigns];
  }

  /** Code that cannot be parsed changes no variable, so it keeps the names of the code before it. */
  edit(code: string): void {
    if (code === this.code) return;
    this.code = code;
    this.syntaxError = undefined;
    try {
      this.source = analyse(code);
    } catch (error) {
      this.source = { ...emptySource(code), declares: this.source.declares, marks: this.source.marks };
      this.syntaxError = (error as Error).message;
    }
  }
}

/** How a run of a cell ended. */
export interface Outcome extends TurnReport {
  run: number;
  failed: boolean;
  seconds?: number;
}

export class Notebook {
  /** In the order in which they first ran. */
  readonly cells: Map<string, PlainCell> = new Map();
  readonly bindings: Map<string, Binding> = new Map();
  readonly nodes: Map<string, NodeNews> = new Map();
  readonly #unreleased = new Set<number>();
  #wiring?: Wiring<PlainCell>;

  get wiring(): Wiring<PlainCell> {
    return this.#wiring ??= new Wiring([...this.cells.values()]);
  }

  /** Whether a cell says `// tunebook: off`. */
  get isOff(): boolean {
    return this.cells.values().some(({ source }) => source.marks.includes("off"));
  }

  edit(id: string, code: string): PlainCell {
    const cell = this.cells.get(id) ?? this.cells.set(id, new PlainCell(id)).get(id)!;
    if (code !== cell.code) this.#wiring = undefined;
    cell.edit(code);
    return cell;
  }

  delete(id: string): void {
    if (this.cells.delete(id)) this.#wiring = undefined;
  }

  /** Takes a cell out, but leaves its variables in force, as if they came from a console. */
  disown(id: string): void {
    for (const binding of this.cells.get(id)?.gave.values() ?? []) binding.cell = undefined;
    this.delete(id);
  }

  /** Whether the cell that defined a name has been deleted, or no longer defines it. Its old value lingers in V8. */
  isGone(name: string): boolean {
    return this.bindings.get(name)?.cell !== undefined && this.wiring.declarers(name).length === 0;
  }

  begin(cell: PlainCell): void {
    cell.saw = new Map([...this.wiring.reads(cell)].map((name) => [name, this.bindings.get(name)]));
    cell.running = true;
    cell.stopped = cell.wanted = false;
  }

  end(cell: PlainCell, { run, failed, seconds, read, handles, cost, declined = false }: Outcome): void {
    Object.assign(cell, { running: false, failed: failed && !declined, declined, sawNodes: new Map(read) });
    cell.cost = cost;
    // A quick failure says nothing of how long the cell takes.
    if (seconds !== undefined) cell.seconds = failed ? Math.max(seconds, cell.seconds) : seconds;
    const nodes = new Map(handles);
    cell.gave = new Map();
    for (const name of cell.defines) {
      if (!cell.source.declares.has(name) && this.wiring.declarers(name).length === 0) continue;
      const origin = failed ? undefined : cell.source.imports.get(name);
      const node = nodes.get(name);
      const binding = {
        cell,
        run,
        node,
        stamp: JSON.stringify(origin ?? (node === undefined ? run : [node])),
      };
      if (!this.bindings.has(name)) this.#introduce(name, binding);
      this.bindings.set(name, binding);
      cell.gave.set(name, binding);
    }
    this.#unreleased.add(run);
  }

  /** Code that is in no cell has run, as from a console. Cells follow the values that it gave. */
  overwrite(code: string, run: number): void {
    const guest = new PlainCell("");
    guest.edit(code);
    for (const name of guest.defines) {
      const cell = this.isGone(name) ? undefined : this.bindings.get(name)?.cell;
      this.bindings.set(name, { cell, run, stamp: JSON.stringify(guest.source.imports.get(name) ?? run) });
    }
  }

  /** The nodes of a cell, but for those in `kept`. */
  nodesOf({ id }: PlainCell, kept: string[] = []): NodeNews[] {
    return [...this.nodes.values()].filter(({ name, owner, removed }) =>
      owner === id && !removed && !kept.includes(name)
    );
  }

  /** The variables that a cell or a console defines. */
  get variables(): string[] {
    return [...this.bindings.keys()].filter((name) => !this.isGone(name));
  }

  /** The runs whose values no variable holds and no cell has last read. Each is given once. */
  takeUnusedRuns(): number[] {
    const used = new Set(this.variables.map((name) => this.bindings.get(name)!.run));
    for (const { saw, gave } of this.cells.values()) {
      for (const binding of [...saw.values(), ...gave.values()]) if (binding) used.add(binding.run);
    }
    const unused = [...this.#unreleased].filter((run) => !used.has(run));
    for (const run of unused) this.#unreleased.delete(run);
    return unused;
  }

  /** A cell that did without a name, as a function may until it is called, need not rerun now that it exists. */
  #introduce(name: string, binding: Binding): void {
    for (const reader of this.cells.values()) {
      if (!reader.saw.has(name) || [...this.wiring.downstream(reader)].some(({ failed }) => failed)) continue;
      reader.saw.set(name, binding);
    }
  }
}
