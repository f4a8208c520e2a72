import { TunebookError } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import { bundleOf, DISPLAY, type MimeBundle } from "../kernel/bundle.ts";
import { beforeCellEnds, markShown } from "../kernel/execution.ts";
import { host } from "../kernel/host.ts";
import { currentRun } from "../kernel/scope.ts";
import { atRest, demand, nodeNamed, recompute, settle, until } from "./graph.ts";
import type { CellContext, CellOptions, CellState, Node } from "./node.ts";
import { CellOutput, noteBundle, noteOn } from "./output.ts";
import { findVariable } from "./variable.ts";

/** A named value in the graph. It stays valid when its name is defined again. */
export class Cell<T = unknown> {
  readonly #node: Node;

  /** Use {@link cell} or a control. */
  constructor(readonly name: string) {
    this.#node = nodeNamed(name);
  }

  /** Where its latest computation stands. */
  get state(): CellState {
    return this.#read().state;
  }

  /** The latest value, which is out of date unless the state is `ready` or `streaming`. */
  get value(): T | undefined {
    return this.#read().value as T | undefined;
  }

  /**
   * The up-to-date value. Runs the lazy or stopped cells that it needs, and rejects if the cell has failed.
   * The cell still owns the value, and frees its tensors when it is replaced.
   */
  async get(): Promise<T> {
    const node = this.#node;
    refuseInsideCell("Calling get()", "list that cell among the dependencies instead");
    demand(node, () => host?.beginDemand(node.name));
    beforeCellEnds(() => settle(node));
    await until(() => atRest(node) && (node.hasValue || !node.busy));
    if (this.state === "error") throw node.error;
    if (!node.hasValue) throw new TunebookError(`Cell ${noteOn(node)}`);
    return node.value as T;
  }

  /** Shows the cell in a notebook, and keeps that output up to date. */
  [DISPLAY](): MimeBundle | Promise<MimeBundle> {
    return this.#read().hasValue ? bundleOf(this.#node.value) : noteBundle(this.#node);
  }

  /** Prints the cell in a terminal. */
  [Symbol.for("Deno.customInspect")](): string {
    return this.#read().hasValue ? `${this.name} = ${Deno.inspect(this.value)}` : noteOn(this.#node);
  }

  /** Refuses arithmetic, which would give NaN. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === "string") return String(this.value);
    throw new TunebookError(
      `${JSON.stringify(this.name)} is a cell or control, not a number: ${
        currentRun()
          ? "list it among the dependencies, and take it from the function's argument"
          : "use its .value"
      }`,
    );
  }

  /** The name by which the kernel, which may run another copy of this class, knows a handle. */
  get [Symbol.for("tunebook.node")](): string {
    return this.name;
  }

  /** A plain notebook cell that looks at the node follows it from then on. */
  #read(): Node {
    if (!currentRun()) host?.reads(this.name, this.#node.version);
    return this.#node;
  }
}

/**
 * The values of a record of cells.
 *
 * @internal
 */
export type Values<Dependencies> = {
  [Key in keyof Dependencies]: Dependencies[Key] extends Cell<infer T> ? T : never;
};

/**
 * What a cell holds when its function returns `Result`: the promised value, or each yielded one.
 *
 * @internal
 */
export type Produced<Result> = Awaited<Result> extends
  Generator<infer Yielded, infer Returned> | AsyncGenerator<infer Yielded, infer Returned>
  ? Awaited<Yielded> | Exclude<Returned, void>
  : Awaited<Result>;

/** A cell that waited on the graph could be waiting for itself, and one that changed it could run for ever. */
export function refuseInsideCell(action: string, remedy: string): void {
  if (currentRun()) {
    throw new TunebookError(`${action} inside a cell's function is not allowed: ${remedy}`);
  }
}

function nodesOf(name: string, dependencies: Record<string, Cell>): Record<string, Node> {
  return Object.fromEntries(
    Object.entries(dependencies).map(([key, dependency]) => {
      if (dependency instanceof Cell) return [key, nodeNamed(dependency.name)];
      throw new TunebookError(
        `Dependency ${JSON.stringify(key)} of cell ${JSON.stringify(name)} is not a cell or a control: ` +
          "use a plain value directly in the function",
      );
    }),
  );
}

/**
 * Defines a named value that is recomputed, and redrawn in place, whenever a dependency changes. Defining a name
 * again replaces its function and recomputes its dependents. `compute` may be async or a generator.
 *
 * @example
 * ```ts
 * import { cell, slider } from "../../../mod.ts";
 *
 * const rank = slider("rank", { min: 1, max: 32, value: 8 });
 * const size = cell("size", { rank }, ({ rank }) => 2 * 384 * rank);
 * await rank.set(16);
 * console.log(size.value); // 12288
 * ```
 */
export function cell<Dependencies extends Record<string, Cell>, Result>(
  name: string,
  dependencies: Dependencies,
  compute: (values: Values<Dependencies>, context: CellContext) => Result,
  options: CellOptions = {},
): Cell<Produced<Result>> {
  refuseInsideCell("Defining a cell", "define it at the top level");
  const isRecord = typeof dependencies === "object" && dependencies !== null &&
    !(dependencies instanceof Cell) &&
    !Array.isArray(dependencies);
  if (!isRecord || typeof compute !== "function") {
    throw new TunebookError(
      'A cell takes a name, dependencies and a function: cell("b", { a }, ({ a }) => a + 1)',
    );
  }
  checkKeys("cell option", options, ["lazy", "hidden", "keep", "background"]);
  const parents = nodesOf(name, dependencies);
  const node = nodeNamed(name);
  const output = node.view instanceof CellOutput ? node.view : new CellOutput(node);
  node.dependOn(parents);
  node.claim();
  findVariable(node);
  Object.assign(node, { compute, accept: undefined, options, view: output });
  recompute(node);
  output.place();
  beforeCellEnds(() => settle(node));
  const handle = new Cell<Produced<Result>>(name);
  markShown(handle);
  return handle;
}
