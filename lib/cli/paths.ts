import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

/** The folder that holds deno.json. */
export const PROJECT_ROOT: string = resolve(fileURLToPath(new URL("../..", import.meta.url)));

/** A path as the user meant it: `deno task` moves to the project's folder, and notes where it was called. */
export function userPath(path: string): string {
  return resolve(Deno.env.get("INIT_CWD") ?? ".", path);
}
