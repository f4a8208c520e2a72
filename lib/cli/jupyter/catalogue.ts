import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { PROJECT_ROOT, userPath } from "../paths.ts";

/** The folder of the notebooks that ship with Tunebook. */
export const NOTEBOOKS: string = join(PROJECT_ROOT, "notebooks");

/** The names of the shipped notebooks, such as `tour`, sorted. */
export function notebookNames(): string[] {
  if (!existsSync(NOTEBOOKS)) return [];
  return readdirSync(NOTEBOOKS, { recursive: true, encoding: "utf8" })
    .map((path) => path.replaceAll("\\", "/"))
    .filter((path) => path.endsWith(".ipynb") && !/(^|\/)\./.test(path))
    .map((path) => path.slice(0, -".ipynb".length))
    .sort();
}

/** The file for a shipped notebook's name, or for a path that ends in .ipynb. */
export function notebookPath(name: string): string {
  const isPath = name.endsWith(".ipynb");
  if (isPath && existsSync(userPath(name)) && statSync(userPath(name)).isFile()) return userPath(name);
  const [stem, names] = [name.replace(/\.ipynb$/, ""), notebookNames()];
  const matches = names.includes(stem) ? [stem] : names.filter((known) => known.endsWith(`/${stem}`));
  if (matches.length === 1) return join(NOTEBOOKS, `${matches[0]}.ipynb`);
  if (isPath) throw new TunebookError(`There is no notebook at ${JSON.stringify(name)}: check the path`);
  throw unknownName("notebook", name, names);
}
