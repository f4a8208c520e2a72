/** Which cell depends on which, from their sources alone. */
import type { Source } from "../source/analyse.ts";
import { costOf } from "../source/costs.ts";

function closure<T>(start: T, next: (item: T) => Iterable<T>): Set<T> {
  const found = new Set([start]);
  for (const item of found) for (const other of next(item)) found.add(other);
  return found;
}

export class Wiring<Cell extends { source: Source }> {
  readonly #declarers = new Map<string, Cell[]>();
  readonly #definers = new Map<string, Cell[]>();
  readonly #parents = new Map<Cell, Map<string, Cell>>();
  readonly #children = new Map<Cell, Set<Cell>>();
  readonly #costs = new Map<Cell, string | undefined>();
  /** The names that lead each cell back to itself. */
  readonly #cycles = new Map<Cell, string>();
  /** The names that a function reads from a cell that needs that function in turn. */
  readonly #loose = new Map<Cell, Set<string>>();

  constructor(cells: readonly Cell[]) {
    const add = (map: Map<string, Cell[]>, name: string, cell: Cell): unknown =>
      map.set(name, [...map.get(name) ?? [], cell]);
    for (const cell of cells) for (const name of cell.source.declares) add(this.#declarers, name, cell);
    for (const [name, declarers] of this.#declarers) this.#definers.set(name, declarers);
    for (const cell of cells) {
      for (const name of cell.source.assigns) if (this.#declarers.has(name)) add(this.#definers, name, cell);
    }
    for (const cell of cells) {
      const named = [...cell.source.reads].filter((name) => this.#definers.get(name)?.length === 1);
      this.#parents.set(cell, new Map(named.map((name) => [name, this.#definers.get(name)![0]])));
      this.#children.set(cell, new Set());
    }
    this.#breakCycles();
    for (const [cell, parents] of this.#parents) {
      for (const parent of parents.values()) this.#children.get(parent)!.add(cell);
    }
  }

  declarers(name: string): Cell[] {
    return this.#declarers.get(name) ?? [];
  }

  /** Whether two cells define a name. The same import in both is one definition. */
  isShared(name: string): boolean {
    const definers = this.#definers.get(name) ?? [];
    if (definers.length < 2) return false;
    const origins = definers.map(({ source }) => JSON.stringify(source.imports.get(name)));
    return origins.some((origin) => origin === undefined || origin !== origins[0]);
  }

  /** The cells that it reads from, by name. They lead round no cycle. */
  parents(cell: Cell): ReadonlyMap<string, Cell> {
    return this.#parents.get(cell) ?? new Map();
  }

  /** The names of which a new value is no reason to rerun the cell, since that would go round for ever. */
  loose(cell: Cell): ReadonlySet<string> {
    return this.#loose.get(cell) ?? new Set();
  }

  /** The names that the cell reads, itself or through functions that read them loosely. */
  reads(cell: Cell): Set<string> {
    const names = new Set(cell.source.reads);
    if (this.#loose.size === 0) return names;
    for (const name of names) {
      for (const definer of this.declarers(name)) this.loose(definer).forEach((other) => names.add(other));
    }
    return names.difference(cell.source.declares);
  }

  cycle(cell: Cell): string | undefined {
    return this.#cycles.get(cell);
  }

  /** The cell and all that it depends on. */
  upstream(cell: Cell): Set<Cell> {
    return closure(cell, (item) => this.parents(item).values());
  }

  /** The cell and all that depend on it. */
  downstream(cell: Cell): Set<Cell> {
    return closure(cell, (item) => this.#children.get(item) ?? []);
  }

  /** Why its source makes it costly, if it does. */
  cost(cell: Cell): string | undefined {
    if (!this.#costs.has(cell)) {
      this.#costs.set(cell, costOf(cell.source, (name) => this.declarers(name).map(({ source }) => source)));
    }
    return this.#costs.get(cell);
  }

  #edgesInCycles(): [Cell, string][] {
    const above = new Map([...this.#parents.keys()].map((cell) => [cell, this.upstream(cell)]));
    return [...this.#parents].flatMap(([cell, parents]) =>
      [...parents].filter(([, parent]) => above.get(parent)!.has(cell)).map((
        [name],
      ): [Cell, string] => [cell, name])
    );
  }

  /** Functions in two cells may call each other. Any other cycle is a fault. */
  #breakCycles(): void {
    const edges = this.#edgesInCycles();
    if (edges.length === 0) return;
    for (const [cell, name] of edges) {
      if ([...cell.source.uses].some((use) => use.split(".")[0] === name)) continue;
      this.#loose.set(cell, new Set([...this.loose(cell), name]));
      this.#parents.get(cell)!.delete(name);
    }
    for (const [cell, name] of this.#edgesInCycles()) {
      this.#cycles.set(cell, name);
      this.#parents.get(cell)!.delete(name);
    }
    for (const [cell, parents] of this.#parents) {
      for (const name of this.reads(cell).difference(cell.source.reads)) {
        const [definer, another] = this.#definers.get(name)!;
        if (!another && !this.upstream(definer).has(cell)) parents.set(name, definer);
      }
    }
  }
}
