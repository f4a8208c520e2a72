/**
 * `deno task test`: the suite in two processes, since most tests use one core. `deno test --parallel` would not
 * do, because its threads share the environment variables that tests set. Any arguments go to one `deno test`.
 */
import { stripVTControlCharacters } from "node:util";

/** The folders whose tests mostly compute. They take one thread, and leave the other to servers and kernels. */
// deno-fmt-ignore
const COMPUTING = [
  "data", "exchange", "files", "methods", "models", "notebooks", "own", "planner", "saving", "theory", "train",
  "workbench",
];

function denoTest(args: string[], options: Deno.CommandOptions = {}): Deno.ChildProcess {
  return new Deno.Command(Deno.execPath(), { args: ["test", "-A", ...args], ...options }).spawn();
}

/** Runs some folders, and shows their output from the time that `turn` settles. */
async function runFolders(
  folders: string[],
  env: Record<string, string>,
  turn?: Promise<unknown>,
): Promise<{ success: boolean; passed: number; failed: number }> {
  const child = denoTest(folders.map((name) => `tests/${name}`), { env, stdout: "piped" });
  const [shown, kept] = child.stdout.tee(), text = new Response(kept).text();
  await turn;
  await shown.pipeTo(Deno.stdout.writable, { preventClose: true });
  const summaries = stripVTControlCharacters(await text).matchAll(
    /^(?:ok|FAILED) \| (\d+) passed.*?\| (\d+) failed/gm,
  );
  const [, passed = 0, failed = 0] = [...summaries].at(-1) ?? [];
  return { success: (await child.status).success, passed: Number(passed), failed: Number(failed) };
}

if (Deno.args.length > 0) Deno.exit((await denoTest(Deno.args).status).code);

const others = [...Deno.readDirSync("tests")].filter(({ name, isDirectory }) =>
  isDirectory || name.endsWith("_test.ts")
).map(({ name }) => name).filter((name) => !COMPUTING.includes(name)).sort();
const start = performance.now(), first = runFolders(others, {});
const [a, b] = await Promise.all([first, runFolders(COMPUTING, { TUNEBOOK_THREADS: "1" }, first)]);
const success = a.success && b.success, seconds = Math.round((performance.now() - start) / 1000);
console.log(
  `${success ? "ok" : "FAILED"} | ${a.passed + b.passed} passed | ${
    a.failed + b.failed
  } failed (${seconds}s)`,
);
Deno.exit(success ? 0 : 1);
