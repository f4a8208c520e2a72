/** Runs a script of ours in a process of its own, so that a driver that crashes or hangs takes only that down. */
import { fileURLToPath } from "node:url";

/** Names the file that takes the answers, a line each. A driver may print anything. */
const ANSWERS = "TUNEBOOK_ANSWERS";

/** What a script answered before it ended. */
export interface Answers<T> {
  answers: T[];
  /** It was ended because its time was up. */
  late: boolean;
  /** How it failed, if it did so by itself. */
  crash?: string;
}

/** In the script: hands `value` to the process that started it. */
export function answer(value: unknown): void {
  Deno.writeTextFileSync(Deno.env.get(ANSWERS)!, `${JSON.stringify(value)}\n`, { append: true });
}

/** Runs the module at `url` for at most `seconds`. */
export async function runIsolated<T>(url: string, args: string[], seconds: number): Promise<Answers<T>> {
  const project = new URL("../../deno.json", import.meta.url);
  const config = project.protocol === "file:" ? ["--config", fileURLToPath(project)] : ["--no-config"];
  const file = await Deno.makeTempFile({ prefix: "tunebook-" });
  await using _ = { [Symbol.asyncDispose]: () => Deno.remove(file) };
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--quiet", ...config, url, ...args],
    env: { NO_COLOR: "1", [ANSWERS]: file },
    stdin: "null",
    stdout: "null",
    stderr: "piped",
  }).spawn();
  let late = false;
  const timer = setTimeout(() => {
    late = true;
    child.kill("SIGKILL");
  }, seconds * 1000);
  const { success, code, signal, stderr } = await child.output().finally(() => clearTimeout(timer));

  const answers = (await Deno.readTextFile(file)).split("\n").slice(0, -1).map((line) => JSON.parse(line));
  if (success || late) return { answers, late };
  const lines = new TextDecoder().decode(stderr).trim().split("\n");
  const said = lines.find((line) => /error|panic|fatal/i.test(line)) ?? lines.at(-1);
  return { answers, late, crash: [signal ?? `exit status ${code}`, said].filter(Boolean).join(": ") };
}

/** An error of `useBackend`, without the words that name the backend. */
export function problemOf(error: unknown): string {
  return String((error as Error).message ?? error).replace(/^Cannot \w+ the \w+ backend: /, "");
}
