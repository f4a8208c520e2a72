/** The way back to Hugging Face's names, layouts and classes. */
import { TunebookError } from "../base/errors.ts";
import { valuesOf } from "../gpu/memory.ts";
import type { Tensor } from "../gpu/tf.ts";
import { countOf } from "./files/number_formats.ts";
import { placePart } from "./fused.ts";
import { PooledHead } from "./heads/pooled.ts";
import { WordHead } from "./heads/words.ts";
import { Linear } from "./layers.ts";
import type { Model } from "./model.ts";
import { NetworkModel } from "./network_model.ts";
import type { Parameter } from "./parameter.ts";
import { ReleasedWeight } from "./released.ts";
import { type Origin, transposeValues } from "./weights.ts";

/** A tensor on the host, as `writeSafetensors` takes it. */
export interface ExportedTensor {
  shape: number[];
  data: Float32Array;
}

/** A tensor whose values are made when they are asked for, so that a model is never held whole. */
export interface PendingTensor {
  shape: number[];
  data(): Promise<Float32Array>;
}

/** A model as `transformers` stores it. */
export interface ExportedWeights<Stored = ExportedTensor> {
  modelClass: string;
  /** The contents of `config.json`. */
  config: Record<string, unknown>;
  /** The contents of `model.safetensors`. A tied weight is there once. */
  tensors: Map<string, Stored>;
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
  if (whole.head instanceof WordHead && layer === whole.head.output) {
    return { path: naming.inMemory?.(layer.name) ?? layer.name };
  }
  const origin = origins.get(layer.weight);
  if (!origin) return undefined;
  const { name, inHead, transposed, part } = origin, module = name.replace(/\.weight$/, "");
  return { path: fullName(whole, naming.inMemory?.(module) ?? module, inHead), transposed, part };
}

/** Gives a parameter's values in place of the stored ones, such as with an adapter merged in. It runs inside `tf.tidy`. */
export type ParameterReader = (parameter: Parameter) => Tensor | undefined;

function valuesIn(parameter: Parameter, read?: ParameterReader): Promise<Float32Array> {
  return valuesOf(() => (read?.(parameter) ?? parameter.tensor).clone());
}

/** Joins the parts of fused tensors and puts each under its stored name, shape and orientation. */
export function toStoredLayout(
  model: Model,
  parameters: Parameter[],
  read?: ParameterReader,
): Map<string, PendingTensor> {
  const whole = transformer(model),
    originOf = (parameter: Parameter): Origin => whole.network.weights.origins.get(parameter)!;
  const groups = Map.groupBy(
    parameters,
    (parameter) => fullName(whole, originOf(parameter).name, originOf(parameter).inHead),
  );
  return new Map([...groups].map(([key, parts]) => {
    const { shape, transposed, part } = originOf(parts[0]);
    const data = async (): Promise<Float32Array> => {
      const values = part ? new Float32Array(countOf(shape)) : await valuesIn(parts[0], read);
      for (const one of part ? parts : []) placePart(originOf(one).part, values, await valuesIn(one, read));
      return transposed ? transposeValues(values, shape[1]) : values;
    };
    return [key, { shape, data }];
  }));
}

/** Makes all the values of some tensors. */
export async function readAll(tensors: Map<string, PendingTensor>): Promise<Map<string, ExportedTensor>> {
  const all = new Map<string, ExportedTensor>();
  for (const [name, { shape, data }] of tensors) all.set(name, { shape, data: await data() });
  return all;
}

function exportedConfig(model: NetworkModel): Record<string, unknown> {
  const { head, network: { weights, tokenizer, kind } } = model;
  const config: Record<string, unknown> = {
    ...weights.checkpoint.config,
    architectures: [modelClassOf(model)],
  };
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

/** The config and tensors that `transformers` loads, without any adapter's. Read them before disposing the model. */
export async function pendingWeights(
  model: Model,
  read?: ParameterReader,
): Promise<ExportedWeights<PendingTensor>> {
  const whole = transformer(model), { weights } = whole.network, { checkpoint, origins } = weights;
  // A weight that an adapter has replaced is no longer among the model's parameters.
  const released = model.sites.flatMap((site) =>
    site instanceof Linear && site.weight instanceof ReleasedWeight ? [site.weight.dense] : []
  );
  const parameters = [...model.parameters, ...released].filter(({ role }) => role !== "adapter");
  const tensors = toStoredLayout(model, parameters.filter((parameter) => origins.has(parameter)), read);
  const headTensors = new Map<string, ExportedTensor>();
  for (const parameter of parameters.filter((parameter) => !origins.has(parameter))) {
    headTensors.set(parameter.name, { shape: parameter.shape, data: await valuesIn(parameter, read) });
  }
  // An untied masked-word head has a second bias, which it never reads but expects to find.
  for (const [name, tensor] of [...tensors]) tensors.set(name.replace(/\.decoder\.bias$/, ".bias"), tensor);
  // A base encoder has a pooler, which no head here has used.
  for (const name of headClass(whole) ? [] : ["pooler.dense.weight", "pooler.dense.bias"]) {
    const key = weights.find(name);
    if (key) tensors.set(name, { shape: [...checkpoint.shapes.get(key)!], data: () => checkpoint.read(key) });
  }
  return { modelClass: modelClassOf(model), config: exportedConfig(whole), tensors, headTensors };
}

/** {@link pendingWeights} with all its values at once, for small models. */
export async function exportWeights(model: Model, read?: ParameterReader): Promise<ExportedWeights> {
  const pending = await pendingWeights(model, read);
  return { ...pending, tensors: await readAll(pending.tensors) };
}
