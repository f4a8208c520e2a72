/**
 * The part of `jsr:@std/assert` that the tests use, over `node:assert/strict`, so that they need only npm.
 * To use JSR instead, point "@std/assert" in deno.json at `jsr:@std/assert`.
 */
import node from "node:assert/strict";

// deno-lint-ignore no-explicit-any
type ErrorClass<E extends Error> = abstract new (...args: any[]) => E;

export function assert(condition: unknown, message?: string): asserts condition {
  node.ok(condition, message ?? "Expected a truthy value");
}

export function assertFalse(condition: unknown, message?: string): void {
  assert(!condition, message ?? "Expected a falsy value");
}

export function assertEquals<T>(actual: T, expected: T, message?: string): void {
  if (message === undefined) node.deepEqual(actual, expected);
  else node.deepEqual(actual, expected, message);
}

export function assertNotEquals<T>(actual: T, expected: T, message?: string): void {
  node.notDeepEqual(actual, expected, message ?? "Expected the values to differ");
}

export function assertStrictEquals<T>(actual: unknown, expected: T, message?: string): asserts actual is T {
  assert(Object.is(actual, expected), message ?? `Expected ${actual} to be the same as ${expected}`);
}

export function assertExists<T>(actual: T, message?: string): asserts actual is NonNullable<T> {
  assert(actual !== undefined && actual !== null, message ?? `Expected a value, found ${actual}`);
}

export function assertAlmostEquals(
  actual: number,
  expected: number,
  tolerance: number = expected === 0 ? 1e-7 : Math.abs(expected * 1e-7),
  message?: string,
): void {
  const close = Object.is(actual, expected) || Math.abs(actual - expected) <= tolerance;
  assert(close, `Expected ${actual} within ${tolerance} of ${expected}${message ? `: ${message}` : ""}`);
}

function comparison(word: string, holds: (actual: number, bound: number) => boolean) {
  return (actual: number, bound: number, message?: string): void =>
    assert(holds(actual, bound), `Expected ${actual} ${word} ${bound}${message ? `: ${message}` : ""}`);
}

export const assertLess = comparison("<", (actual, bound) => actual < bound);
export const assertLessOrEqual = comparison("<=", (actual, bound) => actual <= bound);
export const assertGreater = comparison(">", (actual, bound) => actual > bound);
export const assertGreaterOrEqual = comparison(">=", (actual, bound) => actual >= bound);

export function assertStringIncludes(actual: string, expected: string, message?: string): void {
  assert(actual.includes(expected), message ?? `Expected "${actual}" to contain "${expected}"`);
}

export function assertMatch(actual: string, expected: RegExp, message?: string): void {
  assert(expected.test(actual), message ?? `Expected "${actual}" to match ${expected}`);
}

function checked(error: unknown, type?: ErrorClass<Error> | string, includes?: string): unknown {
  if (typeof type !== "function") return error;
  assert(error instanceof type, `Expected a ${type.name}, caught ${(error as Error)?.stack ?? error}`);
  if (includes !== undefined) assertStringIncludes(error.message, includes);
  return error;
}

export function assertThrows(action: () => unknown, message?: string): unknown;
export function assertThrows<E extends Error = Error>(
  action: () => unknown,
  type: ErrorClass<E>,
  includes?: string,
  message?: string,
): E;
export function assertThrows(
  action: () => unknown,
  type?: ErrorClass<Error> | string,
  includes?: string,
  message?: string,
): unknown {
  try {
    action();
  } catch (error) {
    return checked(error, type, includes);
  }
  return node.fail(message ?? (typeof type === "string" ? type : "Expected the function to throw"));
}

export function assertRejects(action: () => PromiseLike<unknown>, message?: string): Promise<unknown>;
export function assertRejects<E extends Error = Error>(
  action: () => PromiseLike<unknown>,
  type: ErrorClass<E>,
  includes?: string,
  message?: string,
): Promise<E>;
export async function assertRejects(
  action: () => PromiseLike<unknown>,
  type?: ErrorClass<Error> | string,
  includes?: string,
  message?: string,
): Promise<unknown> {
  let promise: PromiseLike<unknown>;
  try {
    promise = action();
  } catch (error) {
    return node.fail(`Expected a rejected promise, but the function threw: ${error}`);
  }
  try {
    await promise;
  } catch (error) {
    return checked(error, type, includes);
  }
  return node.fail(message ?? (typeof type === "string" ? type : "Expected the function to reject"));
}
