/** Kernelspecs: the files by which Jupyter finds a kernel. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { TunebookError } from "../base/errors.ts";
import { env, homeFolder } from "../base/paths.ts";
import { KERNEL_URL } from "./main.ts";

export interface KernelSpec {
  argv: string[];
  display_name: string;
  language: "typescript";
  interrupt_mode?: "message";
}

/** The spec of a kernel that `argv` starts. Windows has no signals, so there Stop is a message. */
export function kernelSpec(argv: string[], displayName: string): KernelSpec {
  const spec: KernelSpec = { argv, display_name: displayName, language: "typescript" };
  return Deno.build.os === "windows" ? { ...spec, interrupt_mode: "message" } : spec;
}

/** The spec of the reactive kernel, as this copy of Tunebook and this Deno run it. */
export function reactiveSpec(displayName = "Tunebook"): KernelSpec {
  // The kernel starts in the notebook's folder, whose own settings are for the notebook. The package has none.
  const config = fileURLToPath(new URL("../../deno.json", KERNEL_URL));
  const settings = existsSync(config) ? ["--config", config] : [];
  const run = [Deno.execPath(), "run", "--allow-all", "--quiet", "--no-check", ...settings];
  return kernelSpec([...run, fileURLToPath(KERNEL_URL), "{connection_file}"], displayName);
}

/** The user's folder for Jupyter's data, as `jupyter --data-dir` prints it. */
export function jupyterDataFolder(): string {
  const usual: Record<string, string> = {
    darwin: join(homeFolder(), "Library", "Jupyter"),
    windows: env("APPDATA") ? join(env("APPDATA")!, "jupyter") : join(homeFolder(), ".jupyter", "data"),
  };
  return env("JUPYTER_DATA_DIR") ?? usual[Deno.build.os] ??
    join(env("XDG_DATA_HOME") ?? join(homeFolder(), ".local", "share"), "jupyter");
}

/** Writes a spec under one of Jupyter's data folders, whole or not at all. Returns the folder that holds it. */
export function writeSpec(dataFolder: string, name: string, spec: KernelSpec): string {
  const folder = join(dataFolder, "kernels", name);
  const partial = join(folder, `.${crypto.randomUUID()}`);
  try {
    Deno.mkdirSync(folder, { recursive: true });
    Deno.writeTextFileSync(partial, `${JSON.stringify(spec, null, 2)}\n`);
    Deno.renameSync(partial, join(folder, "kernel.json"));
  } catch (cause) {
    throw new TunebookError(
      `Cannot install the kernel in ${JSON.stringify(folder)}: ${(cause as Error).message}`,
      { cause },
    );
  }
  return folder;
}
