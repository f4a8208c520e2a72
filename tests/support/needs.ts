/**
 * The `ignore` flag of a test that needs an outside program. It says what is missing, and never skips in CI.
 *
 * @param missing What is absent and how to get it, or nothing when all is there.
 */
export function skipWhen(missing: string | false | undefined): boolean {
  if (!missing) return false;
  if (Deno.env.get("CI")) throw new Error(`CI must not skip tests: ${missing}`);
  console.warn(`Skipping: ${missing}`);
  return true;
}
