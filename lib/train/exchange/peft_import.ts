/** An adapter folder of `peft` as a run. */
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { useBackend } from "../../gpu/backend.ts";
import { endings, targetLayers } from "../../methods/core/targets.ts";
import { type NeatNetwork, neatTensors } from "../../methods/neat/adapter.ts";
import { describeMethod } from "../../methods/resolve.ts";
import { type ModulePlace, modulePlace } from "../../models/export.ts";
import { stat } from "../../models/files/disk.ts";
import { readValues } from "../../models/files/assemble.ts";
import { HUB_IDS } from "../../models/files/hub_names.ts";
import { FORMATS } from "../../models/files/number_formats.ts";
import { openTorchFile } from "../../models/files/torch.ts";
import { openSafetensors } from "../../models/files/safetensors.ts";
import { fusedOutputs, takePart } from "../../models/fused.ts";
import type { Linear } from "../../models/layers.ts";
import { loadModel, type ModelOptions } from "../../models/load.ts";
import type { Model } from "../../models/model.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { parametersIn } from "../../models/site.ts";
import { Run } from "../run.ts";
import { checkPath } from "../saving/folder.ts";
import { configureRun, type RunConfig, type RunSettings } from "../settings.ts";
import type { HostTensor } from "../snapshot.ts";
import { trainRun } from "../train.ts";
import { ADAPTER_CONFIG, ADAPTER_WEIGHTS, HEAD_FILE, meanHeadOf, PEFT_PREFIX } from "./files.ts";
import { peanutObstacle } from "./peanut.ts";
import { type PeftConfig, readPeftConfig } from "./peft_config.ts";

/** The data to evaluate on and go on with. `model` is by default the base that the adapter names. */
export type PeftSettings = Partial<Omit<RunSettings, "steps">> & { quiet?: boolean };

type Tensors = Map<string, HostTensor>;

const FACTOR = /\.(lora_[AB]|peanut_.+)\.weight$/;

async function readAll(path: string): Promise<{ tensors: Tensors; metadata: Record<string, string> }> {
  const file = await openSafetensors(path), tensors: Tensors = new Map();
  for (const [name, { shape }] of file.tensors) {
    tensors.set(keyOf(name), { shape: [...shape], values: await file.read(name) });
  }
  return { tensors, metadata: file.metadata };
}

function keyOf(name: string): string {
  return name.startsWith(PEFT_PREFIX) ? name.slice(PEFT_PREFIX.length) : name;
}

/** The adapter's tensors, which `peft` used to save as a pickle. */
async function readAdapter(folder: string): Promise<Tensors> {
  const [usual, older] = [ADAPTER_WEIGHTS, "adapter_model.bin"].map((name) => join(folder, name));
  if (await stat(usual) || !await stat(older)) return (await readAll(usual)).tensors;
  const tensors: Tensors = new Map();
  for (const [name, tensor] of await openTorchFile(older)) {
    if (!(tensor.format in FORMATS)) continue;
    tensors.set(keyOf(name), { shape: [...tensor.shape], values: await readValues(tensor) });
  }
  return tensors;
}

/** Takes an adapter's tensors one by one, so that any left over can be named. */
class AdapterTensors {
  readonly #left = new Map<string, [given: string, tensor: HostTensor]>();

  /** A path has `prefix` if the adapter was made on a model with a head, and either way names the same module. */
  constructor(readonly folder: string, tensors: Tensors, readonly prefix: string) {
    for (const [name, tensor] of tensors) this.#left.set(this.#bare(name), [name, tensor]);
  }

  #bare(name: string): string {
    return name.startsWith(`${this.prefix}.`) ? name.slice(this.prefix.length + 1) : name;
  }

  refuse(problem: string): never {
    throw new TunebookError(`Cannot load the adapter in "${this.folder}": ${problem}`);
  }

  has(name: string): boolean {
    return this.#left.has(this.#bare(name));
  }

  take(name: string, shape: number[]): HostTensor {
    const [given, tensor] = this.#left.get(this.#bare(name)) ??
      this.refuse(`its tensor "${name}" is missing; check that it was made for this model`);
    if (`${tensor.shape}` !== `${shape}`) {
      this.refuse(
        `its tensor "${given}" is [${tensor.shape}], expected [${shape}]; check the model and the classes`,
      );
    }
    this.#left.delete(this.#bare(name));
    return tensor;
  }

  checkAllTaken(): void {
    for (const [given] of this.#left.values()) {
      this.refuse(
        `its tensor "${given}" has no place here; only adapters on the blocks' linear layers, and a classifier, can be read`,
      );
    }
  }
}

