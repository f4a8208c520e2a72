/** Where each cell stands, from what it last read and what the variables and nodes hold now. */
import { nearest } from "../../base/errors.ts";
import type { NodeNews } from "../../cells/kernel/host.ts";
import { plainName } from "../source/registered.ts";
import type { Notebook, PlainCell } from "./notebook.ts";

/** A cell that last ran for longer than this is costly. */
const LONG_SECONDS = 2;

const MARKS = ["auto", "manual", "off"];

/**
 * `due`: out of date, and may run now. `waiting`: may be out of date once another has run. `stale`: out of date,
 * and waits for the user. `blocked`: something that it reads has no value.
 */
export interface Standing {
  state: "ready" | "error" | "running" | "due" | "waiting" | "stale" | "blocked";
  /** Why it is stale or blocked, as a sentence's end. */
  reason?: string;
}

const quoted = (name: string): string => JSON.stringify(plainName(name));

function listed(names: string[]): string {
  const shown = [...new Set(names)].map(quoted);
  return new Intl.ListFormat("en-GB").format(shown.length > 4 ? [...shown.slice(0, 3), "others"] : shown);
}

/** Why a cell does not start by itself, as in "writes files", if it does not. */
export function holdOn(notebook: Notebook, cell: PlainCell): string | undefined {
  const { marks, assigns } = cell.source;
  if (marks.includes("manual")) return "is marked manual";
  if (cell.stopped) return "was stopped";
  if (marks.includes("auto")) return undefined;
  const assigned = [...assigns].filter((name) => notebook.wiring.isShared(name));
  return notebook.wiring.cost(cell) ?? cell.cost ??
    (assigned.length > 0 ? `assigns to ${listed(assigned)}` : undefined) ??
    (cell.seconds > LONG_SECONDS ? `last ran for ${Math.round(cell.seconds)} s` : undefined);
}

/** What a cell should be told of its source, whatever its state. */
export function remarkOn({ wiring }: Notebook, cell: PlainCell): string | undefined {
  const unknown = cell.source.marks.find((mark) => !MARKS.includes(mark));
  if (unknown) return `Unknown mark "tunebook: ${unknown}": did you mean "${nearest(unknown, MARKS)}"?`;
  if (cell.syntaxError && !cell.failed) {
    return `This cell is not reactive, as it cannot be parsed: ${cell.syntaxError}`;
  }
  const shared = cell.defines.filter((name) => wiring.isShared(name));
  if (shared.length === 0) return undefined;
  const [verb, it] = shared.length === 1 ? ["is", "it"] : ["are", "them"];
  return `${listed(shared)} ${verb} defined in more than one cell, so cells that read ${it} do not rerun.`;
}

function standingOfNode({ nodes }: Notebook, { name, state, cause }: NodeNews): Standing | undefined {
  const culprit = state === "error" ? name : cause;
  if (state === "error" || state === "blocked") {
    const { removed, state: its } = nodes.get(culprit) ?? {};
    const fate = removed ? "is no longer defined" : its === "stopped" ? "was stopped" : "failed";
    return { state: "blocked", reason: `${quoted(culprit)} ${fate}` };
  }
  if (state === "stale" || state === "stopped") {
    return { state: "stale", reason: `${quoted(name)} is ${state}` };
  }
  return state === "pending" || state === "running" ? { state: "waiting" } : undefined;
}

/** The standings at one moment. Make a new one after any change. */
export class Standings {
  readonly #known = new Map<PlainCell, Standing>();
  readonly #isOff: boolean;

  /** @param paused Cells that must wait although they may be due. */
  constructor(
    private readonly notebook: Notebook,
    private readonly paused: ReadonlySet<PlainCell> = new Set(),
  ) {
    this.#isOff = notebook.isOff;
  }

  of(cell: PlainCell): Standing {
    return this.#known.get(cell) ?? this.#known.set(cell, this.#judge(cell)).get(cell)!;
  }

