/** Turns the examples of the manual and the doc comments into modules that can be run. */
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { PROJECT_ROOT } from "../../../lib/cli/paths.ts";

const under = (folder: string, ending: string) =>
  readdirSync(join(PROJECT_ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(ending)).map((path) => `${folder}/${path.replaceAll("\\", "/")}`).sort();

function blocksIn(file: string): string[] {
  const text = readFileSync(join(PROJECT_ROOT, file), "utf8").replaceAll("\r\n", "\n");
  const prose = file.endsWith(".ts") ? text.replace(/^ *\* ?/gm, "") : text;
  return [...prose.matchAll(/^```ts.*\n([^]*?)^```/gm)].map(([, code]) => code);
}

/** The manual's examples are written as in a notebook, and a comment's as in its own file. */
function resolved(specifier: string, file: string): string {
  if (!specifier.startsWith(".")) return specifier;
  const path = join(PROJECT_ROOT, file.endsWith(".md") ? "notebooks" : dirname(file), specifier);
  return path === join(PROJECT_ROOT, "mod.ts") ? import.meta.resolve("./brief.ts") : pathToFileURL(path).href;
}

/** A page's examples in one module. As in a notebook, each sees the names before it and may declare them again. */
function moduleOf(file: string, blocks: string[]): string {
  const scopes = blocks.map((code) =>
    code.replace(/^import type [^]*?;$/gm, "").replace(
      /^import (?:\* as )?([^]*?) from "(.+)";/gm,
      (_, names, specifier) =>
        `const ${names.replace(/\btype \w+,?/g, "")} = await import(${
          JSON.stringify(resolved(specifier, file))
        });`,
    )
  );
  return `export {};\n${scopes.map((code) => `{\n${code}`).join("")}${"}".repeat(scopes.length)}\n`;
}

/** The source of one module for each file that has examples. */
export function examples(): Map<string, string> {
  const files = ["README.md", ...under("docs", ".md"), "mod.ts", ...under("lib", ".ts")];
  return new Map(
    files.map((file) => [file, blocksIn(file)] as const).filter(([, blocks]) => blocks.length > 0)
      .map(([file, blocks]) => [file, moduleOf(file, blocks)]),
  );
}
