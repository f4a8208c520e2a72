/**
 * The dependency graph. Observable's runtime decides what runs and in which order, and finds cycles. Values stay
 * on the nodes and are read as a run starts, so that a run can never be handed one that has been freed.
 */
import { Runtime } from "@observablehq/runtime";
import { TunebookError } from "../../base/errors.ts";
import { onInterrupt } from "../kernel/interrupt.ts";
import { type CellState, Node, watchers } from "./node.ts";
import { runCell } from "./run.ts";

interface Variable {
  define(name: string, inputs: string[], definition: () => unknown): void;
}

const scheduler = new Runtime().module() as unknown as { variable(observer: object): Variable };
const variables = new Map<Node, Variable>();

/** Every node, in the order of first definition. */
export const nodes: Map<string, Node> = new Map();

/** The node of that name, made if it is new. */
export function nodeNamed(name: string): Node {
  if (typeof name !== "string" || name.trim() === "") {
    throw new TunebookError(
      `A cell or control needs a name as its first argument, not ${Deno.inspect(name)}`,
    );
  }
  if (nodes.has(name)) return nodes.get(name)!;
  const node = new Node(name);
  nodes.set(name, node);
  variables.set(
    node,
    scheduler.variable({ pending: () => scheduled(node), rejected: () => rejected(node) }),
  );
  return node;
}

function enter(node: Node, state: CellState): void {
  node.state = state;
  // A request outlasts the early values of a generator upstream.
  if (state === "stopped" || (!node.busy && atRest(node))) node.wanted = false;
  node.changed();
}

/** The nodes that depend on `root`, directly or not. */
function downstream(root: Node): Node[] {
  const found = new Set([root]);
  for (const node of found) node.dependents.forEach((dependent) => found.add(dependent));
  return [...found].slice(1);
}

function cancel(node: Node): void {
  node.run?.abort(new DOMException("Superseded by a newer value", "AbortError"));
  node.run = undefined;
  if (node.compute) node.state = "pending";
}

/** Cancels at once: the runtime would do so only on its next turn, by when an old result could have shown. */
function outdate(outdated: Node[]): void {
  for (const node of outdated) {
    node.superseded = true;
    cancel(node);
  }
  for (const node of outdated) node.changed();
}

function scheduled(node: Node): void {
  node.superseded = false;
  cancel(node);
}

/** Runs never reject, so the runtime does only for a cycle and for what comes after one. */
function rejected(node: Node): void {
  const looped = [...node.upstream()].find((candidate) => candidate.cycle());
  if (node.superseded || !looped) return;
  node.store(undefined);
  node.cause = looped;
  const names = looped.cycle()!.map(({ name }) => JSON.stringify(name)).join(" → ");
  node.error = new TunebookError(`Cells depend on each other in a cycle, ${names}: remove one dependency`);
  enter(node, looped === node ? "error" : "blocked");
}

function evaluate(node: Node): unknown {
  if (!node.compute || node.superseded) return;
  const missing = Object.values(node.dependencies).filter((parent) => !parent.hasValue);
  if (missing.some((parent) => parent.busy)) return; // The runtime comes back once that one has a value.
  const failed = missing.find((parent) => parent.state !== "stale");
  if (failed) {
    node.cause = failed.state === "blocked" ? failed.cause : failed;
    node.store(undefined);
    return enter(node, "blocked");
  }
  if (missing.length > 0 || (node.options.lazy && !node.wanted)) {
    node.cause = node.options.lazy ? node : missing[0].cause;
    return enter(node, "stale");
  }
  return runCell(node, {
    enter: (state) => enter(node, state),
    outdateDependents: () => outdate(downstream(node)),
  });
}

function schedule(node: Node): void {
  outdate([node, ...downstream(node)]);
  // The prefix keeps users' names apart from the runtime's own, such as "invalidation".
  const id = ({ name }: Node): string => `cell ${name}`;
  const parents = new Set(Object.values(node.dependencies));
  variables.get(node)!.define(id(node), [...parents].map(id), () => evaluate(node));
}

/** Recomputes a node whose definition or value is new, and its dependents. Lazy ones go back to stale. */
export function recompute(node: Node): void {
  for (const outdated of [node, ...downstream(node)]) {
    Object.assign(outdated, { wanted: false, outdatedBy: node });
  }
  schedule(node);
}

/** Takes a node out of the graph: its run ends, its value is freed, and its dependents are blocked. */
export function remove(node: Node): void {
  const compute = (): never => {
    throw new TunebookError(`${JSON.stringify(node.name)} is no longer defined: run a cell that defines it`);
  };
  node.dependOn({});
  Object.assign(node, { compute, accept: undefined, options: {}, view: undefined, removed: true });
  recompute(node);
}

/** Runs whichever lazy or stopped cells stand between `target` and a value. Calls `before` if there are any. */
export function demand(target: Node, before?: () => void): void {
  const needed = [...target.upstream()].filter((node) => node.compute && !node.hasValue);
  const idle = needed.filter(({ state, options }) =>
    state === "stopped" || (state === "stale" && options.lazy)
  );
  if (idle.length > 0) before?.();
  for (const node of needed) node.wanted = node.state !== "error";
  idle.forEach(schedule);
}

/** Resolves when `reached` is true, or on Stop. */
export function until(reached: () => boolean): Promise<void> {
  if (reached()) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => {
      watchers.delete(check);
      stopListening();
      resolve();
    };
    const check = (): unknown => reached() && end();
    const stopListening = onInterrupt(end);
    watchers.add(check);
  });
}

/** Whether a node has no more to do, leaving aside what runs in the background. */
export function atRest(node: Node): boolean {
  const upstream = [...node.upstream()];
  if (upstream.some(({ options, busy }) => options.background && busy)) return true;
  return !upstream.some(({ busy }) => busy);
}

/** Resolves once `root` and its dependents are at rest and their outputs are sent. */
export async function settle(root: Node): Promise<void> {
  const affected = [root, ...downstream(root)];
  await until(() => affected.every(atRest));
  await Promise.all(affected.map((node) => node.view?.flush()));
}
