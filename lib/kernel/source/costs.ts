/** Tells from the source which cells must not start by themselves. */
import type { Origin, Source, Use } from "./analyse.ts";

/** Tunebook's functions that train or verify, or define what does. */
const WORK =
  /^(tune|compare|sweep|minimize|tunePrompt|scorePrompt|study|choose|verify|verifyAll|defineMethod|defineClaim)$/;

/** In `Deno` and in `node:fs`. */
const FILE_CHANGE =
  /^(write(Text)?File|appendFile|create(WriteStream)?|mkdir|remove|rm|rmdir|unlink|rename|copyFile|cp|truncate|(sym)?link)(Sync)?$/;

/** Methods of runs, charts and TensorFlow.js's models. */
const SAVE = /^(save|savePeft|saveMerged|writeFile|writeFileSync|writeTextFile|writeTextFileSync)$/;
const FIT = /^(fit|fitDataset)$/;

function costOfImport({ module, name }: Origin, member?: string): string | undefined {
  const called = name === "*" || name === "default" || name === "promises" ? member : name;
  if (!called) return undefined;
  if (/^(node:)?fs\b/.test(module)) return FILE_CHANGE.test(called) ? "writes files" : undefined;
  if (/^(node:)?child_process$/.test(module)) return "starts a program";
  const mayBeTunebook = /tunebook/i.test(module) || !/^(node|npm|jsr):|^@std\//.test(module);
  return mayBeTunebook && WORK.test(called) ? `calls ${called}` : undefined;
}

function costOfGlobal(name: string, member = ""): string | undefined {
  if (name === "") {
    return SAVE.test(member) ? "writes files" : FIT.test(member) ? `calls ${member}` : undefined;
  }
  if (name === "prompt" || name === "confirm") return "asks for input";
  if (name !== "Deno") return undefined;
  return FILE_CHANGE.test(member) ? "writes files" : member === "Command" ? "starts a program" : undefined;
}

/**
 * Why running `source` is costly, as in "calls tune through train", if it is.
 *
 * @param declarers The sources of the cells that declare a name.
 */
export function costOf(source: Source, declarers: (name: string) => Source[]): string | undefined {
  const routes = new Map<Use, string | undefined>([...source.uses].map((use) => [use, undefined]));
  for (const [use, through] of routes) {
    const [name, member] = use.split(".");
    const homes = source.declares.has(name) ? [source] : declarers(name);
    const origin = homes.map(({ imports }) => imports.get(name)).find(Boolean);
    const cost = origin ? costOfImport(origin, member) : homes.length === 0 && costOfGlobal(name, member);
    if (cost) return through ? `${cost} through ${through}` : cost;
    for (const inner of homes.flatMap(({ usesWithin }) => [...usesWithin.get(name) ?? []])) {
      if (!routes.has(inner)) routes.set(inner, through ?? name);
    }
  }
}
