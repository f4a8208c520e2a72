import { fileURLToPath } from "node:url";
import { PROJECT_ROOT } from "../paths.ts";
import type { Jupyter } from "./setup.ts";

const DRIVER = fileURLToPath(new URL("execute_notebook.py", import.meta.url));

/** How to execute a notebook. */
export interface ExecuteOptions {
  /** Where to save the result; it is not saved without this, nor if a cell fails. */
  target?: string;
  /** Sets `TUNEBOOK_QUICK=1`, which asks a notebook for its shortest run. */
  quick?: boolean;
}

/** Executes a notebook on Deno's own kernel. Returns why it failed, or nothing if it succeeded. */
export async function executeNotebook(
  { python, stockEnv }: Jupyter,
  source: string,
  { target, quick }: ExecuteOptions = {},
): Promise<string | undefined> {
  const { success, stdout, stderr } = await new Deno.Command(python, {
    args: [DRIVER, source, PROJECT_ROOT, ...target ? [target] : []],
    env: { ...stockEnv, NO_COLOR: "1", PYTHONUTF8: "1", TUNEBOOK_QUICK: quick ? "1" : "" },
  }).output();
  if (success) return undefined;
  const lastLine = (bytes: Uint8Array): string => new TextDecoder().decode(bytes).trim().split("\n").at(-1)!;
  return new TextDecoder().decode(stdout).trim() || lastLine(stderr) || "Jupyter ended without a reason";
}
