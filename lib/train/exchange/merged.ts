/** A tuned model as a folder that `transformers` loads. */
import { join } from "node:path";
import { checked, choice } from "../../base/options.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { checkedMerge, isMergeable } from "../../methods/core/merge.ts";
import { type ExportedWeights, type PendingTensor, pendingWeights } from "../../models/export.ts";
import { writeCompanions } from "../../models/files/companions.ts";
import { writeJson } from "../../models/files/json.ts";
import { countOf } from "../../models/files/number_formats.ts";
import { writeSafetensors } from "../../models/files/safetensors.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Network } from "../../models/network.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { ReleasedWeight } from "../../models/released.ts";
import type { WriteOptions } from "../saving/folder.ts";
import { fillFolder, writeHead } from "./files.ts";

const FORMATS = { float32: "F32", float16: "F16", bfloat16: "BF16" } as const;

/**
 * How a merged model is saved.
 *
 * @internal
 */
export interface MergedOptions extends WriteOptions {
  /** The number type of the weights. By default the base model's, or "float32" if that is quantised or random. */
  dtype?: "float32" | "float16" | "bfloat16";
  /** The task whose adapter is merged, in a run that has one for each. */
  taskName?: string;
}

type Dtype = keyof typeof FORMATS;

const DTYPES = Object.keys(FORMATS) as Dtype[];

/** The type in which the base holds most of its values. */
function dtypeOf({ weights: { checkpoint, random } }: Network): Dtype {
  const counts = new Map<string | undefined, number>();
  for (const [name, shape] of random ? [] : checkpoint.shapes) {
    const format = checkpoint.stored?.(name)?.format;
    counts.set(format, (counts.get(format) ?? 0) + countOf(shape));
  }
  const [most] = [...counts].sort(([, a], [, b]) => b - a)[0] ?? [];
  return DTYPES.find((dtype) => FORMATS[dtype] === most) ?? "float32";
}

function withAdapters({ weight, adapters }: Linear): Tensor {
  return adapters.reduce(
    (sum, adapter) => tf.tidy(() => tf.add(sum, adapter.weightChange!())),
    weight.tensor,
  );
}

/** A model's weights, with each adapter merged in only when its tensor is read. The model is not changed. */
export async function mergedWeights(model: Model): Promise<ExportedWeights<PendingTensor>> {
  const owners = model.sites.flatMap((site) => site.ownParameters);
  const adapted = new Map<Parameter, Linear>(), tied: Linear[] = [];
  for (const site of model.sites.filter(({ adapters }) => adapters.length > 0)) {
    if (!(site instanceof Linear && await isMergeable(site))) await checkedMerge(model); // which refuses, and says why
    const layer = site as Linear, { weight } = layer;
    if (owners.indexOf(weight) !== owners.lastIndexOf(weight)) tied.push(layer);
    else adapted.set(weight instanceof ReleasedWeight ? weight.dense : weight, layer);
  }
  const weights = await pendingWeights(
    model,
    (parameter) => adapted.get(parameter) && withAdapters(adapted.get(parameter)!),
  );
  for (const layer of tied) {
    const { config, tensors } = weights,
      data = (): Promise<Float32Array> => valuesOf(() => withAdapters(layer));
    config.tie_word_embeddings = false;
    tensors.set(`${layer.name}.weight`, { shape: layer.weight.shape, data });
    // In `transformers` an encoder's word bias is untied with its weight.
    if (layer.bias) tensors.set(`${layer.name}.bias`, tensors.get(layer.bias.name)!);
  }
  return weights;
}

/** Writes a model with its adapters merged in, a tensor at a time, and the files that go with it. */
export async function writeMerged(
  model: Model,
  folder: string,
  labels: readonly string[] = [],
  wanted?: Dtype,
): Promise<void> {
  const { config, tensors, headTensors } = await mergedWeights(model), { network } = model as NetworkModel;
  const dtype = checked("dtype", choice(DTYPES, "The number type"), wanted ?? dtypeOf(network));
  const { checkpoint } = network.weights, { generation, preprocessor, pooling } = checkpoint.companions ?? {};
  const typed = [...tensors].map(([name, tensor]) => [name, { ...tensor, format: FORMATS[dtype] }] as const);
  await fillFolder(folder, async (path) => {
    await writeSafetensors(join(path, "model.safetensors"), typed, { format: "pt" });
    await writeHead(path, model, headTensors, labels);
    if (network.kind !== "vision") await checkpoint.saveTokenizer?.(path);
    await writeCompanions(path, {
      generation,
      preprocessor,
      pooling: pooling && { ...pooling, word_embedding_dimension: network.width },
    });
    // Last, so that a folder cut short is not taken for a model.
    await writeJson(join(path, "config.json"), { ...config, dtype, torch_dtype: dtype });
  });
}
