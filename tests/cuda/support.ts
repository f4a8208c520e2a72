import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { ADDON, type Build, folderOf } from "../../lib/gpu/cuda/installation.ts";
import { cacheFolder } from "../../lib/base/paths.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Runs Deno in the project, with none of the user's choices of backend. */
export async function deno(args: string[], env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args,
    cwd: ROOT,
    env: { NO_COLOR: "1", TUNEBOOK_BACKEND: "", TUNEBOOK_BLAS: "", TUNEBOOK_THREADS: "1", ...env },
  }).output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

/** An empty cache folder, which is `TUNEBOOK_CACHE` until it is disposed. */
export function emptyCache() {
  const earlier = Deno.env.get("TUNEBOOK_CACHE");
  Deno.env.set("TUNEBOOK_CACHE", Deno.makeTempDirSync());
  const folder = cacheFolder();
  return {
    folder,
    /** Puts a file that is no addon where the addon belongs, and returns its path. */
    damagedAddon(build: Build) {
      const path = join(folderOf(build), ADDON);
      Deno.mkdirSync(dirname(path), { recursive: true });
      Deno.writeTextFileSync(path, "damaged");
      return path;
    },
    [Symbol.dispose]() {
      Deno.removeSync(folder, { recursive: true });
      if (earlier === undefined) Deno.env.delete("TUNEBOOK_CACHE");
      else Deno.env.set("TUNEBOOK_CACHE", earlier);
    },
  };
}
