/** Reads `adapter_config.json`. A setting that would change what the adapter computes is refused, never ignored. */
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import { readJson } from "../../models/files/json.ts";
import { PEANUT_KEYS, readPeanut } from "./peanut.ts";

/** What the config of a plain LoRA or PEANuT adapter says. */
export interface PeftConfig {
  /** Our name for the adapter. */
  trains: "lora" | "neat";
  /** The options that it decides. LoRA's `alpha` is as in α/r, whichever scaling the adapter was made with. */
  options: { rank: number } & Record<string, unknown>;
  base?: string;
  /** The names in `target_modules`, unless it is a pattern. */
  targets?: string[];
  /** Other settings leave out some of the layers that `targets` name. */
  narrowed: boolean;
  /** The rate for further training, unless the user gives another. */
  dropout: number;
}

/** Settings that are read, that only say which tensors there are, or that do nothing by themselves. */
const UNDERSTOOD = new Set([
  ...["peft_type", "r", "base_model_name_or_path", "revision"],
  ...["target_modules", "exclude_modules", "layers_to_transform", "layers_pattern", "fan_in_fan_out"],
  ...["task_type", "auto_mapping", "peft_version", "inference_mode", "runtime_config"],
  ...["modules_to_save", "megatron_core", "qalora_group_size"],
]);

const LORA_KEYS = ["lora_alpha", "use_rslora", "lora_dropout"];

/** Starting values that leave the base weights alone. PiSSA, OLoRA and their kind do not. */
const PLAIN_STARTS: unknown[] = [true, false, "gaussian", "orthogonal", "eva"];

function isHarmless(key: string, value: unknown): boolean {
  if (key === "init_lora_weights") return PLAIN_STARTS.includes(value);
  if (key === "bias") return value === "none";
  const empty = (Array.isArray(value) || isRecord(value)) && Object.keys(value).length === 0;
  return UNDERSTOOD.has(key) || value === null || value === false || empty;
}

function readLora(
  { lora_alpha: alpha = 8, use_rslora: stabilised = false }: Record<string, unknown>,
  rank: number,
  refuse: (key: string, fix: string) => never,
): { rank: number; alpha: number } {
  if (typeof alpha !== "number" || !(alpha > 0)) refuse("lora_alpha", "expected a number above 0");
  if (typeof stabilised !== "boolean") refuse("use_rslora", "expected true or false");
  return { rank, alpha: alpha * (stabilised ? Math.sqrt(rank) : 1) }; // rsLoRA scales by α/√r
}

export async function readPeftConfig(path: string): Promise<PeftConfig> {
  const json = await readJson(path);
  const refuse = (key: string, fix: string): never => {
    throw new TunebookError(
      `Cannot load "${path}": ${JSON.stringify(key)} is ${JSON.stringify(json[key]) ?? "missing"}; ${fix}`,
    );
  };
  const peanut = json.peft_type === "PEANUT", own = peanut ? PEANUT_KEYS : LORA_KEYS;
  if (!peanut && json.peft_type !== "LORA") {
    refuse("peft_type", 'only "LORA" and "PEANUT" adapters can be read');
  }
  const unsupported = Object.keys(json).find((key) => !own.includes(key) && !isHarmless(key, json[key]));
  if (unsupported !== undefined) {
    refuse(
      unsupported,
      "only plain LoRA and PEANuT can be read, so merge the adapter with peft and load the merged model",
    );
  }
  const { r: rank = peanut ? 32 : 8, target_modules: targets } = json;
  if (!Number.isSafeInteger(rank) || rank as number < 1) refuse("r", "expected a whole number above 0");
  const { base_model_name_or_path: base, revision } = json, dropout = json.lora_dropout ?? 0;
  if (typeof dropout !== "number" || !(dropout >= 0 && dropout < 1)) {
    return refuse("lora_dropout", "expected a number at least 0 and below 1");
  }
  return {
    trains: peanut ? "neat" : "lora",
    options: (peanut ? readPeanut : readLora)(json, rank as number, refuse),
    base: typeof base === "string" && base ? base + (revision ? `@${revision}` : "") : undefined,
    targets: Array.isArray(targets) ? targets.map(String) : undefined,
    narrowed: json.exclude_modules != null || json.layers_to_transform != null,
    dropout,
  };
}