/** The modules that are adapted, each with the layers that it is made of. */
function adaptedModules(
  model: Model,
  config: PeftConfig,
  file: AdapterTensors,
): (ModulePlace & { layer: Linear })[][] {
  const places = targetLayers(model, ["all"]).map((layer) => ({ ...modulePlace(model, layer)!, layer }));
  const modules = Map.groupBy(places, ({ path }) => path), { targets, narrowed } = config;
  const namesOf = (path: string): string[] => endings({ name: `${file.prefix}.${path}` } as Linear);
  const stored = (path: string): boolean =>
    ["lora_A", "lora_B", "peanut_A", "peanut_B"].some((factor) => file.has(`${path}.${factor}.weight`));
  const known = [...modules.keys()].flatMap(namesOf),
    typo = targets?.find((target) => !known.includes(target));
  if (typo !== undefined) throw unknownName(`layer in the adapter's "target_modules",`, typo, known);
  return [...modules].filter(([path]) =>
    (targets?.some((target) => namesOf(path).includes(target)) ?? true) &&
    (stored(path) || (targets && !narrowed))
  ).map(([, parts]) => parts);
}

/** The adapter's tensors under our names, and the layers that it adapts. */
async function translate(
  run: RunConfig,
  config: PeftConfig,
  folder: string,
  tensors: Tensors,
  meanHead: string | undefined,
): Promise<{ trained: Tensors; targets: string[] }> {
  using model = await loadModel(run.model, run.data, { ...run.modelOptions, seed: run.seed });
  const { network, head } = model as NetworkModel, trained: Tensors = new Map(), targets: string[] = [];
  if (!network) {
    throw new TunebookError(`Cannot load a peft adapter onto "${model.name}": name a transformer`);
  }
  const file = new AdapterTensors(folder, tensors, network.weights.naming.prefix), { rank } = config.options;
  for (const parts of adaptedModules(model, config, file)) {
    if (config.trains === "neat") {
      const [{ path, layer }] = parts, obstacle = peanutObstacle(parts[0]);
      if (obstacle) file.refuse(obstacle);
      targets.push(layer.name);
      for (const [name, shape] of neatTensors(layer, config.options as unknown as NeatNetwork)) {
        trained.set(`${layer.name}.${name}`, file.take(`${path}.${name}`, shape));
      }
      continue;
    }
    const { path, layer: { inputs, outputs }, part: fused } = parts[0];
    const a = file.take(`${path}.lora_A.weight`, [rank, inputs]);
    const b = file.take(`${path}.lora_B.weight`, [fusedOutputs(fused, outputs), rank]);
    for (const { layer: { name, outputs }, part } of parts) {
      targets.push(name);
      trained.set(`${name}.lora_A.weight`, a);
      trained.set(`${name}.lora_B.weight`, {
        shape: [outputs, rank],
        values: takePart(part, b.values as Float32Array, new Float32Array(outputs * rank)),
      });
    }
  }
  const parameters = parametersIn([head]), bringsHead = parameters.some(({ name }) => file.has(name));
  for (const parameter of bringsHead ? parameters : []) {
    const { name, shape, role, tensor } = parameter;
    if (role !== "head" && !file.has(name)) continue;
    // A head on the mean has the same names and shapes as BERT's classifier, and computes something else.
    if ((network.weights.origins.has(parameter) ? undefined : meanHeadOf(model)) !== meanHead) {
      file.refuse(`its "${name}" is for another kind of head; leave the model option "head" out`);
    }
    const given = file.take(name, shape);
    const [factor, shift] = (model as NetworkModel).targets.fromUnits(parameter);
    if (role === "head") {
      trained.set(name, {
        shape,
        values: given.values.map((value) => value * factor + shift),
      });
    } else if (role !== "fixed" && !isDeepStrictEqual(given.values, await tensor.data())) {
      file.refuse(
        `it changes "${name}", which adapters here leave frozen; merge it with peft and load the merged model`,
      );
    }
  }
  file.checkAllTaken();
  if (targets.length === 0) file.refuse("it adapts no layer");
  return { trained, targets };
}

