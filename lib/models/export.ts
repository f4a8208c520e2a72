/** The way back to Hugging Face's names, layouts and classes. */
import { TunebookError } from "../base/errors.ts";
import { valuesOf } from "../gpu/memory.ts";
import type { Tensor } from "../gpu/tf.ts";
import { PooledHead } from "./heads/pooled.ts";
import { WordHead } from "./heads/words.ts";
import type { Linear } from "./layers.ts";
import type { Model } from "./model.ts";
import { NetworkModel } from "./network_model.ts";
import type { Parameter } from "./parameter.ts";
import { type Origin, transposeValues } from "./weights.ts";

/** A tensor on the host, as `writeSafetensors` takes it. */
export interface ExportedTensor {
  shape: number[];
  data: Float32Array;
}

/** A model as `transformers` stores it. */
export interface ExportedWeights {
  modelClass: string;
  /** The contents of `config.json`. */
  config: Record<string, unknown>;
  /** The contents of `model.safetensors`. A tied weight is there once. */
  tensors: Map<string, ExportedTensor>;
  /** A head that the class has no place for, such as one on the mean of the tokens. */
  headTensors: Map<string, ExportedTensor>;
}

/** The `transformers` module that holds a linear layer. */
export interface ModulePlace extends Pick<Origin, "transposed" | "part"> {
  /** Its path in {@link modelClassOf} the model, as `named_modules` gives it. */
  path: string;
}

function transformer(model: Model): NetworkModel {
  if (model instanceof NetworkModel) return model;
  throw new TunebookError(
    `Cannot export "${model.name}": transformers has no such architecture; save the run instead`,
  );
}

function headClass({ head, network }: NetworkModel): string | undefined {
  return head instanceof WordHead ? network.words!.modelClass : (head as PooledHead).parts.modelClass;
}

/** The class that computes what the model does: one with its head if there is such, or else the base model. */
export function modelClassOf(model: Model): string {
  return headClass(transformer(model)) ?? `${transformer(model).network.weights.naming.family}Model`;
}

function fullName(model: NetworkModel, name: string, inHead?: boolean): string {
  return inHead || !headClass(model) ? name : `${model.network.weights.naming.prefix}.${name}`;
}

/** Where a linear layer lies in `transformers`, or nothing if it has no place there. */
export function modulePlace(model: Model, layer: Linear): ModulePlace | undefined {
  const whole = transformer(model), { origins, naming } = whole.network.weights;
  if (whole.head instanceof WordHead && layer === whole.head.output) return { path: layer.name };
  const origin = origins.get(layer.weight);
  if (!origin) return undefined;
  const { name, inHead, transposed, part } = origin, module = name.replace(/\.weight$/, "");
  return { path: fullName(whole, naming.inMemory?.(module) ?? module, inHead), transposed, part };
}

/** Joins the parts of fused tensors and puts each under its stored name, shape and orientation. */
export function toStoredLayout(
  model: Model,
  values: Iterable<readonly [Parameter, Float32Array]>,
): Map<string, ExportedTensor> {
  const whole = transformer(model),
    tensors = new Map<string, ExportedTensor>(),
    turned = new Set<ExportedTensor>();
  for (const [parameter, data] of values) {
    const { name, shape, inHead, transposed, part } = whole.network.weights.origins.get(parameter)!;
    const key = fullName(whole, name, inHead);
    const tensor = tensors.get(key) ?? { shape, data: part ? new Float32Array(part.of * data.length) : data };
    if (part) tensor.data.set(data, part.index * data.length);
    if (transposed) turned.add(tensor);
    tensors.set(key, tensor);
  }
  for (const tensor of turned) tensor.data = transposeValues(tensor.data, tensor.shape[1]);
  return tensors;
}

function exportedConfig(model: NetworkModel): Record<string, unknown> {
  const { head, network: { weights, tokenizer, kind } } = model;
  const config: Record<string, unknown> = {
    ...weights.checkpoint.config,
    architectures: [modelClassOf(model)],
  };
  config.dtype = config.torch_dtype = "float32";
  const labels = head instanceof PooledHead && head.parts.labels;
  if (!labels) return config;
  const names = labels.length > 0 ? labels : ["LABEL_0"], { pad, end } = tokenizer.special;
  for (const stale of ["num_labels", "_num_labels"]) delete config[stale];
  // A decoder's classifier finds the last token of a padded batch by this id.
  if (kind === "decoder") config.pad_token_id ??= pad ?? end;
  return {
    ...config,
    id2label: { ...names },
    label2id: Object.fromEntries(names.map((label, i) => [label, i])),
    problem_type: head.parts.multilabel
      ? "multi_label_classification"
      : labels.length > 0
      ? "single_label_classification"
      : "regression",
  };
}

/**
 * The config and tensors that `transformers` loads, without any adapter's.
 *
 * @param read Gives a parameter's values in place of the stored ones, such as with an adapter merged in. It runs
 * inside `tf.tidy`.
 */
export async function exportWeights(
  model: Model,
  read: (parameter: Parameter) => Tensor | undefined = () => undefined,
): Promise<ExportedWeights> {
  const whole = transformer(model), { weights } = whole.network;
  const placed = new Map<Parameter, Float32Array>(), headTensors = new Map<string, ExportedTensor>();
  for (const parameter of model.parameters.filter(({ role }) => role !== "adapter")) {
    const data = await valuesOf(() => (read(parameter) ?? parameter.tensor).clone());
    if (weights.origins.has(parameter)) placed.set(parameter, data);
    else headTensors.set(parameter.name, { shape: parameter.shape, data });
  }
  const tensors = toStoredLayout(model, placed);
  // An untied masked-word head has a second bias, which it never reads but expects to find.
  for (const [name, tensor] of [...tensors]) tensors.set(name.replace(/\.decoder\.bias$/, ".bias"), tensor);
  // A base encoder has a pooler, which no head here has used.
  for (const name of headClass(whole) ? [] : ["pooler.dense.weight", "pooler.dense.bias"]) {
    const key = weights.find(name), { checkpoint } = weights;
    if (key) tensors.set(name, { shape: [...checkpoint.shapes.get(key)!], data: await checkpoint.read(key) });
  }
  return { modelClass: modelClassOf(model), config: exportedConfig(whole), tensors, headTensors };
}
