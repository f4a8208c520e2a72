/** Frees the tensors and models that a plain cell made, once nothing can use them. */
import { isTensor } from "../../cells/kernel/bundle.ts";
import { variableValue } from "../../cells/kernel/inspector.ts";
import {
  holdAll,
  isHeld,
  ownedIn,
  type Release,
  type Resource,
  resourcesIn,
} from "../../cells/reactive/resources.ts";

const held = new Map<number, Map<Resource, Release>>();

/** What was let go of while a variable still led to it, as after `history.push(tensor)`. */
let spared: [Resource, Release][] = [];

/** The id of the next tensor, without loading TensorFlow.js into a notebook that has no use for it. */
export function nextTensorId(): number {
  return Reflect.get(globalThis, "_tfengine")?.constructor.nextTensorId ?? 0;
}

/** Files, servers and backends are left alone: the cell may have them from a module that goes on using them. */
function isTensorOrModel(resource: Resource): boolean {
  return isTensor(resource) || "parameters" in resource || "trainableWeights" in resource;
}

/** Holds what a run has left in its variables. */
export function hold(run: number, variables: string[], firstTensorId: number): void {
  if (nextTensorId() === 0) return;
  const owned = ownedIn(variables.map(variableValue), () => undefined, firstTensorId).filter(isTensorOrModel);
  if (owned.length > 0) held.set(run, new Map(owned.map((resource) => [resource, holdAll([resource])])));
}

export function release(runs: number[], variables: string[]): void {
  const leaving = runs.flatMap((run) => [...held.get(run) ?? []]);
  for (const run of runs) held.delete(run);
  const candidates = [...spared, ...leaving];
  if (candidates.length === 0) return;
  const reachable = new Set(resourcesIn(variables.map(variableValue), true));
  spared = [];
  for (const [resource, letGo] of candidates) {
    if (reachable.has(resource) && !isHeld(resource, 2)) spared.push([resource, letGo]);
    else letGo();
  }
}
