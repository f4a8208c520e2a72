/** Calling a user's function, so that each of its faults is an error that says where. */
import { TunebookError } from "../../base/errors.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** `where` is such as `the step of "mine" for "fc.weight"`. */
export function refuse(where: string, why: string): never {
  throw new TunebookError(`Cannot use ${where}: ${why}`);
}

/** What a user's function threw, with its place. */
export function failure(where: string, cause: unknown): Error {
  if (cause instanceof TunebookError) return cause;
  const message = cause instanceof Error ? cause.message : String(cause);
  // TensorFlow.js has no one message for a freed tensor: it fails to find the tensor's backend.
  const hint = /disposed|reading 'backend'/i.test(message)
    ? " (a tensor was used after it was freed: those that your functions are given or make last for one call)"
    : "";
  return new TunebookError(`Cannot use ${where}: it threw "${message}"${hint}`, { cause });
}

/** Calls a function that must answer at once. */
export function callNow<T>(where: string, call: () => T): T {
  let result: T;
  try {
    result = call();
  } catch (error) {
    throw failure(where, error);
  }
  if (!(result instanceof Promise)) return result;
  result.catch(() => {}); // its tensors are about to be freed under it
  return refuse(where, 'it must not be async; remove "async", and compute with tensors without reading them');
}

/** A live float32 tensor, of `shape` if one is given. `what` is such as "its weight". */
export function checkedTensor(
  where: string,
  what: string,
  given: unknown,
  shape?: readonly number[],
): Tensor {
  if (!(given instanceof tf.Tensor)) {
    return refuse(where, `${what} is ${given === undefined ? "missing" : "not a tensor"}; return a tensor`);
  }
  if (given.isDisposed) refuse(where, `${what} has been disposed; leave the freeing of tensors to Tunebook`);
  if (given.dtype !== "float32") refuse(where, `${what} is ${given.dtype}; cast it to float32`);
  if (shape && !tf.util.arraysEqual(given.shape, [...shape])) {
    refuse(where, `${what} is [${given.shape}], expected [${shape}]`);
  }
  return given;
}

/** The names of tensors become parts of the names in a saved run. */
export function checkTensorNames(where: string, names: readonly string[]): void {
  const bad = names.find((name) => !/^[A-Za-z]\w*$/.test(name));
  if (bad !== undefined) refuse(where, `name the tensor ${JSON.stringify(bad)} with letters and digits`);
}

/** Whether this is a list of sizes. */
export function isShape(given: unknown): given is number[] {
  return Array.isArray(given) && given.every((size) => Number.isSafeInteger(size) && size > 0);
}
