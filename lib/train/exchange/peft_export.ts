/** A LoRA or NEAT run as the adapter folder of `peft`. */
import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { LoraAdapter } from "../../methods/baselines/lora.ts";
import { NeatAdapter } from "../../methods/neat/adapter.ts";
import { modelClassOf, type ModulePlace, modulePlace, readAll, toStoredLayout } from "../../models/export.ts";
import { writeSafetensors } from "../../models/files/safetensors.ts";
import { fusedOutputs, placePart } from "../../models/fused.ts";
import { writeJson } from "../../models/files/json.ts";
import { HUB_IDS, splitRevision } from "../../models/files/hub_names.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import type { TrainedRun } from "../trained.ts";
import {
  ADAPTER_CONFIG,
  ADAPTER_WEIGHTS,
  type ExportedTensors,
  fillFolder,
  PEFT_PREFIX,
  writeHead,
} from "./files.ts";
import { peanutConfig, peanutObstacle } from "./peanut.ts";

/** One adapted layer, and the `transformers` module that it is, or is a part of. */
type Placed<Kind = LoraAdapter | NeatAdapter> = ModulePlace & { layer: Linear; adapter: Kind };

/** The adapters' tensors, and the settings that belong to their kind. */
interface Converted {
  tensors: ExportedTensors;
  config: Record<string, unknown>;
}

const valuesIn = ({ tensor }: Parameter): Promise<Float32Array> => valuesOf(() => tensor.clone());

function placeAdapters(run: TrainedRun, model: Model): Placed[] {
  const refuse = (problem: string): never => {
    throw new TunebookError(`Cannot save ${run.method} for peft: ${problem}; use saveMerged or save`);
  };
  const placed = model.sites.filter(({ adapters }) => adapters.length > 0).map((layer) => {
    const [adapter, ...more] = layer.adapters;
    const known = [LoraAdapter, NeatAdapter].some((kind) => adapter.constructor === kind);
    if (!(layer instanceof Linear) || !known || more.length > 0) {
      return refuse(`the adapter on "${layer.name}" is not plain LoRA or NEAT`);
    }
    const place = modulePlace(model, layer) ?? refuse(`transformers has no layer "${layer.name}"`);
    const obstacle = adapter instanceof NeatAdapter && peanutObstacle(place, adapter.network);
    return obstacle ? refuse(obstacle) : { ...place, layer, adapter: adapter as Placed["adapter"] };
  });
  if (placed.length === 0) refuse("it has no LoRA adapter");
  if ((model as NetworkModel).network.weights.random) refuse("its base is random, and so in no file");
  const other = model.parameters
    .find(({ name, role }) => run.snapshot.trained.has(name) && role !== "adapter" && role !== "head");
  if (other) refuse(`it also changed "${other.name}"`);
  return placed;
}

/**
 * One module's factors, of this `rank` and for this `scale`. The parts of a fused module, as GPT-2's query, key and
 * value are, have their A stacked and their B laid along the diagonal, which computes the same at a higher rank.
 */
async function factorsOf(
  parts: Placed<LoraAdapter>[],
  rank: number,
  scale: number,
): Promise<ExportedTensors> {
  const { path, layer: { inputs, outputs }, part: fused } = parts[0],
    allOutputs = fusedOutputs(fused, outputs);
  const a = new Float32Array(rank * inputs), b = new Float32Array(allOutputs * rank);
  let used = 0;
  for (const { adapter, part } of parts) {
    const [down, up] = adapter.children, own = down.outputs;
    a.set(await valuesIn(down.weight), used * inputs);
    const rows = new Float32Array(up.outputs * rank);
    (await valuesIn(up.weight)).forEach((value, i) =>
      rows[Math.floor(i / own) * rank + used + i % own] = value * (adapter.scale / scale)
    );
    placePart(part, b, rows);
    used += own;
  }
  return new Map([
    [`${path}.lora_A.weight`, { shape: [rank, inputs], data: a }],
    [`${path}.lora_B.weight`, { shape: [allOutputs, rank], data: b }],
  ]);
}

