/** What passes between the relay and its agent, which lives among the notebook's variables. */
import type { NodeNews, PlainGraph } from "../../cells/kernel/host.ts";
import type { PageMessage } from "../../cells/page/messages.ts";

/** The type of the agent's messages. They travel with the outputs, so an answer comes after all that was printed. */
export const AGENT_MESSAGE = "tunebook";

/** One run of one notebook cell. */
export interface Turn {
  /** Rises with each turn. */
  run: number;
  /** Absent for code that is in no cell. */
  cell?: string;
  /** Who started it: the editor, a Run button, or a change in what it reads. */
  by: "editor" | "button" | "change";
  /** The variables that it gives values to, imports aside. */
  variables: string[];
}

/** What a turn did that its source does not show. */
export interface TurnReport {
  /** The version of each node that it looked at. */
  read: [string, number][];
  /** The variables that hold a `cell()` or a control, and that node's name. */
  handles: [string, string][];
  /** The nodes that it defined. */
  defined: string[];
  /** Why it must not start by itself, as in "trains or verifies". */
  cost?: string;
  /** Whether it had started by itself, and was ended on coming to something costly. */
  declined?: boolean;
  /** Set by `aside`. */
  failed?: boolean;
}

/** What the relay may order, and the answers. */
export interface Orders {
  begin(turn: Turn): void;
  end(): TurnReport | undefined;
  /** Runs a cell while Deno's kernel is busy with another. */
  aside(order: { turn: Turn; script: string; count: number }): Promise<TurnReport>;
  /** Answers with the error, if there is one. */
  page(message: PageMessage): { ename: string; evalue: string } | undefined;
  /** Aborts the work of a deleted cell. */
  abort(cell: string): void;
  removeNodes(names: string[]): void;
  /** Frees what the given runs made, but for what `variables` still lead to. */
  release(order: { runs: number[]; variables: string[] }): void;
  showGraph(graph: PlainGraph): void;
  /** Ends top-level `await`s. Unless it must insist, it leaves alone a cell whose work ends cleanly on Stop. */
  stop(insist: boolean): void;
  /** Collects garbage. That is how V8 learns that a cell which was ended by force after an `await` will never finish. */
  collect(nothing: undefined): void;
}

export type AgentMessage =
  | { port: number }
  | { answer: number; value?: unknown }
  | { nodes: NodeNews[] }
  /** The library has been imported. */
  | { welcomed: true }
  /** An output of a cell that runs aside. */
  | { cell: string; type: string; content: Record<string, unknown>; metadata?: Record<string, unknown> };
