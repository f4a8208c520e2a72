import { TunebookError } from "../../base/errors.ts";
import { beforeCellEnds, markShown } from "../kernel/execution.ts";
import { host } from "../kernel/host.ts";
import { Cell, refuseInsideCell } from "./cell.ts";
import { nodeNamed, recompute, settle } from "./graph.ts";
import type { Node, NodeView } from "./node.ts";
import { findVariable } from "./variable.ts";

/** Checks and stores an input's value, and starts its dependents if the value is new. */
export function assign(node: Node, value: unknown): void {
  if (node.removed) {
    throw new TunebookError(`${JSON.stringify(node.name)} is no longer defined: run a cell that defines it`);
  }
  if (!node.accept) {
    throw new TunebookError(
      `${JSON.stringify(node.name)} is now a computed cell: set one of its inputs instead`,
    );
  }
  const accepted = node.accept(value);
  if (Object.is(accepted, node.value)) return;
  node.store(accepted);
  recompute(node);
}

/** A cell whose value is set, from code or by a control, and never computed. */
export class Input<T> extends Cell<T> {
  /** The current value. */
  override get value(): T {
    return super.value as T;
  }

  /** Sets the value, or throws if it is not valid. Resolves once the dependents have their new outputs. */
  set(value: T): Promise<void> {
    refuseInsideCell("Setting a control", "return the value from a cell instead");
    const node = nodeNamed(this.name);
    host?.beginSetting(node.name);
    assign(node, value);
    beforeCellEnds(() => settle(node));
    return settle(node);
  }
}

/** Makes `handle`'s name an input that holds `value`, whatever that name was before. */
export function defineInput<T>(
  handle: Input<T>,
  value: T,
  accept: (value: unknown) => T,
  view: NodeView,
): void {
  const node = nodeNamed(handle.name);
  node.dependOn({});
  node.claim();
  findVariable(node);
  Object.assign(node, { compute: undefined, options: {}, state: "ready", accept, view });
  node.store(value);
  recompute(node);
  beforeCellEnds(() => settle(node));
  markShown(handle);
}
