/** A tuned model as a folder that `transformers` loads. */
import { join } from "node:path";
import { checkedMerge } from "../../methods/core/merge.ts";
import { exportWeights } from "../../models/export.ts";
import { writeSafetensors } from "../../models/files/safetensors.ts";
import type { Model } from "../../models/model.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { fillFolder, writeHead, writeJson } from "./files.ts";

/** Writes a model with its adapters merged in, and its tokenizer. The model is left as it was. */
export async function writeMerged(
  model: Model,
  folder: string,
  labels: readonly string[] = [],
): Promise<void> {
  using merged = await checkedMerge(model);
  const { config, tensors, headTensors } = await exportWeights(model);
  for (const [layer, { name }] of merged.untied) {
    config.tie_word_embeddings = false;
    tensors.set(name, headTensors.get(name)!);
    headTensors.delete(name);
    // In `transformers` an encoder's word bias is untied with its weight.
    if (layer.bias) tensors.set(`${layer.name}.bias`, tensors.get(layer.bias.name)!);
  }
  const { kind, weights: { checkpoint } } = (model as NetworkModel).network;
  await fillFolder(folder, async (path) => {
    await writeSafetensors(join(path, "model.safetensors"), tensors, { format: "pt" });
    await writeHead(path, model, headTensors, labels);
    if (kind !== "vision") await checkpoint.saveTokenizer?.(path);
    // Last, so that a folder cut short is not taken for a model.
    await writeJson(join(path, "config.json"), config);
  });
}
