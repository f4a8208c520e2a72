/** Where the installed backend lies. The automatic choice reads this, so it imports nothing heavy. */
import { join } from "node:path";
import { cacheFolder } from "../../base/paths.ts";

/** As under `optionalDependencies` in deno.json. Among its `imports`, `deno install` would fetch it for everybody. */
export const TFJS_VERSION = "4.22.0";
export const TENSORFLOW_VERSION = "2.20.0";

/** `gpu` is PyPI's `tensorflow` with NVIDIA's libraries; `cpu` is `tensorflow-cpu`, which can use no GPU. */
export type Build = "gpu" | "cpu";

/** The addon's name in a build's folder. */
export const ADDON = "tfjs_binding.node";

/** What the addon exports as the installer changes it, and the number of that change. */
export const CONTEXT_SYMBOL = "tunebook_context";
const REVISION = 2;

/** The folder of a build. It holds the versions in its name, so a newer Tunebook never loads an older build. */
export function folderOf(build: Build): string {
  return cacheFolder("cuda", `tfjs-${TFJS_VERSION}-tensorflow-${TENSORFLOW_VERSION}-r${REVISION}-${build}`);
}

export function isInstalled(build: Build): boolean {
  try {
    return Deno.statSync(join(folderOf(build), ADDON)).isFile; // importing node:fs would take far longer
  } catch {
    return false;
  }
}

/** The build that the backend loads: the one for GPUs if both are there. */
export function installedBuild(): Build | undefined {
  return (["gpu", "cpu"] as const).find(isInstalled);
}

/** Why this system can have no build, or nothing if it can. */
export function unsupportedSystem(): string | undefined {
  const { os, arch } = Deno.build;
  if (os === "linux" && arch === "x86_64") return undefined;
  const fix = os === "windows" ? "use WSL 2, or the webgpu backend" : "use the webgpu backend";
  return `it needs Linux on x86-64, and this is ${os} on ${arch}; ${fix}`;
}