  /** The names and nodes whose values are not those that the cell last read. */
  changes(cell: PlainCell): string[] {
    const { bindings, nodes, wiring } = this.notebook;
    const variables = [...cell.saw].filter(([name, seen]) => {
      if (wiring.loose(cell).has(name)) return false;
      if (!wiring.isShared(name)) return bindings.get(name)?.stamp !== seen?.stamp;
      const giver = seen?.cell;
      return giver && giver !== cell &&
        (giver.gave.get(name)?.stamp !== seen.stamp || !this.notebook.cells.has(giver.id));
    });
    // The variable holds what another cell gave it, and that cell no longer defines it.
    const lost = [...cell.gave].filter(([name, given]) =>
      !wiring.isShared(name) && bindings.get(name)!.cell !== cell && bindings.get(name)!.stamp !== given.stamp
    );
    const moved = [...cell.sawNodes].filter(([name, version]) =>
      (nodes.get(name)?.version ?? version) !== version
    );
    return [...variables, ...lost, ...moved].map(([name]) => name);
  }

  #judge(cell: PlainCell): Standing {
    if (cell.running) return { state: "running" };
    const settled: Standing = { state: cell.failed ? "error" : "ready" };
    if (this.#isOff) return settled;
    const inputs = this.#inputs(cell);
    const first = (state: string): Standing | undefined => inputs.find((input) => input.state === state);
    const obstacle = first("blocked") ?? first("stale");
    if (obstacle) return obstacle;
    const changes = this.changes(cell);
    if (changes.length === 0 && !cell.declined) return first("waiting") ?? settled;
    const hold = !cell.wanted && (holdOn(this.notebook, cell) ?? this.#sharedRead(cell));
    const change = changes.length > 0 ? listed(changes) : "what it reads";
    if (hold) return { state: "stale", reason: `${change} changed, and this cell ${hold}` };
    return { state: first("waiting") || this.paused.has(cell) ? "waiting" : "due" };
  }

  /** A rerun would not read a name from the cell that it read it from before. */
  #sharedRead(cell: PlainCell): string | undefined {
    const { bindings, wiring } = this.notebook;
    const names = [...cell.saw].filter(([name, seen]) =>
      wiring.isShared(name) && bindings.get(name)?.stamp !== seen?.stamp && !cell.source.assigns.has(name)
    ).map(([name]) => name);
    const passed = this.changes(cell).filter((name) => wiring.isShared(name));
    const all = [...names, ...passed];
    return all.length > 0 ? `reads ${listed(all)}, which more than one cell defines` : undefined;
  }

  /** What each thing that the cell reads means for it. */
  #inputs(cell: PlainCell): Standing[] {
    const { notebook } = this;
    const cycle = notebook.wiring.cycle(cell);
    const inputs: (Standing | undefined)[] = [
      cycle ? { state: "blocked", reason: `${quoted(cycle)} is defined by a cycle of cells` } : undefined,
      ...[...cell.source.reads].filter((name) => notebook.isGone(name))
        .map((name): Standing => ({ state: "blocked", reason: `${quoted(name)} is no longer defined` })),
      ...[...notebook.wiring.parents(cell)].map(([name, parent]) => this.#through(name, parent)),
      ...[...cell.sawNodes.keys()].flatMap((name) => notebook.nodes.get(name) ?? [])
        .map((node) => standingOfNode(notebook, node)),
    ];
    return inputs.filter((input) => input !== undefined);
  }

  #through(name: string, parent: PlainCell): Standing | undefined {
    const { state, reason } = this.of(parent);
    if (state === "ready") return undefined;
    if (state === "error") return { state: "blocked", reason: `${quoted(name)} failed` };
    if (state === "blocked") return { state, reason };
    // An import or a control is as good as ever, whatever else its cell computes.
    const lasting = parent.source.imports.has(name) ||
      this.notebook.nodes.get(parent.gave.get(name)?.node ?? "")?.controlId;
    if (lasting && state !== "due") return undefined;
    return state === "stale" ? { state, reason: `${quoted(name)} is stale` } : { state: "waiting" };
  }
}
