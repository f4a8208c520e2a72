import { basename, dirname, join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import type { FileTensor } from "../checkpoint.ts";
import type { Parts } from "./assemble.ts";
import { readCompanions } from "./companions.ts";
import { stat } from "./disk.ts";
import { readJson } from "./json.ts";
import { FORMATS } from "./number_formats.ts";
import { fileTensor, openSafetensors } from "./safetensors.ts";
import { readTokenizerFiles } from "./tokenizer_files.ts";
import { openTorchFile } from "./torch.ts";

const INDEX = "model.safetensors.index.json";
const TORCH_FILES = ["pytorch_model.bin", "pytorch_model.bin.index.json"];
const PICKLE = /\.(bin|pt|pth|ckpt)$/i;

export function isGguf(file: string): boolean {
  return /\.gguf$/i.test(file);
}

export function isIndex(file: string): boolean {
  return /\.(safetensors|bin)\.index\.json$/.test(file);
}

/** Whether a file's name is that of weights, or of an index of them. */
export function isWeights(file: string): boolean {
  return isGguf(file) || isIndex(file) || PICKLE.test(file) || /\.safetensors$/i.test(file);
}

/** Picks the weight file, or the index of the shards, among the files of a folder or a hub repository. */
export function chooseWeights(name: string, files: readonly string[]): string {
  const standard = ["model.safetensors", INDEX].find((file) => files.includes(file));
  if (standard) return standard;
  if (files.includes("adapter_config.json")) {
    throw new TunebookError(`"${name}" holds an adapter, not a whole model: name its base model instead`);
  }
  const refuseShard = (ending: string, index: string): void => {
    const shard = files.find((file) => /-\d{5}-of-\d{5}\.\w+$/.test(file) && file.endsWith(ending));
    if (shard) {
      throw new TunebookError(`"${name}" has the shard "${shard}" but no ${index}: download that too`);
    }
  };
  refuseShard(".safetensors", INDEX);
  const pickled = TORCH_FILES.find((file) => files.includes(file));
  for (const ending of [".safetensors", ".gguf"]) {
    const found = files.filter((file) => file.toLowerCase().endsWith(ending) && !file.startsWith(".")).sort();
    if (found.length === 1) return found[0];
    if (found.length > 1 && !pickled) {
      throw new TunebookError(
        `"${name}" has several weight files (${found.join(", ")}): name one, as in "${name}/${found[0]}"`,
      );
    }
  }
  if (pickled) return pickled;
  refuseShard(".bin", TORCH_FILES[1]);
  throw new TunebookError(
    `"${name}" has no weights: it needs model.safetensors, pytorch_model.bin, their shards, or a .gguf file`,
  );
}

/** The shard that an index gives for each tensor. */
export async function readIndex(path: string): Promise<Map<string, string>> {
  const { weight_map: shards } = await readJson(path);
  const beside = (file: unknown): boolean =>
    typeof file === "string" && /^[^/\\:]+\.(safetensors|bin)$/.test(file);
  if (!isRecord(shards) || !Object.values(shards).every(beside)) {
    throw new TunebookError(
      `"${path}" needs a "weight_map" that names .safetensors or .bin files in its own folder`,
    );
  }
  return new Map(Object.entries(shards as Record<string, string>));
}

/** A file's tensors. Those that are not floating-point may be there too. */
async function tensorsIn(path: string): Promise<Map<string, FileTensor>> {
  if (PICKLE.test(path)) return await openTorchFile(path);
  return new Map(
    [...(await openSafetensors(path)).tensors].map(([name, stored]) => [name, fileTensor(path, stored)]),
  );
}

/** All of a folder but its weights. */
export async function openSettings(folder: string): Promise<Parts> {
  if (!await stat(join(folder, "config.json"))) {
    throw new TunebookError(`"${folder}" has no config.json: copy it from where the weights came from`);
  }
  const config = await readJson(join(folder, "config.json")), companions = await readCompanions(folder);
  return { config, companions, tensors: new Map(), tokenizerFiles: () => readTokenizerFiles(folder, config) };
}

/** Opens a weight file or an index of shards, with the config and tokenizer that lie beside it. */
export async function openFolder(weights: string): Promise<Parts> {
  const folder = dirname(weights), settings = await openSettings(folder);
  const index = isIndex(weights) ? await readIndex(weights) : undefined;
  const tensors = new Map<string, FileTensor>();
  for (const shard of index ? new Set(index.values()) : [basename(weights)]) {
    const found = await tensorsIn(join(folder, shard));
    for (const [name, home] of index ?? []) {
      if (home !== shard || found.has(name)) continue;
      throw new TunebookError(
        `"${join(folder, shard)}" lacks ${
          JSON.stringify(name)
        }, which the index puts there: download both again`,
      );
    }
    for (const [name, tensor] of found) {
      if (tensor.format in FORMATS && (index?.get(name) ?? shard) === shard) tensors.set(name, tensor);
    }
  }
  return { ...settings, tensors };
}
