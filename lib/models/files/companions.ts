/** The files beside a model's weights that say how to use it. */
import { dirname, join } from "node:path";
import type { Companions } from "../checkpoint.ts";
import { stat } from "./disk.ts";
import { type Json, readJson, writeJson } from "./json.ts";

/** Where each lies in a model's folder. */
export const COMPANION_FILES: Readonly<Record<keyof Companions, string>> = {
  generation: "generation_config.json",
  preprocessor: "preprocessor_config.json",
  pooling: "1_Pooling/config.json",
};

/**
 * Reads those that are there. One that cannot be read gives its error when it is asked for, so that it does not stop
 * work that has no use for it.
 */
export async function readCompanions(folder: string): Promise<Companions> {
  const companions: Companions = {};
  for (const [key, file] of Object.entries(COMPANION_FILES)) {
    if (!await stat(join(folder, file))) continue;
    const get = await readJson(join(folder, file)).then((json) => (): Json => json, (error) => (): never => {
      throw error;
    });
    Object.defineProperty(companions, key, { get });
  }
  return companions;
}

/** Writes them, and removes any that an earlier model left in the folder. */
export async function writeCompanions(folder: string, companions: Companions): Promise<void> {
  const { pooling } = companions,
    files = new Map<string, unknown>(
      Object.entries(COMPANION_FILES).map(([key, file]) => [file, companions[key as keyof Companions]]),
    );
  // Sentence Transformers finds its pooling through this list.
  const modules = [["", "Transformer"], [dirname(COMPANION_FILES.pooling), "Pooling"]]
    .map(([path, kind], idx) => ({
      idx,
      name: `${idx}`,
      path,
      type: `sentence_transformers.models.${kind}`,
    }));
  for (const [file, contents] of files.set("modules.json", pooling && modules)) {
    const path = join(folder, file);
    if (contents) {
      await Deno.mkdir(dirname(path), { recursive: true });
      await writeJson(path, contents);
    } else if (await stat(path)) await Deno.remove(path);
  }
}
