import { join, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** The clone that this code runs from. The package has none: it is compiled to JavaScript, and has no tasks. */
export const CLONE: URL | undefined = /^file:.*\.ts$/.test(import.meta.url)
  ? new URL("../..", import.meta.url)
  : undefined;

/** How advice names one of Tunebook's tasks: with where to run it, if the current folder is not in the clone. */
export function taskHint(task: string): string {
  const command = `\`deno task ${task}\``;
  if (!CLONE) return `${command} in a clone of Tunebook`;
  const clone = fileURLToPath(CLONE);
  return join(Deno.cwd(), sep).startsWith(clone) ? command : `${command} in ${clone}`;
}
