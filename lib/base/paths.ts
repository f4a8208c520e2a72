import { join } from "node:path";

/** An environment variable, unless it is unset or empty. */
export function env(name: string): string | undefined {
  return Deno.env.get(name) || undefined;
}

/** The user's home. `os.homedir` would need --allow-sys. */
export function homeFolder(): string {
  return env("HOME") ?? env("USERPROFILE") ?? ".";
}

/** A path with a leading `~/` spelled out, as a shell would. */
export function expandHome(path: string): string {
  return /^~[/\\]/.test(path) ? join(homeFolder(), path.slice(2)) : path;
}

/** Where downloads and locally built parts are kept: `TUNEBOOK_CACHE`, or the user's cache folder. */
export function cacheFolder(...parts: string[]): string {
  const root = env("TUNEBOOK_CACHE") ??
    join(env("XDG_CACHE_HOME") ?? env("LOCALAPPDATA") ?? join(homeFolder(), ".cache"), "tunebook");
  return join(root, ...parts);
}