async function asLora(placed: Placed<LoraAdapter>[]): Promise<Converted> {
  const modules = [...Map.groupBy(placed, ({ path }) => path).values()], { scale } = placed[0].adapter;
  const rank = Math.max(
    ...modules.map((parts) => sum(parts, ({ adapter }) => adapter.children[0].outputs)),
  );
  const tensors = [];
  for (const parts of modules) tensors.push(...await factorsOf(parts, rank, scale));
  return {
    tensors: new Map(tensors),
    config: {
      peft_type: "LORA",
      r: rank,
      lora_alpha: scale * rank,
      lora_dropout: placed[0].adapter.dropout,
      bias: "none",
      fan_in_fan_out: placed.some(({ transposed }) => transposed),
    },
  };
}

async function asPeanut(placed: Placed<NeatAdapter>[]): Promise<Converted> {
  const tensors: ExportedTensors = new Map();
  for (const { path, layer, adapter } of placed) {
    for (const parameter of [...adapter.parameters, ...parametersIn(adapter.children)]) {
      const { name, shape } = parameter;
      tensors.set(path + name.slice(layer.name.length), { shape, data: await valuesIn(parameter) });
    }
  }
  return { tensors, config: peanutConfig(placed[0].adapter.network) };
}

/** The head's tensors: those that `peft` keeps as whole modules, and those that it has no place for. */
async function headOf(
  model: Model,
): Promise<{ modules: string[]; kept: ExportedTensors; beside: ExportedTensors }> {
  const { head, network: { weights: { origins } } } = model as NetworkModel, all = parametersIn([head]);
  const moduleOf = (parameter: Parameter): string | undefined => origins.get(parameter)?.name.split(".")[0];
  // For `peft`, DistilBERT's "pre_classifier" is a classifier too, trained or not.
  const saved = all.filter((parameter) =>
    parameter.role === "head" || moduleOf(parameter)?.endsWith("classifier")
  );
  const modules = [...new Set(saved.flatMap((parameter) => moduleOf(parameter) ?? []))];
  const kept: Parameter[] = [], beside: ExportedTensors = new Map();
  for (const parameter of all.filter(({ role }) => role !== "adapter")) {
    const module = moduleOf(parameter), { name, shape } = parameter;
    if (module === undefined) beside.set(name, { shape, data: await valuesIn(parameter) });
    else if (modules.includes(module)) kept.push(parameter);
  }
  return { modules, kept: await readAll(toStoredLayout(model, kept)), beside };
}

function taskType(modelClass: string): string | null {
  if (/(ForCausalLM|LMHeadModel)$/.test(modelClass)) return "CAUSAL_LM";
  if (modelClass.endsWith("ForTokenClassification")) return "TOKEN_CLS";
  return modelClass.endsWith("ForSequenceClassification") ? "SEQ_CLS" : null;
}

/** Writes a run's adapters, and its head. */
export async function writePeft(run: TrainedRun, folder: string): Promise<void> {
  using model = await run.open();
  const modelClass = modelClassOf(model),
    placed = placeAdapters(run, model),
    [base, revision = null] = splitRevision(run.config.model as string);
  const adapters = placed[0].adapter instanceof NeatAdapter
    ? await asPeanut(placed as Placed<NeatAdapter>[])
    : await asLora(placed as Placed<LoraAdapter>[]);
  const head = await headOf(model), tensors = [...head.kept, ...adapters.tensors];
  await fillFolder(folder, async (path) => {
    const named = tensors.map(([name, tensor]) => [PEFT_PREFIX + name, tensor] as const);
    await writeSafetensors(join(path, ADAPTER_WEIGHTS), named, { format: "pt" });
    await writeHead(path, model, head.beside, run.labels);
    await writeJson(join(path, ADAPTER_CONFIG), {
      ...adapters.config,
      task_type: taskType(modelClass),
      auto_mapping: { base_model_class: modelClass, parent_library: "transformers" },
      base_model_name_or_path: HUB_IDS.get(base) ?? base,
      revision,
      target_modules: [...new Set(placed.map(({ path }) => path))],
      modules_to_save: head.modules.length > 0 ? head.modules : null,
      inference_mode: true,
    });
  });
}
