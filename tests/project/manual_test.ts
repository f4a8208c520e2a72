import { assertEquals } from "@std/assert";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import * as tunebook from "../../mod.ts";
import { recordedSurface } from "./surface.ts";

const read = (path: string) => readFileSync(join(PROJECT_ROOT, path), "utf8");
const under = (folder: string, ending: string) =>
  readdirSync(join(PROJECT_ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(ending)).map((path) => join(folder, path));

const internal = new Set(
  under("lib", ".ts").flatMap((path) => read(path).match(/(?<=^export (async )?function )\w+/gm) ?? []),
);
for (const name of [...Object.keys(tunebook), ...Object.values(recordedSurface()).flat()]) {
  internal.delete(name);
}

/** The library's functions that a page names, as a call or in camel case, and that neither a user nor its examples have. */
function unreachable(page: string) {
  const inExamples = new Set(page.match(/^```ts[^]*?^```/gm)?.join().match(/\w+/g));
  const named = page.match(/(?<=`(await )?)(\w+(?=\()|[a-z]+[A-Z]\w*(?=`))/g) ?? [];
  return named.filter((name) => internal.has(name) && !inExamples.has(name));
}

Deno.test("every function that the manual names is exported, and no example imports the library's files", () => {
  assertEquals(unreachable("`openCheckpoint`, `await packPadded(ids)`, `tune()`"), [
    "openCheckpoint",
    "packPadded",
  ]);
  // That page is for those who change the library.
  const pages = ["README.md", ...under("docs", ".md")].filter((page) => !page.endsWith("architecture.md"));
  const faults = pages.flatMap((page) =>
    [...unreachable(read(page)), ...read(page).match(/from "\.\.?\/lib\/.*"/g) ?? []].map((name) =>
      `${page}: ${name}`
    )
  );
  assertEquals(faults, []);
});
