/** Finds the variable that holds a cell or control, so that hints name one that exists. */
import { beforeCellEnds, inKernel } from "../kernel/execution.ts";
import { inspect, nodeNameOf, variableValue } from "../kernel/inspector.ts";
import type { Node } from "./node.ts";

const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;

async function variableOf({ name }: Node): Promise<string | undefined> {
  const holdsIt = (variable: string): boolean => nodeNameOf(variableValue(variable)) === name;
  if (IDENTIFIER.test(name) && holdsIt(name)) return name;
  const { names } = await inspect<{ names: string[] }>("Runtime.globalLexicalScopeNames");
  return names.findLast(holdsIt);
}

/** Guesses that the variable has the node's name, and puts that right as the notebook cell ends. */
export function findVariable(node: Node): void {
  node.variable ??= IDENTIFIER.test(node.name) ? node.name : undefined;
  if (!inKernel()) return;
  beforeCellEnds(async () => {
    const variable = await variableOf(node).catch(() => undefined);
    if (variable === node.variable) return;
    node.variable = variable;
    if (!node.compute || node.state === "stale") node.view?.changed();
    await node.view?.flush();
  });
}
