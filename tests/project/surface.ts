/** What users may rely on. `deno run -A tests/project/surface.ts` adds what is new to the record, and removes nothing. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { describeMethod } from "../../lib/methods/resolve.ts";
import { CLAIMS } from "../../lib/theory/claims.ts";

/** The members, options or flags of each export, method, claim and command. */
export type Surface = Record<string, string[]>;

const RECORD = join(import.meta.dirname!, "surface.txt");

async function deno(...args: string[]): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: PROJECT_ROOT })
    .output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}

interface Declaration {
  def?: Partial<Record<"properties" | "methods", { name: string; jsDoc?: object }[]>>;
}

async function exported(): Promise<[string, string[]][]> {
  const recorded = recordedSurface();
  const { nodes } = JSON.parse(await deno("doc", "--json", "mod.ts"));
  const [{ symbols }] = Object.values<
    { symbols: { name: string; declarations: (Declaration & { declarationKind: string })[] }[] }
  >(nodes);
  return symbols.filter(({ declarations }) => declarations[0].declarationKind === "export").map((
    { name, declarations },
  ) => [
    `export ${name}`,
    declarations.flatMap(({ def }) => [...def?.properties ?? [], ...def?.methods ?? []])
      .filter((member) =>
        !JSON.stringify(member.jsDoc ?? {}).includes("internal") ||
        recorded[`export ${name}`]?.includes(member.name)
      )
      .map((member) => member.name).filter((member) => /^\w+$/.test(member)),
  ]);
}

function commands(): Promise<[string, string[]][]> {
  const { tasks } = JSON.parse(readFileSync(join(PROJECT_ROOT, "deno.json"), "utf8"));
  return Promise.all(
    Object.entries<string>(tasks).map(async ([name, command]) => {
      const script = command.match(/^deno run -A (\S+)$/)?.[1];
      const takesFlags = script && readFileSync(join(PROJECT_ROOT, script), "utf8").includes("runCommand");
      const help = takesFlags ? await deno("run", "-A", script, "--help") : "";
      return [`task ${name}`, help.match(/(?<=^ {2})--[\w-]+/gm) ?? []];
    }),
  );
}

/** The surface as the code has it now. */
export async function currentSurface(): Promise<Surface> {
  return Object.fromEntries([
    ...await exported(),
    ...await commands(),
    ...Object.keys(CATALOGUE).map((name) => [`method ${name}`, Object.keys(describeMethod(name).options)]),
    ...CLAIMS.map(({ id, options }) => [`claim ${id}`, Object.keys(options)]),
  ]);
}

/** The surface that has been promised. */
export function recordedSurface(): Surface {
  return Object.fromEntries(
    readFileSync(RECORD, "utf8").split(/\r?\n/).filter(Boolean).map((line) => line.split(/:(?= |$)/))
      .map(([name, members]) => [name, members.split(" ").filter(Boolean)]),
  );
}

if (import.meta.main) {
  const recorded = recordedSurface(), current = await currentSurface();
  const lines = Object.keys({ ...recorded, ...current }).sort()
    .map((name) => [`${name}:`, ...new Set([...recorded[name] ?? [], ...current[name] ?? []])].join(" "));
  writeFileSync(RECORD, `${lines.join("\n")}\n`);
}
