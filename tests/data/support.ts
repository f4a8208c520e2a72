import { dirname, join } from "node:path";
import { assertFalse, assertRejects, assertStringIncludes } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { type DataOptions, loadData } from "../../lib/data/load.ts";

const root = Deno.makeTempDirSync();
addEventListener("unload", () => Deno.removeSync(root, { recursive: true }));

export function folder(files: Record<string, string | Uint8Array>) {
  const path = Deno.makeTempDirSync({ dir: root });
  for (const [name, content] of Object.entries(files)) {
    Deno.mkdirSync(dirname(join(path, name)), { recursive: true });
    Deno.writeFileSync(
      join(path, name),
      typeof content === "string" ? new TextEncoder().encode(content) : content,
    );
  }
  return path;
}

export const file = (name: string, content: string | Uint8Array) => join(folder({ [name]: content }), name);
export const load = (name: string, content: string | Uint8Array, options?: DataOptions) =>
  loadData(file(name, content), options);
export const fixture = (name: string) => join(import.meta.dirname!, "fixtures", name);
export const jsonLines = (rows: object[]) => rows.map((row) => JSON.stringify(row) + "\n").join("");
export const latin1 = (text: string) => Uint8Array.from(text, (character) => character.charCodeAt(0));
export const utf16 = (text: string) =>
  new Uint8Array(Uint16Array.from(text.split(""), (unit) => unit.charCodeAt(0)).buffer);

/** Every example as [text, class name or label], sorted. */
export function pairs({ train, test, labels }: Dataset): unknown[][] {
  return [...train, ...test].map(({ text, label }) => [text, labels[label!] ?? label]).sort();
}

export async function refuses(attempt: Promise<unknown>, ...parts: string[]) {
  const { message } = await assertRejects(() => attempt, TunebookError);
  for (const part of parts) assertStringIncludes(message, part);
  assertFalse(message.includes("\n"), message);
}

/** A file in the forms that people bring. */
export const brought = (name: string) => join(import.meta.dirname!, "cases", name);
export const rows = <T>(count: number, make: (i: number) => T) =>
  Array.from({ length: count }, (_, i) => make(i));
export const all = ({ train, test }: Dataset) => [...train, ...test];

/** The data options of each reading that an error offers. */
export async function readings(attempt: Promise<unknown>): Promise<DataOptions[]> {
  const { message } = await assertRejects(() => attempt, TunebookError);
  return [...message.matchAll(/the data options (\{ .*? \})(?=;|$)/g)]
    .map(([, code]) => JSON.parse(code.replace(/(?<=^\{ |, )(\w+): /g, '"$1": ')));
}
