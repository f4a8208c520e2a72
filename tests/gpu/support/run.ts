import { fileURLToPath } from "node:url";

/** Runs a script of this folder in a new process. One that does not exit by itself is ended, and so fails. */
export async function runScript(
  name: string,
  args: string[],
  env: Record<string, string> = {},
  deno: string[] = [Deno.execPath(), "run", "-A"],
) {
  const { success, stdout, stderr } = await new Deno.Command(deno[0], {
    args: [...deno.slice(1), fileURLToPath(new URL(name, import.meta.url)), ...args],
    env: { NO_COLOR: "1", ...env },
    signal: AbortSignal.timeout(300_000),
  }).output();
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  return { success, output, errors };
}
