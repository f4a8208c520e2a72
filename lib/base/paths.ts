import { join } from "node:path";

/** Where downloads and locally built parts are kept: `TUNEBOOK_CACHE`, or the user's cache folder. */
export function cacheFolder(...parts: string[]): string {
  const env = (name: string): string | undefined => Deno.env.get(name) || undefined;
  const root = env("TUNEBOOK_CACHE") ??
    join(env("XDG_CACHE_HOME") ?? env("LOCALAPPDATA") ?? join(env("HOME") ?? ".", ".cache"), "tunebook");
  return join(root, ...parts);
}
