import { join } from "node:path";
import { writeAtomically } from "./disk.ts";
import { type Json, readJson } from "./json.ts";

/** The contents of `tokenizer.json` and `tokenizer_config.json`. */
export interface TokenizerFiles {
  definition: Json;
  settings: Json;
}

export async function readTokenizerFiles(folder: string, _config: Json): Promise<TokenizerFiles> {
  return { definition: await readJson(join(folder, "tokenizer.json")), settings: {} };
}

export async function saveTokenizerFiles(folder: string, { definition }: TokenizerFiles): Promise<void> {
  await writeAtomically(join(folder, "tokenizer.json"), [
    new TextEncoder().encode(JSON.stringify(definition)),
  ]);
}
