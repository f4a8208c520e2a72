/** Reads `adapter_config.json`. A setting that would change what the adapter computes is refused, never ignored. */
import { TunebookError } from "../../base/errors.ts";
import { isObject, readJson } from "../../models/files/json.ts";

/** What a plain LoRA adapter's config says. */
export interface PeftConfig {
  rank: number;
  /** As in α/r, whichever scaling the adapter was made with. */
  alpha: number;
  base?: string;
  /** The names in `target_modules`, unless it is a pattern. */
  targets?: string[];
  /** Other settings leave out some of the layers that `targets` name. */
  narrowed: boolean;
  notes: string[];
}

/** Settings that are read, that only say which tensors there are, or that do nothing by themselves. */
const UNDERSTOOD = new Set([
  ...["peft_type", "r", "lora_alpha", "use_rslora", "lora_dropout", "base_model_name_or_path", "revision"],
  ...["target_modules", "exclude_modules", "layers_to_transform", "layers_pattern", "fan_in_fan_out"],
  ...["task_type", "auto_mapping", "peft_version", "inference_mode", "runtime_config"],
  ...["modules_to_save", "megatron_core", "qalora_group_size"],
]);

/** Starting values that leave the base weights alone. PiSSA, OLoRA and their kind do not. */
const PLAIN_STARTS: unknown[] = [true, false, "gaussian", "orthogonal", "eva"];

function isHarmless(key: string, value: unknown): boolean {
  if (key === "init_lora_weights") return PLAIN_STARTS.includes(value);
  if (key === "bias") return value === "none";
  const empty = (Array.isArray(value) || isObject(value)) && Object.keys(value).length === 0;
  return UNDERSTOOD.has(key) || value === null || value === false || empty;
}

export async function readPeftConfig(path: string): Promise<PeftConfig> {
  const json = await readJson(path);
  const refuse = (key: string, fix: string): never => {
    throw new TunebookError(
      `Cannot load "${path}": ${JSON.stringify(key)} is ${JSON.stringify(json[key]) ?? "missing"}; ${fix}`,
    );
  };
  if (json.peft_type !== "LORA") refuse("peft_type", 'only "LORA" adapters can be read');
  const unsupported = Object.keys(json).find((key) => !isHarmless(key, json[key]));
  if (unsupported !== undefined) {
    refuse(
      unsupported,
      "only plain LoRA can be read, so merge the adapter with peft and load the merged model",
    );
  }
  const { r: rank = 8, lora_alpha: alpha = 8, use_rslora: stabilised = false, target_modules: targets } =
    json;
  if (!Number.isSafeInteger(rank) || rank as number < 1) refuse("r", "expected a whole number above 0");
  if (typeof alpha !== "number" || !(alpha > 0)) refuse("lora_alpha", "expected a number above 0");
  if (typeof stabilised !== "boolean") refuse("use_rslora", "expected true or false");
  const { base_model_name_or_path: base, revision, lora_dropout: dropout } = json;
  return {
    rank: rank as number,
    alpha: alpha as number * (stabilised ? Math.sqrt(rank as number) : 1), // rsLoRA scales by α/√r
    base: typeof base === "string" && base ? base + (revision ? `@${revision}` : "") : undefined,
    targets: Array.isArray(targets) ? targets.map(String) : undefined,
    narrowed: json.exclude_modules != null || json.layers_to_transform != null,
    notes: dropout ? [`The adapter's "lora_dropout" of ${dropout} is not applied in further training`] : [],
  };
}
