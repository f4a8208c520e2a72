/** What the folders for `peft` and `transformers` have in common. */
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { ExportedTensor } from "../../models/export.ts";
import { writeSafetensors } from "../../models/files/safetensors.ts";
import { PooledHead } from "../../models/heads/pooled.ts";
import type { Model } from "../../models/model.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { claimFolder, unwritable } from "../saving/folder.ts";

/** A head that `transformers` has no class for lies beside the rest, in this file. */
export const HEAD_FILE = "head.safetensors";

export const ADAPTER_CONFIG = "adapter_config.json";
export const ADAPTER_WEIGHTS = "adapter_model.safetensors";

/** What `peft` puts before a module's path. */
export const PEFT_PREFIX = "base_model.model.";

export type ExportedTensors = Map<string, ExportedTensor>;

/** Holds `folder` while `write` fills it. */
export async function fillFolder(folder: string, write: (path: string) => Promise<void>): Promise<void> {
  using claim = await claimFolder(folder);
  await write(claim.path).catch((error) => Promise.reject(unwritable(folder, error)));
}

/** What kind of head that `transformers` lacks a model has, by its name in the model options. */
export function meanHeadOf(model: Model): "descriptions" | "linear" {
  const { head } = model as NetworkModel;
  return head instanceof PooledHead && head.cosine ? "descriptions" : "linear";
}

/** Writes {@link HEAD_FILE}, or removes one that an overwritten export left. */
export async function writeHead(
  folder: string,
  model: Model,
  tensors: ExportedTensors,
  labels: readonly string[],
): Promise<void> {
  const path = join(folder, HEAD_FILE);
  if (tensors.size === 0) return await rm(path, { force: true });
  const { pooling = "mean" } = (model as NetworkModel).head as PooledHead;
  await writeSafetensors(path, tensors, {
    format: "pt",
    head: meanHeadOf(model),
    ...pooling !== "mean" && { pooling },
    labels: JSON.stringify(labels),
  });
}
