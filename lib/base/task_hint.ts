import { join, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** How advice names one of Tunebook's tasks: with where to run it, if the current folder is not in the clone. */
export function taskHint(task: string): string {
  const command = `\`deno task ${task}\``;
  // The package is compiled to JavaScript, and has no tasks.
  if (!/^file:.*\.ts$/.test(import.meta.url)) return `${command} in a clone of Tunebook`;
  const clone = fileURLToPath(new URL("../..", import.meta.url));
  return join(Deno.cwd(), sep).startsWith(clone) ? command : `${command} in ${clone}`;
}
