import { host } from "../kernel/host.ts";
import type { ControlMessage } from "../page/messages.ts";
import type { Release } from "./resources.ts";

/**
 * Where a cell stands. `pending`: about to run. `streaming`: a generator that has yielded and goes on.
 * `stale`: lazy, or after a lazy cell, and not asked for. `blocked`: a dependency failed or was stopped.
 */
export type CellState =
  | "pending"
  | "running"
  | "streaming"
  | "ready"
  | "stale"
  | "stopped"
  | "error"
  | "blocked";

/** What a cell's function gets besides its dependencies' values. */
export interface CellContext {
  /** Aborts when a newer value supersedes this run, or on Stop. */
  signal: AbortSignal;
}

/** How a cell is run and shown. */
export interface CellOptions {
  /** Never runs by itself: it is marked stale until `get()` asks for it. */
  lazy?: boolean;
  /** Shows no value, only errors and notes. */
  hidden?: boolean;
  /** Never disposes its values, because something else owns them. */
  keep?: boolean;
  /** Nothing waits for it: for a generator that never ends. */
  background?: boolean;
}

/** Draws one node. */
export interface NodeView {
  /** The node's state or value has changed. */
  changed(): void;
  /** A frame from work inside the current run: a value or a thunk. */
  frame(frame: unknown): void;
  /** Text that the current run has printed. */
  log?(text: string): void;
  /** Set for a control, whose messages from the page name it by this id. */
  id?: string;
  receive?(message: ControlMessage): void;
  flush(): Promise<void>;
}

/** Called whenever any node changes. */
export const watchers: Set<() => void> = new Set();

/** A named place in the graph. It outlives redefinition, so that earlier handles and dependents stay valid. */
export class Node {
  state: CellState = "pending";
  value: unknown;
  /** What was thrown, in the state `error`. */
  error: unknown;
  /** The cell that is to blame, in the states `blocked` and `stale`. */
  cause: Node = this;
  /** The node whose new value or definition last put it out of date. */
  outdatedBy: Node = this;
  dependencies: Readonly<Record<string, Node>> = {};
  readonly dependents: Set<Node> = new Set();
  /** Absent for an input. */
  compute?: (inputs: Record<string, unknown>, context: CellContext) => unknown;
  /** An input's check: returns the value to store, or throws. */
  accept?: (value: unknown) => unknown;
  options: CellOptions = {};
  view?: NodeView;
  /** The notebook cell that defined it, where the kernel tells. */
  owner?: string;
  /** Whether that notebook cell has been deleted, or no longer defines it. */
  removed = false;
  /** The top-level variable that holds its handle, for hints. */
  variable?: string;
  /** How many values it has had. */
  version = 0;
  /** Whether a lazy cell has been asked for. */
  wanted = false;
  /** Whether a newer run is due that the runtime has not yet scheduled. */
  superseded = false;
  /** How many runs have started. */
  runs = 0;
  /** Aborts the run in flight. */
  run?: AbortController;
  /** Ends when the interruptible work of earlier runs has. */
  windingDown: Promise<unknown> = Promise.resolve();
  #release?: Release;

  constructor(readonly name: string) {}

  get busy(): boolean {
    return this.state === "pending" || this.state === "running" || this.state === "streaming";
  }

  get hasValue(): boolean {
    return this.state === "ready" || this.state === "streaming";
  }

  /** Makes it the running notebook cell's. */
  claim(): void {
    this.owner = host?.defines(this.name);
    this.removed = false;
  }

  /** Tells its output, and the kernel, that its state or value has changed. */
  changed(): void {
    const { name, state, version, owner, removed, cause } = this;
    this.view?.changed();
    host?.nodeChanged({ name, state, version, owner, removed, cause: cause.name, controlId: this.view?.id });
    for (const watcher of watchers) watcher();
  }

  /** Replaces the dependencies, and keeps their lists of dependents true. */
  dependOn(dependencies: Record<string, Node>): void {
    for (const parent of Object.values(this.dependencies)) parent.dependents.delete(this);
    for (const parent of Object.values(dependencies)) parent.dependents.add(this);
    this.dependencies = dependencies;
  }

  /** Replaces the value, and lets go of the old one. */
  store(value: unknown, release?: Release): void {
    const releaseOld = this.#release;
    this.value = value;
    this.version++;
    this.#release = release;
    releaseOld?.();
  }

  /** This node and all that it depends on. */
  upstream(): Set<Node> {
    const nodes = new Set<Node>([this]);
    for (const node of nodes) Object.values(node.dependencies).forEach((parent) => nodes.add(parent));
    return nodes;
  }

  /** The shortest chain of dependencies from this node back to itself. */
  cycle(): Node[] | undefined {
    const paths = new Map<Node, Node[]>([[this, [this]]]);
    for (const [node, path] of paths) {
      for (const parent of Object.values(node.dependencies)) {
        if (parent === this) return [...path, this];
        if (!paths.has(parent)) paths.set(parent, [...path, parent]);
      }
    }
  }
}