/**
 * Reads a LoRA or PEANuT adapter that `peft` saved, as a run of no steps that has been evaluated on the held-out data.
 *
 * @example
 * ```ts
 * import { loadPeft, tune } from "../../../mod.ts";
 *
 * const run = await loadPeft("their-adapter", { model: "smollm2", data: "my.jsonl" });
 * await tune({ resume: run, steps: 100 });
 * ```
 */
export async function loadPeft(folder: string, given: PeftSettings = {}): Promise<Run> {
  const { quiet: _, ...settings } = given; // it shows nothing either way
  checkPath("an adapter", folder);
  const config = await readPeftConfig(join(folder, ADAPTER_CONFIG)),
    { trains } = config,
    { method = trains, options = {} } = settings;
  if (describeMethod(method).combination.trains !== trains) {
    throw new TunebookError(
      `Cannot go on from this adapter with "${method}": use "${trains}", or one such as "mezo+${trains}"`,
    );
  }
  const fixed = [...Object.keys(config.options), "targets", "steps"].find((key) =>
    key in options || key in settings
  );
  if (fixed) {
    const fix = fixed === "steps" ? "give it when you resume the run" : "the adapter decides it";
    throw new TunebookError(`Cannot set "${fixed}" while loading an adapter: ${fix}`);
  }
  const model = settings.model ?? [...HUB_IDS].find(([, id]) => id === config.base)?.[0] ?? config.base;
  if (!model) throw new TunebookError(`The adapter in "${folder}" names no base model: give it as "model"`);

  const tensors = await readAdapter(folder);
  const classifies = [...tensors.keys()].some((name) =>
    /^(classifier|score)\./.test(name) && !FACTOR.test(name)
  );
  const beside = await stat(join(folder, HEAD_FILE)) && await readAll(join(folder, HEAD_FILE));
  const head = (beside?.metadata.head ?? (classifies ? "transformers" : undefined)) as ModelOptions["head"];
  const pooling = (beside && (beside.metadata.pooling ?? "mean")) as ModelOptions["pooling"];
  const modelOptions = { ...head && { head }, ...pooling && { pooling }, ...settings.modelOptions };
  const draft = await configureRun({
    ...settings,
    method,
    model,
    modelOptions,
    options: { dropout: config.dropout, ...options },
    steps: 0,
  });
  const labels = beside?.metadata.labels;
  if (labels !== undefined && labels !== JSON.stringify(draft.data.labels)) {
    throw new TunebookError(
      `The adapter's head has the classes ${labels}: give data that has them, in that order`,
    );
  }
  await useBackend(settings.backend);
  const all = new Map([...tensors, ...beside?.tensors ?? []]);
  const { trained, targets } = await translate(draft, config, folder, all, beside?.metadata.head);
  const notes = [
    ...draft.options.dropout && describeMethod(method).combination.forwardOnly
      ? [`The adapter's "lora_dropout" of ${draft.options.dropout} is not applied by a forward-only method`]
      : [],
    ...classifies ? [`Took the classifier's outputs for ${JSON.stringify(draft.data.labels)}`] : [],
  ];
  draft.data.report.notes.push(...notes);

  const adapted = { ...draft, options: { ...draft.options, ...config.options, targets } };
  const blank = await trainRun(adapted, settings.backend, { signal: AbortSignal.abort() });
  const snapshot = { ...blank.snapshot, trained: new Map([...blank.snapshot.trained, ...trained]) };
  const start = new Run(adapted, snapshot, { summary: blank.toJSON(), history: [], evaluations: [] });
  return await trainRun(adapted, settings.backend, {}, start);
}
