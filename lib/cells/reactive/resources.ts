/**
 * Frees the tensors and other disposables that cells made, once no cell and no run holds them. The `tunebook` kernel
 * loads this into notebooks that never import the library, so it imports no package.
 */
import { isTensor } from "../kernel/bundle.ts";

export interface Resource {
  dispose?(): unknown;
  [Symbol.dispose]?(): unknown;
  [Symbol.asyncDispose]?(): unknown;
}

/** Lets go of a hold. */
export type Release = () => void;

/** How many holds there are on each resource that a cell made. The kernel may run another copy of this file. */
const holds = (globalThis as Record<symbol, WeakMap<Resource, number>>)[Symbol.for("tunebook.holds")] ??=
  new WeakMap();

function disposerOf(value: Resource): (() => unknown) | undefined {
  if (Symbol.iterator in value && "next" in value) return undefined; // Iterators are disposable, but hold no memory.
  return [value[Symbol.dispose], value.dispose, value[Symbol.asyncDispose]]
    .find((method) => typeof method === "function");
}

function isContainer(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return Array.isArray(value) || value instanceof Map || value instanceof Set || prototype === null ||
    prototype === Object.prototype;
}

/** The disposables in `root`. Unless `everywhere`, it looks only in containers, and not inside a disposable. */
export function resourcesIn(root: unknown, everywhere = false): Resource[] {
  const found: Resource[] = [];
  const seen = new Set<unknown>([root]);
  const visit = (child: unknown): unknown => typeof child === "object" && seen.add(child);
  for (const value of seen) {
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) continue;
    const disposable = disposerOf(value) !== undefined;
    if (disposable) found.push(value);
    if (!everywhere && (disposable || !isContainer(value))) continue;
    if (value instanceof Map || value instanceof Set || Array.isArray(value)) value.forEach(visit);
    else Object.values(Object.getOwnPropertyDescriptors(value)).forEach((field) => visit(field.value));
  }
  return found;
}

/** Takes a hold on each. The last hold to be released frees the resource. */
export function holdAll(resources: Resource[]): Release {
  for (const resource of resources) holds.set(resource, (holds.get(resource) ?? 0) + 1);
  return () => {
    for (const resource of resources.splice(0)) {
      const left = holds.get(resource)! - 1;
      holds.set(resource, left);
      if (left === 0) void free(resource);
    }
  };
}

async function free(resource: Resource): Promise<void> {
  try {
    await disposerOf(resource)?.call(resource);
  } catch {
    // Some objects refuse a second disposal, and the user is free to have made the first.
  }
}

/** Keeps what cells made inside `value` alive until released. Takes no ownership of anything else. */
export function borrow(value: unknown): Release {
  return holdAll(resourcesIn(value).filter((resource) => holds.get(resource)));
}

/** Whether something holds a resource, so that letting go of one more hold would not free it. */
export function isHeld(resource: Resource, times = 1): boolean {
  return (holds.get(resource) ?? 0) >= times;
}

/**
 * The resources in the result of a run that cells own: those that they own already, and those that the run made. It
 * did not make what is part of its inputs, nor a tensor older than `firstTensorId`, such as a model's weight.
 */
export function ownedIn(result: unknown, inputs: () => unknown, firstTensorId: number): Resource[] {
  let lent: Set<Resource> | undefined;
  return resourcesIn(result).filter((resource) => {
    if (holds.has(resource)) return isHeld(resource);
    if (isTensor(resource) && resource.id < firstTensorId) return false;
    lent ??= new Set(resourcesIn(inputs(), true));
    return !lent.has(resource);
  });
}
