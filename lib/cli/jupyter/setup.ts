import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { PROJECT_ROOT } from "../paths.ts";
import { jupyterPython } from "./python.ts";

/** Jupyter's data for this project alone, so that the user's own kernels and settings stay as they are. */
export const JUPYTER_DATA: string = join(PROJECT_ROOT, ".cache", "jupyter");

/** How to start Jupyter's programs so that the kernel named `deno` is ours. */
export interface Jupyter {
  python: string;
  env: Record<string, string>;
}

/** The path of one of the Python drivers in this folder. */
export function driver(name: string): string {
  return fileURLToPath(new URL(name, import.meta.url));
}

function kernelSpec(python: string): object {
  // Not "deno": under `npx -y deno` there is none on the PATH.
  const deno = Deno.execPath();
  const start = Deno.build.os === "windows"
    ? { argv: [deno, "jupyter", "--kernel", "--conn", "{connection_file}"], interrupt_mode: "message" }
    : { argv: [python, driver("launch_kernel.py"), deno, "{connection_file}"] };
  return { ...start, display_name: "Deno", language: "typescript" };
}

/** Finds or installs Jupyter, and writes the kernelspec. Says on standard error if it has to install. */
export async function setUpJupyter(): Promise<Jupyter> {
  const python = await jupyterPython(join(PROJECT_ROOT, ".venv"), console.error);
  const folder = join(JUPYTER_DATA, "kernels", "deno");
  await Deno.mkdir(folder, { recursive: true });
  const partial = join(folder, `.${crypto.randomUUID()}`);
  await Deno.writeTextFile(partial, JSON.stringify(kernelSpec(python), null, 2));
  await Deno.rename(partial, join(folder, "kernel.json"));
  const searchPath = [JUPYTER_DATA, Deno.env.get("JUPYTER_PATH")].filter(Boolean).join(delimiter);
  return { python, env: { JUPYTER_PATH: searchPath } };
}
