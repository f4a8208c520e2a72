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

/** The interpreter that tests compare with. */
export const PYTHON = Deno.env.get("TUNEBOOK_PYTHON") ?? "python3";

/** For `skipWhen`: what is missing unless {@link PYTHON} has all these packages. None of them is imported. */
export function lacksPython(...packages: string[]): string | false {
  const probe = "import importlib.util as u, sys; assert all(map(u.find_spec, sys.argv[1:]))";
  try {
    if (new Deno.Command(PYTHON, { args: ["-c", probe, ...packages] }).outputSync().success) return false;
  } catch {
    // There is no such interpreter.
  }
  const missing = `${packages.join(" and ")} ${packages.length > 1 ? "are" : "is"} missing`;
  return `${missing}: install tests/python/requirements.txt and set TUNEBOOK_PYTHON`;
}
