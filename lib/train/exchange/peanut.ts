/** NEAT's settings as those of PEANuT, which is its name in `peft`. */
import { isDense, type NeatNetwork } from "../../methods/neat/adapter.ts";
import type { ModulePlace } from "../../models/export.ts";

/** The settings of `adapter_config.json` that belong to PEANuT. */
export const PEANUT_KEYS: string[] = ["depth", "act_fn", "scaling", "init_weights"];

/** Our activations under their names in `transformers`, which has no sine. */
const ACT_FN: Partial<Record<NeatNetwork["activation"], string>> = {
  relu: "relu",
  "leaky-relu": "leaky_relu",
  gelu: "gelu",
  tanh: "tanh",
  identity: "linear",
};

/** Why PEANuT cannot adapt this module, or not with this network. */
export function peanutObstacle(
  { path, transposed, part }: ModulePlace,
  network?: NeatNetwork,
): string | undefined {
  if (transposed || part) return `PEANuT adapts only plain linear layers, which "${path}" is not`;
  if (network?.reads === "free") return "PEANuT always reads the frozen weight";
  if (network && isDense(network)) return "PEANuT has no activation on its output";
  if (network && !ACT_FN[network.activation]) return `PEANuT has no activation "${network.activation}"`;
}

/** PEANuT's depth counts the inner layers on one side, and the paper's counts all layers. */
export function peanutConfig({ rank, depth, activation, scale }: NeatNetwork): Record<string, unknown> {
  return { peft_type: "PEANUT", r: rank, depth: depth / 2 - 1, act_fn: ACT_FN[activation], scaling: scale };
}

/** The way back, to the options of `neat`. */
export function readPeanut(
  { depth = 0, act_fn: given = "relu", scaling: scale = 1 }: Record<string, unknown>,
  rank: number,
  refuse: (key: string, fix: string) => never,
): { rank: number } & Record<string, unknown> {
  if (!Number.isSafeInteger(depth) || depth as number < 0) {
    refuse("depth", "expected a whole number of at least 0");
  }
  if (typeof scale !== "number" || !(scale > 0)) refuse("scaling", "expected a number above 0");
  const [activation] = Object.entries(ACT_FN).find(([, name]) => name === given) ??
    refuse("act_fn", `expected one of ${Object.values(ACT_FN).join(", ")}, or merge the adapter with peft`);
  return {
    rank,
    depth: 2 * (depth as number) + 2,
    activation,
    scale,
    reads: "weight",
    firstBlock: 0,
    outputActivation: "identity",
  };
}
