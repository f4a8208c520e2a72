import { basename, dirname, join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import type { FileTensor } from "../checkpoint.ts";
import type { Parts } from "./assemble.ts";
import { stat } from "./disk.ts";
import { readJson } from "./json.ts";
import { FORMATS } from "./number_formats.ts";
import { fileTensor, openSafetensors } from "./safetensors.ts";
import { readTokenizerFiles } from "./tokenizer_files.ts";

const INDEX = "model.safetensors.index.json";
export const PICKLE = /\.(bin|pt|pth|ckpt|pkl)$/i;

export function isGguf(file: string): boolean {
  return /\.gguf$/i.test(file);
}

export function isIndex(file: string): boolean {
  return file.endsWith(".safetensors.index.json");
}

/** Picks the weight file, or the index of the shards, among the files of a folder or a hub repository. */
export function chooseWeights(name: string, files: readonly string[]): string {
  const standard = ["model.safetensors", INDEX].find((file) => files.includes(file));
  if (standard) return standard;
  if (files.includes("adapter_config.json")) {
    throw new TunebookError(`"${name}" holds an adapter, not a whole model: name its base model instead`);
  }
  const shard = files.find((file) => /-\d{5}-of-\d{5}\.safetensors$/.test(file));
  if (shard) throw new TunebookError(`"${name}" has the shard "${shard}" but no ${INDEX}: download that too`);
  for (const ending of [".safetensors", ".gguf"]) {
    const found = files.filter((file) => file.toLowerCase().endsWith(ending) && !file.startsWith(".")).sort();
    if (found.length === 1) return found[0];
    if (found.length > 1) {
      throw new TunebookError(
        `"${name}" has several weight files (${found.join(", ")}): name one, as in "${name}/${found[0]}"`,
      );
    }
  }
  const pickle = files.find((file) => PICKLE.test(file) && file !== "training_args.bin");
  if (pickle) throw pickleError(name, pickle);
  throw new TunebookError(
    `"${name}" has no weights: it needs model.safetensors, its shards, or a .gguf file`,
  );
}

export function pickleError(name: string, file: string): TunebookError {
  return new TunebookError(
    `"${name}" has only pickle weights (${file}), which can run code and are not read: ` +
      "load the model in transformers and call save_pretrained(folder), which writes safetensors",
  );
}

/** The shard that an index gives for each tensor. */
export async function readIndex(path: string): Promise<Map<string, string>> {
  const { weight_map: shards } = await readJson(path);
  const beside = (file: unknown): boolean => typeof file === "string" && /^[^/\\:]+\.safetensors$/.test(file);
  if (!isRecord(shards) || !Object.values(shards).every(beside)) {
    throw new TunebookError(`"${path}" needs a "weight_map" that names .safetensors files in its own folder`);
  }
  return new Map(Object.entries(shards as Record<string, string>));
}

/** Opens a safetensors file or an index of shards, with the config and tokenizer that lie beside it. */
export async function openFolder(weights: string): Promise<Parts> {
  const folder = dirname(weights);
  if (!await stat(join(folder, "config.json"))) {
    throw new TunebookError(`"${folder}" has no config.json: copy it from where the weights came from`);
  }
  const config = await readJson(join(folder, "config.json"));
  const index = isIndex(weights) ? await readIndex(weights) : undefined;
  const tensors = new Map<string, FileTensor>();
  for (const shard of index ? new Set(index.values()) : [basename(weights)]) {
    const file = await openSafetensors(join(folder, shard));
    for (const [name, home] of index ?? []) {
      if (home !== shard || file.tensors.has(name)) continue;
      throw new TunebookError(
        `"${join(folder, shard)}" lacks ${
          JSON.stringify(name)
        }, which the index puts there: download both again`,
      );
    }
    for (const [name, stored] of file.tensors) {
      const elsewhere = (index?.get(name) ?? shard) !== shard;
      if (stored.dtype in FORMATS && !elsewhere) tensors.set(name, fileTensor(join(folder, shard), stored));
    }
  }
  return { config, tensors, tokenizerFiles: () => readTokenizerFiles(folder, config) };
}
