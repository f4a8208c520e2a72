/** How the library and the `tunebook` kernel work together. In Deno's own kernel, and in a script, there is no host. */

/** A `cell()` or a control, as the kernel knows it. */
export interface NodeNews {
  name: string;
  state: string;
  /** Rises with each new value. */
  version: number;
  /** The notebook cell that defined it. */
  owner?: string;
  /** The node that is to blame if this one is blocked or stale. */
  cause: string;
  removed: boolean;
  /** The id by which the page names a control. */
  controlId?: string;
}

/** The plain cells of a notebook, as part of the graph. */
export interface PlainGraph {
  rows: { name: string; dependencies: string[]; state: string }[];
  /** The rows that each node depends on through the notebook cell that defined it. */
  nodeDependencies: [string, string[]][];
}

/** What the kernel asks of the library. */
export interface Guest {
  /** Removes the nodes of these names. */
  remove(names: string[]): void;
  showGraph(graph: PlainGraph): void;
}

/** What the library tells the kernel. Each `begin` throws if the running notebook cell started by itself. */
export interface Host {
  /** The id under which Jupyter's server knows the kernel, or "". */
  readonly kernelId: string;
  /** Whether the running notebook cell was started by the graph, and not from the editor. */
  readonly isRerun: boolean;
  welcome(guest: Guest): void;
  /** The running notebook cell defines a node. Returns that cell's id. */
  defines(name: string): string | undefined;
  reads(name: string, version: number): void;
  nodeChanged(news: NodeNews): void;
  /** It trains or verifies. The signal aborts if the cell is deleted. */
  beginWork(): AbortSignal | undefined;
  /** Does work that rests between its steps while the graph follows a control. */
  asLongWork<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T>;
  /** It asks for a lazy cell. */
  beginDemand(name: string): void;
  /** It sets a control. */
  beginSetting(name: string): void;
}

export const HOST: unique symbol = Symbol.for("tunebook.host");

/** The global function to which the page sends its messages. */
export const PAGE_ENTRY: unique symbol = Symbol.for("tunebook.controls");

/** A notebook may import the very copy of this file that the kernel loaded first, so the kernel sets this too. */
export let host: Host | undefined = Reflect.get(globalThis, HOST);

export function setHost(value: Host): void {
  host = value;
  Object.defineProperty(globalThis, HOST, { value });
}
