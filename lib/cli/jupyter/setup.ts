import { delimiter, join } from "node:path";
import { denoKernelCommand } from "../../kernel/deno_command.ts";
import { kernelSpec, reactiveSpec, writeSpec } from "../../kernel/spec.ts";
import { PROJECT_ROOT } from "../paths.ts";
import { jupyterPython } from "./python.ts";

/** Jupyter's data for this project alone, so that the user's own kernels and settings stay as they are. */
export const JUPYTER_DATA: string = join(PROJECT_ROOT, ".cache", "jupyter");

/** How to start Jupyter's programs so that they find our kernels. */
export interface Jupyter {
  python: string;
  /** With this, the kernels named `deno` and `tunebook` are both the reactive one, so no notebook need be changed. */
  env: Record<string, string>;
  /** With this, `deno` is Deno's own kernel. It ends when its standard input closes, so that must be a pipe. */
  stockEnv: Record<string, string>;
}

/** Finds or installs Jupyter, and writes the kernelspecs. Says on standard error if it has to install. */
export async function setUpJupyter(): Promise<Jupyter> {
  const python = await jupyterPython(join(PROJECT_ROOT, ".venv"), console.error);
  const stock = join(JUPYTER_DATA, "stock");
  // JupyterLab writes the display name into every notebook that it saves.
  writeSpec(JUPYTER_DATA, "deno", reactiveSpec("Deno"));
  writeSpec(JUPYTER_DATA, "tunebook", reactiveSpec());
  writeSpec(stock, "deno", kernelSpec(denoKernelCommand("{connection_file}"), "Deno"));
  const lookingIn = (folder: string): Record<string, string> => ({
    JUPYTER_PATH: [folder, Deno.env.get("JUPYTER_PATH")].filter(Boolean).join(delimiter),
  });
  return { python, env: lookingIn(JUPYTER_DATA), stockEnv: lookingIn(stock) };
}
