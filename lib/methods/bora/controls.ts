/** Plain LoRA given one of BoRA's side effects, to tell whether a gain comes from the blocks or from that. */
import type { Linear } from "../../models/layers.ts";
import { LORA_OPTIONS, LoraAdapter, loraCost, type LoraOptions } from "../baselines/lora.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";
import { BLOCKS } from "./adapter.ts";

/** The root mean square of BoRA's diagonals at the start, where σ/μ is uniform on (−2, 2): about 2.61. */
export const DIAGONAL_RMS: number = Math.sqrt(Math.sinh(4) / 4);

/** The settings of the BoRA that is matched. */
export interface MatchedOptions extends LoraOptions {
  blocks: number;
}

/** The least rank at which LoRA has as many values as BoRA's (m + n + b²)·r. */
function matchedRank({ inputs, outputs }: Linear, { rank, blocks }: MatchedOptions): number {
  return rank + Math.ceil(blocks ** 2 * rank / (inputs + outputs));
}

/** LoRA with each layer's rank raised, at the same scale α/r. */
export const matchedLora: Part<Adaptation, MatchedOptions> = part(
  { ...LORA_OPTIONS, blocks: { ...BLOCKS, about: "The number b of blocks of the BoRA that is matched" } },
  (options) => (model, seed) =>
    adaptLayers(
      model,
      options.targets,
      (layer) =>
        new LoraAdapter(
          layer,
          matchedRank(layer, options),
          options.alpha / options.rank,
          seed,
          options.dropout,
        ),
    ),
);

/** What it costs. */
export const MATCHED_COSTS: Costs<MatchedOptions> = {
  trains: (options, workload) =>
    onTargets(
      workload,
      options.targets,
      (layer, rows) => loraCost(layer, rows, matchedRank(layer, options), options.dropout),
    ),
};

/** LoRA whose update is as large as BoRA's for the same factors. */
export const scaledLora: Part<Adaptation, LoraOptions> = part(
  LORA_OPTIONS,
  ({ rank, alpha, targets, dropout }) => (model, seed) =>
    adaptLayers(
      model,
      targets,
      (layer) => new LoraAdapter(layer, rank, DIAGONAL_RMS * alpha / rank, seed, dropout),
    ),
);
